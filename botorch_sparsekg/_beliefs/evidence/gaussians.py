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
from botorch_sparsekg._beliefs.evidence.likelihood import decode, factorize
from botorch_sparsekg._beliefs.evidence.problem import Problem
from botorch_sparsekg._beliefs.evidence.scales import State
from botorch_sparsekg._beliefs.evidence.terms import Terms, gaussian_kernel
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
        self.terms, (self.centre, scale) = terms, units
        self.intercept = terms.intercept * scale**2
        self.dense_sharpness = problem.hyperprior.dense_sharpness
        decoded = [decode(problem.design, problem.hyperprior, state) for state in states]
        columns, deviations, axes, inverse_lengths, variances = map(
            _padded, zip(*decoded, strict=True)
        )
        variances = variances * scale**2
        self.joint, self.background, self.noise = (
            variances[:, 0],
            variances[:, 1:4],
            variances[:, 4],
        )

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

        self.with_joint = self.joint.nonzero()[:, 0]
        self.axes = terms.joint_order[axes[self.with_joint]]
        self.inverse_lengths = inverse_lengths[self.with_joint]

        _, factors, whitened = zip(*(factorize(problem, state) for state in states), strict=True)
        self.factor = torch.from_numpy(np.stack(factors)).mul_(scale)  # K x n x n
        self.whitened = torch.from_numpy(np.stack(whitened))  # K x n
        self.dual = torch.linalg.solve_triangular(  # K x n: the mean is the covariance times this
            self.factor.mT, self.whitened[..., None], upper=True
        )[..., 0]
        self.train = Points(self, X)

    def features(self, values: Tensor) -> Tensor:
        """`... x q x c` unit columns to `... x K x q x r` with independent standard coefficients."""
        chosen = _gather(values, self.slots)
        return (
            chosen @ self.loadings if self.loadings.ndim == 3 else chosen * self.loadings[:, None]
        )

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


def _gather(values: Tensor, slots: Tensor) -> Tensor:
    """`... x q x c` to `... x K x q x r`, by `K x r` indices."""
    return values.mT.contiguous().index_select(-2, slots.flatten()).unflatten(-2, slots.shape).mT


class Points:
    """What the prior covariance needs to know of `... x q x d` points."""

    def __init__(self, gaussians: Gaussians, X: Tensor) -> None:
        self.gaussians, terms = gaussians, gaussians.terms
        self.keys = row_keys(X.flatten(0, -2)).view(X.shape[:-1])
        self.values = terms.basis.unit_columns(X, gaussians.columns)
        self.features = gaussians.features(self.values)
        self.coordinates = terms.coordinates(X)
        self.half_norms = 0.5 * torch.linalg.vecdot(self.coordinates, self.coordinates)
        self.joint = _gather(self.coordinates, gaussians.axes) * gaussians.inverse_lengths[:, None]

    def prior_variance(self) -> Tensor:
        g = self.gaussians
        linear, dense, residual = g.background.T[..., None]
        slopes = linear * self.half_norms[..., None, :] * (2 / max(g.terms.num_varying, 1))
        constant = g.intercept + g.joint[:, None] + dense + residual
        return self.features.square().sum(-1) + slopes + constant

    def prior_covariance(self, other: "Points") -> Tensor:
        """`... x K x q x q'`."""
        g, count = self.gaussians, max(self.gaussians.terms.num_varying, 1)
        products = self.coordinates @ other.coordinates.mT
        exponent = products - self.half_norms[..., None] - other.half_norms[..., None, :]
        same = self.keys[..., None] == other.keys[..., None, :]
        shared = [products / count, (exponent * (g.dense_sharpness / count)).exp(), same.double()]
        stacked = torch.stack([*shared, torch.ones_like(products)], -3)
        scales = torch.nn.functional.pad(g.background, (0, 1), value=g.intercept)
        covariance = (scales @ stacked.flatten(-2)).unflatten(-1, products.shape[-2:])
        add_product(covariance, self.features, other.features)
        if len(g.with_joint):
            joint = gaussian_kernel(self.joint, other.joint, variance=g.joint[g.with_joint])
            covariance.index_add_(-3, g.with_joint, joint)
        return covariance


def add_product(total: Tensor, left: Tensor, right: Tensor, sign: float = 1.0) -> Tensor:
    """Add `sign * left @ right.mT` in place, without a temporary where the shapes allow."""
    if total.ndim == left.ndim == right.ndim == 3:
        return total.baddbmm_(left, right.mT, alpha=sign)
    return total.add_(left @ right.mT, alpha=sign)


class Conditioned(Projection):
    def __init__(self, gaussians: Gaussians, X: Tensor) -> None:
        self._gaussians, self._points = gaussians, Points(gaussians, X)
        # Against the data, batch axes are just more points.
        flat = self._points if X.ndim == 2 else Points(gaussians, X.flatten(0, -2))
        cross = flat.prior_covariance(gaussians.train)
        mean = (cross @ gaussians.dual[..., None])[..., 0] + gaussians.offsets @ flat.values.T
        self.mean = gaussians.centre + mean.unflatten(1, X.shape[:-1]).movedim(0, -2)
        self._cross = cross.unflatten(1, X.shape[:-1]).movedim(0, -3)

    @cached_property
    def _explained(self) -> Tensor:
        return self._gaussians.whiten(self._cross)

    @cached_property
    def variance(self) -> Tensor:  # type: ignore[override]
        explained = torch.linalg.vecdot(self._explained, self._explained)
        return (self._points.prior_variance() - explained).clamp(min=0.0)

    def covariance(self, other: Self) -> Tensor:
        prior = self._points.prior_covariance(other._points)
        return add_product(prior, self._explained, other._explained, -1.0)
