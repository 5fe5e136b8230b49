"""The recursive homotopy for the l1,inf group Lasso.

Section 2.3 of Li, Liu and Powell, "The Knowledge Gradient Policy Using A Sparse Additive Belief
Model", who credit the algorithm to Chen and Hero.
"""

import copy
import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._checks import as_float64, as_rows
from botorch_sparsekg._lasso.design import Design
from botorch_sparsekg._lasso.point import PathLost, Point

_TOLERANCE = 1e-8


class _Solution(NamedTuple):
    point: Point  # where the next step starts
    penalty: float
    coefficients: np.ndarray
    violation: float


class GroupLassoHomotopy:
    """Minimises `|y - X b|^2 / 2 + penalty * sum_g max_k |b[g, k]|` as rows arrive one by one.

    Each update follows the exact solution path, first to the new penalty and then to the full
    weight of the new row.

    Args:
        groups: One integer label for each of the `m` columns, in any order.
        intercept: Whether to fit a constant too, which is not penalised.

    Attributes:
        steps: How many times `update` has been applied.
        repairs: How many of those steps failed the optimality check and were solved afresh.
    """

    def __init__(self, groups: Sequence[int] | Tensor, *, intercept: bool = False) -> None:
        self._labels, owners, sizes = np.unique(
            _as_labels(groups), return_inverse=True, return_counts=True
        )
        self._order = np.argsort(owners, kind="stable")
        self._centred = bool(intercept)
        self._count, self._means = 0, np.zeros(len(owners) + 1)  # of the columns, then of y
        self._given_penalty: float | None = None
        design = Design.of(sizes, np.zeros((0, len(owners))), np.zeros(0))
        self._solution = _Solution(Point.origin(design), 0.0, np.zeros(len(owners)), 0.0)
        self.steps = 0
        self.repairs = 0

    @classmethod
    def from_data(
        cls,
        groups: Sequence[int] | Tensor,
        X: Any,
        y: Any,
        *,
        penalty: float | None = None,
        intercept: bool = False,
    ) -> Self:
        """The solution for `n x m` rows `X` and `n` outcomes `y`, by one path in the penalty."""
        self = cls(groups, intercept=intercept)
        rows = as_rows(X, "X", len(self._order), allow_empty=True).numpy()[:, self._order]
        outcomes = _as_vector(y, "y", len(rows))
        self._given_penalty = None if penalty is None else _as_penalty(penalty)
        self._count = len(rows)
        with np.errstate(over="ignore", invalid="ignore"):
            if self._centred and len(rows):
                self._means = np.append(_centre(rows), _centre(outcomes))
            design = Design.of(np.diff(self._solution.point.design.starts), rows, outcomes)
            _check_size(design, "X and y")
        self._solution = _solve(design, _choose_penalty(design, self._given_penalty))
        return self

    def update(self, x: Any, y: Any, penalty: float | None = None) -> None:
        """Take in one observation, in place. Bad input changes nothing.

        Args:
            x: The `m` columns of the new row.
            y: Its outcome.
            penalty: The paper's lambda, zero or more. If omitted, the last one given; until one is
                given, a tenth of the smallest penalty that makes every coefficient zero.
        """
        row = np.append(_as_vector(x, "x", len(self._order))[self._order], _as_vector(y, "y", 1))
        given = self._given_penalty if penalty is None else _as_penalty(penalty)
        point, count, means = self._solution.point, self._count + 1, self._means
        with np.errstate(over="ignore", invalid="ignore"):
            if self._centred:
                # Welford's update: this one row adds as much as centring all the rows anew.
                row -= means
                means = means + row / count
                row *= math.sqrt(1 - 1 / count)
            design = point.design.with_row(row[:-1], row[-1])
            _check_size(design, "x and y")
        penalty = _choose_penalty(design, given)

        solution = None
        with suppress(PathLost):
            waypoint = _waypoint(design, penalty)
            if waypoint != point.penalty:
                point = point.moved(waypoint)
            solution = _finish(point.with_row(design).moved(waypoint), penalty)
        if solution is None or not solution.violation <= _TOLERANCE:
            solution = _solve(design, penalty)
            self.repairs += 1
        self._solution, self._given_penalty = solution, given
        self._count, self._means = count, means
        self.steps += 1

    def copy(self) -> Self:
        """An independent homotopy in the same state, made in constant time."""
        return copy.copy(self)

    @property
    def coefficients(self) -> Tensor:
        """The `m` coefficients."""
        result = np.empty(len(self._order))
        result[self._order] = self._solution.coefficients
        return torch.from_numpy(result)

    @property
    def intercept(self) -> float:
        """The constant: zero unless one was asked for."""
        return float(self._means[-1] - self._means[:-1] @ self._solution.coefficients)

    @property
    def active_groups(self) -> Tensor:
        """The labels of the groups with a coefficient other than zero, ascending."""
        sums = self._solution.point.design.group_sums(np.abs(self._solution.coefficients))
        return torch.from_numpy(self._labels[sums > 0])

    @property
    def penalty(self) -> float:
        """The penalty at which `coefficients` is the solution."""
        return self._solution.penalty

    @property
    def kkt_residual(self) -> float:
        """The worst breach of the optimality conditions, relative to the size of the data."""
        return self._solution.violation


