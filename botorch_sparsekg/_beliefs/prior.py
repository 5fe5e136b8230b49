"""What the user knows beforehand: the inputs of the paper's Algorithms 1 and 2."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis
from botorch_sparsekg._checks import as_float64


@dataclass(frozen=True)
class Prior:
    """A prior on the coefficients of `basis(X)`, in raw units, given that their group is in."""

    mean: Tensor | None  # m
    covariance: Tensor | None  # m x m, or its diagonal
    beta_counts: Tensor  # p x 2: times in and times out; a row of NaN where none is given

    @classmethod
    def checked(cls, basis: Basis, mean: Any, covariance: Any, beta_counts: Any) -> "Prior":
        m = len(basis.column_groups)
        if mean is not None:
            mean = as_float64(mean, "prior_mean").detach().clone()
            if mean.shape != (m,):
                raise ValueError(
                    f"prior_mean must have one entry for each of the basis's {m} columns, "
                    f"not shape {tuple(mean.shape)}."
                )
        if covariance is not None:
            covariance = _covariance(covariance, m)
        return cls(mean, covariance, _counts(beta_counts, basis))


def _covariance(value: Any, m: int) -> Tensor:
    covariance = as_float64(value, "prior_covariance").detach().clone()
    if covariance.shape not in ((), (m,), (m, m)):
        raise ValueError(
            f"prior_covariance must be a number, {m} variances or a {m} x {m} matrix, "
            f"not shape {tuple(covariance.shape)}."
        )
    if covariance.ndim < 2:
        if (covariance <= 0).any():
            raise ValueError("prior_covariance must hold positive variances.")
        return covariance.expand(m).contiguous()
    asymmetry = (covariance - covariance.T).abs().max()
    if asymmetry > 1e-6 * covariance.abs().max() or torch.linalg.cholesky_ex(covariance).info:
        raise ValueError("prior_covariance must be symmetric and positive definite.")
    return (covariance + covariance.T) / 2


def _counts(value: Any, basis: Basis) -> Tensor:
    p = len(basis.groups)
    counts = torch.full((p, 2), torch.nan, dtype=torch.float64)
    if isinstance(value, Mapping):
        for key, pair in value.items():
            group = basis.groups.index(key) if key in basis.groups else key
            if group not in range(p):
                raise ValueError(f"beta_counts: {key!r} is not one of the {p} groups.")
            if (pair := as_float64(pair, "beta_counts")).shape != (2,):
                raise ValueError(f"beta_counts[{key!r}] must be a pair: times in and times out.")
            counts[int(group)] = pair
    elif value is not None:
        given = as_float64(value, "beta_counts", allow_nan=True)
        if given.shape not in ((2,), (p, 2)):
            raise ValueError(f"beta_counts must have shape 2 or {p} x 2, not {tuple(given.shape)}.")
        counts[:] = given
    if (counts <= 0).any() or (counts[:, 0].isnan() != counts[:, 1].isnan()).any():
        raise ValueError("beta_counts must be pairs of positive numbers.")
    return counts.detach()
