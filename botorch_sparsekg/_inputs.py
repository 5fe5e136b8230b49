"""Checks on the data and options of a model."""

from typing import Any

import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._checks import as_float64, as_rows
from botorch_sparsekg._rows import row_keys

_MAX_OBSERVATIONS = 5_000
_MAX_DESIGN_ENTRIES = 10**8
_ADAPTIVE_ROWS = 16  # from this many distinct rows on, the data can stand in for a pool


def observations(
    X: Any, Y: Any, Yvar: Any, names: tuple[str, str, str], width: int | None
) -> Observations:
    """A checked copy of `n x d` features, `n x 1` outcomes and their noise variances."""
    rows = as_rows(X, names[0], width, allow_empty=True).clone()
    y = _column(Y, names[1], len(rows), allow_nan=False)
    if Yvar is None:
        return Observations(rows, y, torch.full_like(y, torch.nan))
    variance = _column(Yvar, names[2], len(rows), allow_nan=True)
    if (variance < 0).any():
        row = int((variance < 0).nonzero()[0])
        raise ValueError(
            f"{names[2]} holds a negative variance, {float(variance[row])}, in row {row}."
        )
    return Observations(rows, y, variance)


def _column(value: Any, name: str, n: int, *, allow_nan: bool) -> Tensor:
    column = as_float64(value, name, allow_nan=allow_nan).detach()
    if column.shape != (n, 1):
        raise ValueError(f"{name} must have shape {n} x 1, not {tuple(column.shape)}.")
    return column[:, 0].clone()


def check_size(n: int, basis: Basis) -> None:
    """Refuse, before anything is allocated, what would take minutes and gigabytes."""
    if n > _MAX_OBSERVATIONS:
        raise ValueError(
            f"train_X has {n} observations, and the limit is {_MAX_OBSERVATIONS}. Average the "
            "repeats of each alternative, or keep the best and a random sample of the rest."
        )
    if n * len(basis.column_groups) > _MAX_DESIGN_ENTRIES:
        raise ValueError(
            f"train_X: {n} observations times {len(basis.column_groups)} basis columns is above "
            f"the limit of {_MAX_DESIGN_ENTRIES:,}. Use fewer knots, features or observations."
        )


def default_basis(X: Tensor) -> SplineBasis:
    """Splines over the range that the measured rows suggest."""
    n, d = len(row_keys(X).unique()), X.shape[1]
    if n >= _ADAPTIVE_ROWS:
        return SplineBasis.from_pool(X)
    if n == 0:
        return SplineBasis(torch.tensor([[0.0], [1.0]]).expand(2, d))
    lower, upper = X.amin(0), X.amax(0)
    margin = torch.where(upper > lower, (upper - lower) / max(n - 1, 1), upper.abs().clamp(min=0.5))
    return SplineBasis(torch.stack([lower - margin, upper + margin]))
