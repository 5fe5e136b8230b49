"""The update of Algorithms 1 and 2, as printed.

Li, Liu and Powell, "The Knowledge Gradient Policy Using A Sparse Additive Belief Model". Each Lasso
estimate is fused with the belief as if it were a new measurement. docs/paper.md lists the choices
made where the paper is silent.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis
from botorch_sparsekg._beliefs.base import Belief, Draws, Observations
from botorch_sparsekg._beliefs.fusion_gaussian import Coefficients
from botorch_sparsekg._beliefs.fusion_measurement import (
    estimate_noise,
    estimate_precision,
    subgradient_covariance,
)
from botorch_sparsekg._beliefs.fusion_mixture import Mixture, MixtureProjection
from botorch_sparsekg._beliefs.fusion_patterns import best_patterns
from botorch_sparsekg._beliefs.lasso_path import LassoPath, Penalty
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._checks import as_float64
from botorch_sparsekg._compile import serial_blas

_NUM_PATTERNS = 8
_NUM_DRAWS = 200
_SUBGRADIENT_BOUNDS = (0.01, 1.0)
_NOISE_FLOOR = 1e-8  # as a share of the outcomes' variance


class FusionBelief(Belief):
    """Beta counts for the groups, and one Gaussian for all coefficients. Made by `fit`."""

    basis: Basis
    lasso: LassoPath
    coefficients: Coefficients
    counts: np.ndarray  # p x 2: the paper's xi and eta
    _prior: Prior
    _seed: int
    _num_patterns: int
    _warm_start: int
    _bounds: tuple[float, float]
    _noise: np.ndarray  # n: each row's variance, estimated where it is unknown

    @classmethod
    def fit(
        cls,
        basis: Basis,
        data: Observations,
        *,
        prior: Prior,
        penalty: Penalty,
        num_patterns: int | None,
        seed: int,
        warm_start: int,
        subgradient_bounds: tuple[float, float] | None,
    ) -> Self:
        """Take the first `warm_start` rows at once, as past data, and the rest one by one."""
        belief = cls()
        belief.basis, belief.groups, belief._prior = basis, basis.groups, prior
        belief._seed, belief._warm_start = seed, warm_start
        belief._num_patterns = num_patterns or _NUM_PATTERNS
        belief._bounds = _checked_bounds(subgradient_bounds)
        return belief._started(data[:warm_start], penalty).updated(data[warm_start:])

    def updated(self, new: Observations) -> Self:
        belief, past = self, max(self._warm_start - len(self.data), 0)
        if past and len(new):
            belief = self._started(self.data + new[:past], self.lasso.schedule)
        for row in range(past, len(new)):
            belief = belief._fused(belief.lasso.advanced(new[row : row + 1]))
        return belief

    def reconditioned(self, data: Observations) -> Self:
        belief = self._started(data, self.lasso.schedule)
        belief.patterns, belief.weights = self.patterns, self.weights
        belief.noise_variance = belief.noise_variance[0].expand(len(self.weights))
        return belief

    def project(self, X: Tensor) -> MixtureProjection:
        columns, centres, mixture = self._kept
        design, n = self.basis.evaluate(X, columns) - centres, len(self.data)
        if n == 0:
            return MixtureProjection(mixture, design, 0.0, 1.0)
        # Under a flat prior, the level at the mean row is independent of the coefficients.
        return MixtureProjection(mixture, design, float(self.data.y.mean()), self._noise.mean() / n)

    def component(self, features: tuple[int, ...], values: Tensor) -> tuple[Tensor, Tensor]:
        columns = self.basis.columns_of(features)
        centred = self.basis.standardized(self.data.X)
        design = centred.evaluate(self.basis.embed(features, values), columns)
        projection = MixtureProjection(self._mixture(columns), design)
        return projection.mean, projection.variance

    def draw(self, count: int, generator: torch.Generator) -> Draws:
        columns, _, mixture = self._kept
        chosen = torch.multinomial(self.weights, count, replacement=True, generator=generator)
        rng = np.random.default_rng(int(torch.randint(2**62, (), generator=generator)))
        draws = torch.from_numpy(self.coefficients.marginal(columns.numpy()).sample(count, rng))
        features = torch.zeros(count, self.basis.num_features, dtype=torch.bool)
        for used, pattern in zip(features, self.patterns[chosen], strict=True):
            for group in pattern.nonzero()[:, 0].tolist():
                used[list(self.groups[group])] = True

        def evaluate(index: int, X: Tensor) -> Tensor:
            kept = mixture.masks[chosen[index]] > 0
            return self.basis.evaluate(X, columns[kept]) @ draws[index, kept]

        return Draws(features, evaluate)

    def _started(self, past: Observations, penalty: Penalty) -> Self:
        """The prior, fused once with the Lasso estimate from `past`."""
        belief, prior = copy(self), self._prior
        belief.counts = prior.beta_counts.nan_to_num(1.0).numpy()
        if prior.covariance is None:
            root = _default_root(self.basis, past)
        elif prior.covariance.ndim == 1:
            root = prior.covariance.sqrt().numpy()
        else:
            root = torch.linalg.cholesky(prior.covariance).numpy()
        mean = np.zeros(len(root)) if prior.mean is None else prior.mean.numpy()
        belief.coefficients = Coefficients.prior(mean, root)
        return belief._fused(LassoPath.fit(self.basis, past, penalty))

    def _fused(self, lasso: LassoPath) -> Self:
        """Steps 3 and 4 of the algorithms, given step 2's new Lasso estimate."""
        belief, data = copy(self), lasso.data
        belief.__dict__.pop("_kept", None)
        belief.lasso, belief.data = lasso, data
        rng = np.random.default_rng([self._seed, len(data)])
        levels, owners = lasso.group_sizes().numpy(), self.basis.column_groups.numpy()
        columns = np.flatnonzero(levels[owners] > 0)
        estimate = lasso.homotopy.coefficients.numpy()[columns]
        design, y = np.zeros((len(data), 0)), data.y.numpy()
        if len(columns):
            design = self.basis.evaluate(data.X, torch.from_numpy(columns)).numpy()
            design = design - design[0]  # So that a constant column is centred to exactly zero.
            design -= design.mean(0)

        free = (estimate != 0) & (np.abs(estimate) < levels[owners[columns]])
        residuals = y - design @ estimate - y.sum() / max(len(y), 1)
        expected = belief._set_noise(residuals, 1 + np.count_nonzero(levels) + free.sum())
        if len(columns):
            with serial_blas():
                subgradient = self._subgradient_covariance(columns, rng)
                precision = estimate_precision(design, belief._noise, lasso.penalty, subgradient)
            belief.coefficients = self.coefficients.fused(columns, estimate, precision)
        if self._prior.covariance is None:
            root = _default_root(self.basis, data)
            belief.coefficients = replace(belief.coefficients, prior_root=root)
        if len(data):
            belief.counts = self.counts + np.column_stack([levels > 0, levels == 0])

        # A constant feature has no columns, and cannot matter.
        possible = np.bincount(owners, minlength=len(levels)) > 0
        times_in, times_out = belief.counts.T
        log_odds = np.where(possible, np.log(times_in) - np.log(times_out), -np.inf)
        patterns, weights = best_patterns(log_odds, self._num_patterns, rng)
        belief.patterns, belief.weights = torch.from_numpy(patterns), torch.from_numpy(weights)
        belief.inclusion_probabilities = torch.from_numpy(
            possible * times_in / (times_in + times_out)
        )
        belief.noise_variance = torch.full_like(belief.weights, expected)
        return belief

    def _subgradient_covariance(self, columns: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        low, high = self._bounds
        if low == high:  # Clipping would leave nothing of the simulation.
            return low * np.eye(len(columns))
        draws = self.coefficients.marginal(columns).sample(_NUM_DRAWS, rng)
        return subgradient_covariance(
            draws, self.basis.column_groups.numpy()[columns], self._bounds
        )

    def _set_noise(self, residuals: np.ndarray, freedom: int) -> float:
        """Fill in each row's variance, and return the one expected of the next row."""
        variance, scale = self.data.variance.numpy(), _outcome_variance(self.data)
        known = variance[~np.isnan(variance)]
        guess = known.mean() if len(known) else 0.1 * scale
        unknown = estimate_noise(residuals, variance, freedom, guess)
        self._noise = np.nan_to_num(variance, nan=unknown).clip(min=_NOISE_FLOOR * scale)
        return float(self._noise.mean()) if len(variance) else unknown

    def _mixture(self, columns: Tensor) -> Mixture:
        with serial_blas():
            marginal = self.coefficients.marginal(columns.numpy())
        return Mixture.of(self.patterns[:, self.basis.column_groups[columns]], marginal)

    @cached_property
    def _kept(self) -> tuple[Tensor, Tensor, Mixture]:
        """The columns in any pattern, their means over the data, and the belief about them."""
        columns = self.patterns.any(0)[self.basis.column_groups].nonzero()[:, 0]
        centres = self.basis.evaluate(self.data.X, columns).sum(0) / max(len(self.data), 1)
        return columns, centres, self._mixture(columns)


def _outcome_variance(data: Observations) -> float:
    """The variance of the outcomes or, until they vary, the best stand-in for their units."""
    y = data.y.numpy()
    if len(y) == 0:
        return 1.0
    if y.min() < y.max():
        return float(y.var(ddof=1))
    return float(data.variance.nan_to_num(0.0).mean() or y[0] ** 2 or 1.0)


def _default_root(basis: Basis, data: Observations) -> np.ndarray:
    """Prior standard deviations at which one group alone could explain the outcomes."""
    units = basis.amplitudes / basis.standardized(data.X).amplitudes
    return _outcome_variance(data) ** 0.5 * units.numpy()


def _checked_bounds(value: tuple[float, float] | None) -> tuple[float, float]:
    bounds = as_float64(_SUBGRADIENT_BOUNDS if value is None else value, "subgradient_bounds")
    if bounds.shape != (2,) or not 0 < bounds[0] <= bounds[1]:
        raise ValueError(f"subgradient_bounds must be (low, high), 0 < low <= high, not {value!r}.")
    return float(bounds[0]), float(bounds[1])
