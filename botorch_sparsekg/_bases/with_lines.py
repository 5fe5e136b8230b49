"""The columns that the default belief sees: a basis's own, then its straight lines."""

import torch
from torch import Tensor

from botorch_sparsekg._bases.base import Basis
from botorch_sparsekg._bases.lines import Lines
from botorch_sparsekg._bases.spline import SplineBasis


def with_lines(basis: Basis) -> Basis:
    """Each line joins its feature's group. The basis's own columns keep their numbers."""
    if isinstance(basis, SplineBasis) and (lines := basis._margins.lines) is not None:
        return _WithLines(basis, lines)
    return basis


class _WithLines(SplineBasis):
    def __init__(self, basis: SplineBasis, lines: Lines) -> None:
        vars(self).update(vars(basis))
        self._basis, self._lines = basis, lines
        self.column_groups = torch.cat([basis.column_groups, lines.features])
        self.degrees = torch.cat([basis.degrees, torch.zeros_like(lines.features)])
        self.amplitudes = torch.cat([basis.amplitudes, torch.ones_like(lines.spreads)])

    def unit_columns(self, X: Tensor, columns: Tensor) -> Tensor:
        lines = columns - len(self._basis.degrees)
        if not (straight := lines >= 0).any():
            return self._basis.unit_columns(X, columns)
        values = X.new_empty(*X.shape[:-1], len(columns))
        values[..., ~straight] = self._basis.unit_columns(X, columns[~straight])
        values[..., straight] = self._lines(X, lines[straight])
        return values
