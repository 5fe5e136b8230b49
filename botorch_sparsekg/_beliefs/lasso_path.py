"""The homotopy as a value: each step gives a new path, with the penalty chosen for it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._checks import as_float64
from botorch_sparsekg._lasso import GroupLassoHomotopy

# One value; one for each number of observations, the last repeating; or a function of that number.
Penalty = float | Sequence[float] | Tensor | Callable[[int], float] | None

# The share of the outcomes' spread that the default penalty treats as noise, at the least.
_NOISE_FLOOR = 0.3


@dataclass(frozen=True)
class LassoPath:
    """The group Lasso of `data` on `basis`, with an intercept and raw outcomes."""

    basis: Basis
    schedule: Penalty
    data: Observations
    homotopy: GroupLassoHomotopy
    penalty: float
    _means: Tensor  # m: of the columns
    _squares: Tensor  # m: their sums of squares about the means

    @classmethod
    def fit(cls, basis: Basis, data: Observations, schedule: Penalty) -> Self:
        """Solve for all rows at once."""
        design = _design(basis, data.X)
        means = design.sum(0) / max(len(data), 1)
        squares = (design - means).square_().sum(0)
        penalty = _penalty(schedule, basis, data, squares)
        homotopy = GroupLassoHomotopy.from_data(
            _labels(basis), design, data.y, penalty=penalty, intercept=True
        )
        return cls(basis, schedule, data, homotopy, penalty, means, squares)

    def advanced(self, new: Observations) -> Self:
        """Take one homotopy step for each new row."""
        data, homotopy = self.data + new, self.homotopy.copy()
        means, squares, penalty = self._means, self._squares, self.penalty
        for n, row in enumerate(_design(self.basis, new.X), len(self.data) + 1):
            gap = row - means
            means, squares = means + gap / n, squares + gap**2 * (1 - 1 / n)
            penalty = _penalty(self.schedule, self.basis, data[:n], squares)
            homotopy.update(row, float(data.y[n - 1]), penalty=penalty)
        return replace(
            self, data=data, homotopy=homotopy, penalty=penalty, _means=means, _squares=squares
        )

    def group_sizes(self) -> Tensor:
        """The largest absolute coefficient of each of the `p` groups."""
        sizes = torch.zeros(len(self.basis.groups), dtype=torch.float64)
        magnitudes = self.homotopy.coefficients.abs()
        return sizes.scatter_reduce_(0, _labels(self.basis), magnitudes, "amax")


def _labels(basis: Basis) -> Tensor:
    """Where no feature varies there are no columns, and the homotopy is given one of zeros."""
    return basis.column_groups if len(basis.column_groups) else torch.zeros(1, dtype=torch.long)


def _design(basis: Basis, X: Tensor) -> Tensor:
    return basis(X) if len(basis.column_groups) else X.new_zeros(len(X), 1)


def _penalty(schedule: Penalty, basis: Basis, data: Observations, squares: Tensor) -> float:
    if schedule is None:
        return _default_penalty(basis, data, squares)
    n = max(len(data), 1)
    values = as_float64(schedule(n) if callable(schedule) else schedule, "penalty")
    if values.ndim > 1 or values.numel() == 0 or (values < 0).any():
        raise ValueError("penalty must be a number, a list or a function of n, and not negative.")
    return float(values.flatten()[:n][-1])


def _default_penalty(basis: Basis, data: Observations, squares: Tensor) -> float:
    """About the largest l1 norm that the correlations of `p` groups with pure noise reach.

    It grows as the paper's `sqrt(n log p)`, with the group size and with the units of the data.
    """
    totals, labels = squares.new_zeros(2, len(basis.groups)), _labels(basis)
    l1, l2 = totals.index_add_(1, labels, torch.stack([squares.sqrt(), squares]))
    p = int(labels.bincount().count_nonzero())  # A constant feature has no columns.
    # |Z| has mean 0.8 and standard deviation 0.6.
    reach = 0.8 * l1 + 0.6 * (2 * math.log(p) * l2).sqrt()
    reach = reach[reach > 1e-6 * reach.max()]
    if len(reach) == 0 or data.y.min() == data.y.max():
        return 1.0  # Nothing varies yet, so any positive penalty gives zero coefficients.
    noise = max(data.variance.nan_to_num(0.0).mean().sqrt(), _NOISE_FLOOR * data.y.std())
    return float(noise * reach.median())
