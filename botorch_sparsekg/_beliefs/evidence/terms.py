"""Which terms the model has, and the user's prior on them in standardised units.

f(x) = intercept + sum of the active groups' splines + joint(active features)
       + dense(all features) + residual(this alternative)
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, Families, SplineBasis, with_lines
from botorch_sparsekg._beliefs.evidence.elementary import decay
from botorch_sparsekg._beliefs.evidence.scales import Hyperprior
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._compile import vector_kernel


def gaussian_kernel(left: Tensor, right: Tensor) -> Tensor:
    """`exp(-distance² / 2)` between `... x q x e` and `... x q' x e` points."""
    first, second = (-0.5 * points.square().sum(-1, keepdim=True) for points in (left, right))
    # Two more coordinates carry the norms, so that the whole exponent is one matrix product.
    left = torch.cat([left, first, torch.ones_like(first)], -1)
    right = torch.cat([right, torch.ones_like(second), second], -1)
    return (left @ right.mT).exp_()


@vector_kernel
def add_gaussian_kernel(
    target: np.ndarray, left: np.ndarray, right: np.ndarray, variance: float
) -> None:
    """Add `variance * gaussian_kernel(left.T, right.T)`, for `e x q` and `e x q'` points."""
    exponents = np.dot(left.T, right)
    rows, columns = half_squares(left), half_squares(right)
    for i in range(len(rows)):
        for j in range(len(columns)):
            exponents[i, j] = rows[i] + columns[j] - exponents[i, j]
    # One long loop fills the SIMD lanes better than many short rows.
    entries, flat = target.reshape(-1), exponents.reshape(-1)
    for j in range(len(flat)):
        entries[j] += variance * decay(flat[j])


@vector_kernel
def half_squares(points: np.ndarray) -> np.ndarray:
    """Half the squared length of each of `e x q` points."""
    halves = np.zeros(points.shape[1])
    if points.flags.f_contiguous:  # Either way, the inner loop follows the memory.
        for j, point in enumerate(points.T):
            total = 0.0
            for axis in range(len(point)):
                total += point[axis] ** 2
            halves[j] = 0.5 * total
        return halves
    for axis in range(len(points)):
        for j in range(len(halves)):
            halves[j] += 0.5 * points[axis, j] ** 2
    return halves


@dataclass(frozen=True)
class Terms:
    basis: Basis  # standardised, and with lines unless the prior is given
    order: Tensor  # m: the columns, sorted by group
    mean: Tensor | None  # m: of the coefficients of unit columns
    root: Tensor | None  # m x m Cholesky factor of their covariance, or m x 1 deviations
    probabilities: Tensor  # p: prior inclusion; NaN where it is inferred from the other groups
    coordinate_features: Tensor  # e: the feature of each kernel coordinate
    joint_order: Tensor  # the coordinates, sorted by feature; empty without a joint term
    num_varying: int  # features that have coordinates
    intercept: float  # its prior variance
    dense_scale: float  # 1 / lengthscale
    families: Families | None  # with their scores scaled to the dense term's variance
    contenders: tuple[Tensor, Tensor] | None = None  # columns, and deviations on that same scale

    @classmethod
    def build(
        cls, basis: Basis, prior: Prior, hyperprior: Hyperprior, X: Tensor, scale: float
    ) -> Self:
        basis = basis.standardized(X)
        if prior.mean is None and prior.covariance is None:  # Those speak of its columns alone.
            basis = with_lines(basis)
        units = basis.amplitudes / scale
        mean = None if prior.mean is None else prior.mean * units
        root = None
        if (covariance := prior.covariance) is not None:
            diagonal = covariance.ndim == 1
            root = covariance.sqrt()[:, None] if diagonal else torch.linalg.cholesky(covariance)
            root = root * units[:, None]
        probabilities = prior.beta_counts[:, 0] / prior.beta_counts.sum(1)

        # A linear basis says that the truth is linear, so it gets no kernels.
        features = joint_order = torch.zeros(0, dtype=torch.long)
        dense_scale, families = 0.0, None
        if isinstance(basis, SplineBasis):
            features = basis.coordinate_features
            dense_scale = hyperprior.dense_sharpness**0.5 / basis.spread
            if (families := basis.families) is not None:
                families = replace(families, mixing=families.mixing * hyperprior.families**0.5)
            named = probabilities[basis.num_features :]
            named[named.isnan()] = min(0.5, 2 / max(len(named), 1))
            # The joint term would compete with explicit interactions, and hide them.
            if not (len(named) or basis.finds_interactions or root is not None):
                joint_order = features.argsort(stable=True)
        order = basis.column_groups.argsort(stable=True)
        # With data the intercept is nearly flat; without, it only sets the width of the prior.
        intercept = 25.0 if len(X) else 1.0
        varying = len(features.unique())
        return cls(
            basis,
            order,
            mean,
            root,
            probabilities,
            features,
            joint_order,
            varying,
            intercept,
            dense_scale,
            families,
        )

    def coordinates(self, X: Tensor) -> Tensor:
        """`... x d` to the `... x e` positions that the kernels see."""
        return self.basis.coordinates(X) if isinstance(self.basis, SplineBasis) else X[..., :0]

    def dense(self, X: Tensor, Z: Tensor) -> tuple[Tensor, Tensor]:
        """From rows and their coordinates: the points of the dense term's Gaussian kernel, and the
        scores of families and contenders, whose products add to it.
        """
        scores = Z[..., :0] if self.families is None else self.families(Z)
        if self.contenders is not None:
            columns, deviations = self.contenders
            contenders = self.basis.unit_columns(X, columns).mul_(deviations)
            scores = contenders if self.families is None else torch.cat([scores, contenders], -1)
        return Z * self.dense_scale, scores
