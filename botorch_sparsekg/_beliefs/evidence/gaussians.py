"""The exact Gaussian posterior of each kept state, batched in torch.

Shapes: `K` states, `n` distinct measured rows, `c` columns used by any state, `r` by the widest.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._beliefs.base import Projection
from botorch_sparsekg._beliefs.evidence.covariance import Points, covariance
from botorch_sparsekg._beliefs.evidence.likelihood import bend_of, decode, factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.scales import State
from botorch_sparsekg._beliefs.evidence.terms import Terms
from botorch_sparsekg._rows import row_keys


def _padded(rows: Sequence[np.ndarray]) -> Tensor:
    table = np.zeros((len(rows), max(map(len, rows))), rows[0].dtype)
    for target, row in zip(table, rows, strict=True):
        target[: len(row)] = row
    return torch.from_numpy(table)


class Gaussians:
    """`K` Gaussian processes conditioned on the rows `X`. Variances are held in raw units."""

    def __init__(
        self,
        terms: Terms,
        problem: Problem,
        states: Sequence[State],
        X: Tensor,
        units: tuple[float, float],
    ) -> None:
        self.terms, self.units, (centre, scale) = terms, units, units
        self.bends = torch.from_numpy(np.array([bend_of(problem, state) for state in states]))
        self.intercept = terms.intercept * scale**2
        decoded = [decode(problem.design, problem.hyperprior, state) for state in states]
        columns, deviations, axes, inverse_lengths, variances = map(
            _padded, zip(*decoded, strict=True)
        )
        self.joint, self.dense, self.residual, self.noise = variances.T * scale**2
        intercepts = torch.full_like(self.joint, self.intercept)
        self._variances = torch.stack([self.joint, self.dense, self.residual, intercepts])

        columns, used = terms.order[columns], deviations > 0
        self.columns, self.slots = columns.unique(return_inverse=True)  # c, and K x r into them
        self.loadings = deviations * scale  # K x r, or K x r x r with a full prior covariance
        if terms.root is not None and terms.root.shape[1] == 1:
            self.loadings = terms.root[columns, 0] * used * scale
        elif terms.root is not None:
            rows = terms.root[columns] * used[..., None]
            root = torch.linalg.cholesky(rows @ rows.mT + torch.diag_embed((~used).double()))
            self.loadings = root * used[..., None] * scale
        self.offsets = torch.zeros(len(states), len(self.columns), dtype=torch.float64)  # K x c
        if terms.mean is not None:
            self.offsets.scatter_add_(1, self.slots, terms.mean[columns] * used * scale)

        self.axes, self.inverse_lengths = terms.joint_order[axes], inverse_lengths

        _, factors, whitened = zip(*(factorize(problem, state) for state in states), strict=True)
        self.factor = torch.from_numpy(np.stack(factors)).mul_(scale)  # K x n x n
        self.whitened = torch.from_numpy(np.stack(whitened))  # K x n
        self.dual = torch.linalg.solve_triangular(  # K x n: the mean is the covariance times this
            self.factor.mT, self.whitened[..., None], upper=True
        )[..., 0]
        self.train = self.points(X)
        self.level = centre - self.train.mean.sum(1, keepdim=True) / max(len(X), 1)  # K x 1

    def points(self, X: Tensor, only: Tensor | None = None) -> Points:
        """`N x d` points, with all of the basis's columns or `only` some."""
        values, coordinates = (
            self.terms.basis.unit_columns(X, self.columns),
            self.terms.coordinates(X),
        )
        if only is not None:
            values = values * torch.isin(self.columns, only)
        chosen = _gather(values, self.slots)
        return Points(
            row_keys(X),
            chosen @ self.loadings if self.loadings.ndim == 3 else chosen * self.loadings[:, None],
            *self.terms.dense(X, coordinates),
            _gather(coordinates, self.axes) * self.inverse_lengths[:, None],
            self.offsets @ values.T,
        )

    def prior_variance(self, at: Points) -> Tensor:
        constant = self.intercept + self.joint + self.residual
        dense = self.dense[:, None] * (1 + _squared_lengths(at.scores))[..., None, :]
        return _squared_lengths(at.features) + dense + constant[:, None]

    def covariance(
        self,
        left: Points,
        right: Points,
        plus: Tensor | float = 0.0,
        explained: tuple[Tensor, Tensor] | None = None,
    ) -> Tensor:
        """`... x K x q x q'`: the prior's, less the product of the `explained` factors."""
        explained = explained or (left.features[..., :0], right.features[..., :0])
        return covariance(self._variances, left, right, plus, explained)

    def whiten(self, cross: Tensor) -> Tensor:
        """Apply each inverse Cholesky factor to `... x K x q x n` covariances with the data."""
        # Batch axes join the point axis, or the factors would be copied for each batch element.
        stacked = cross.movedim(-3, 0)
        flat = stacked.flatten(1, -2)
        if self.factor.shape[-1] <= 256:
            solved = flat @ self._inverse_factor.mT
        else:
            solved = torch.linalg.solve_triangular(self.factor, flat.mT, upper=False).mT
        return solved.reshape(stacked.shape).movedim(0, -3)

    @cached_property
    def _inverse_factor(self) -> Tensor:
        """A product with this is several times faster than a small triangular solve."""
        identity = torch.eye(self.factor.shape[-1], dtype=torch.float64)
        return torch.linalg.solve_triangular(self.factor, identity, upper=False)


def _squared_lengths(vectors: Tensor) -> Tensor:
    """Along the last axis. Unlike `vecdot`, this allocates no array of products."""
    return torch.linalg.vector_norm(vectors, dim=-1).square()


def _gather(values: Tensor, slots: Tensor) -> Tensor:
    """`N x c` to `K x N x r`, by `K x r` indices."""
    return values.expand(len(slots), -1, -1).gather(2, slots[:, None].expand(-1, len(values), -1))


class Conditioned(Projection):
    def __init__(self, gaussians: Gaussians, X: Tensor) -> None:
        flat = gaussians.points(X.flatten(0, -2))
        self._gaussians, self._points = gaussians, flat.batched(X.shape[:-1])
        cross = gaussians.covariance(flat, gaussians.train)
        mean = gaussians.level + flat.mean + (cross @ gaussians.dual[..., None])[..., 0]
        self.mean = mean.unflatten(1, X.shape[:-1]).movedim(0, -2)
        self._cross = cross.unflatten(1, X.shape[:-1]).movedim(0, -3)

    @cached_property
    def _explained(self) -> Tensor:
        return self._gaussians.whiten(self._cross)

    @cached_property
    def variance(self) -> Tensor:  # type: ignore[override]
        explained = _squared_lengths(self._explained)
        return (self._gaussians.prior_variance(self._points) - explained).clamp(min=0.0)

    def covariance(self, other: Self, plus: Tensor | float = 0.0) -> Tensor:
        explained = self._explained, other._explained
        return self._gaussians.covariance(self._points, other._points, plus, explained)