def _waypoint(design: Design, penalty: float) -> float:
    """The penalty at which rows are taken in: near zero, rounding would hide the events."""
    return max(penalty, 1e-8 * float(design.scale.max()))


def _finish(point: Point, penalty: float, precision: float = 1e-13) -> _Solution:
    end = point if point.penalty == penalty else point.moved(penalty, precision)
    coefficients = end.coefficients()
    violation, norms = point.design.check(coefficients, penalty)
    if end is point:  # Exact bounds spare the next step most of its inner products.
        point = replace(point, bounds=norms)
    return _Solution(point, penalty, coefficients, violation)


def _solve(design: Design, penalty: float) -> _Solution:
    """Follow the penalty down from the zero solution, more coarsely if rounding interferes."""
    origin, attempts = Point.origin(design), []
    for precision in (1e-13, 1e-11, 1e-9, 1e-7):
        with suppress(PathLost):
            point = origin.moved(_waypoint(design, penalty), precision)
            solution = _finish(point, penalty, precision)
            if solution.violation <= _TOLERANCE:
                return solution
            attempts.append(solution)
    zeros = origin.coefficients()
    attempts.append(_Solution(origin, penalty, zeros, design.check(zeros, penalty)[0]))
    best = min(attempts, key=lambda attempt: attempt.violation)
    warnings.warn(
        f"The group Lasso is solved only to a kkt_residual of {best.violation:.1e}: the columns "
        "are too nearly dependent for this penalty. Raise the penalty, or rescale the columns.",
        RuntimeWarning,
        stacklevel=3,
    )
    return best


def _choose_penalty(design: Design, given: float | None) -> float:
    return 0.1 * design.critical_penalty() if given is None else given


def _centre(values: np.ndarray) -> np.ndarray:
    """Subtract the mean in place and return it. A constant column becomes exactly zero."""
    first = values[0].copy()
    values -= first
    mean = values.mean(0)
    values -= mean
    return first + mean


def _check_size(design: Design, names: str) -> None:
    if not np.isfinite(design.scale).all():
        raise ValueError(f"{names} are too large: their squares overflow. Rescale them.")


def _as_labels(groups: Any) -> np.ndarray:
    labels = as_float64(groups, "groups").detach()
    if labels.ndim != 1 or len(labels) == 0 or (labels != labels.round()).any():
        raise ValueError("groups must hold one integer label for each column.")
    return np.array(groups.tolist() if isinstance(groups, Tensor) else groups, dtype=np.int64)


def _as_vector(value: Any, name: str, length: int) -> np.ndarray:
    array = as_float64(value, name).detach().numpy()
    if array.size != length or array.squeeze().ndim > 1:
        count = "one number" if length == 1 else f"{length} numbers"
        raise ValueError(f"{name} must hold {count}, not an array of shape {array.shape}.")
    return array.flatten()


def _as_penalty(value: Any) -> float:
    penalty = float(_as_vector(value, "penalty", 1)[0])
    if penalty < 0:
        raise ValueError(f"penalty must be zero or more, not {penalty}.")
    return penalty
