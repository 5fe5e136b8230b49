"""The belief that the evidence update yields."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Belief, Draws, Observations, Projection
from botorch_sparsekg._beliefs.evidence import effects
from botorch_sparsekg._beliefs.evidence.bend import Bent
from botorch_sparsekg._beliefs.evidence.chain import Trace
from botorch_sparsekg._beliefs.evidence.gaussians import Conditioned, Gaussians
from botorch_sparsekg._beliefs.evidence.search import Options, lengthened, search
from botorch_sparsekg._beliefs.lasso_path import LassoPath, Penalty
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._compile import serial_blas

_PATTERNS = 8
_FACTOR_ENTRIES = 2**24  # with many rows, fewer patterns are kept: each has an n x n factor


class EvidenceBelief(Belief):
    """Evenly spaced draws of the search, so a pattern's weight is how often it was drawn."""

    learns_patterns = True

    def __init__(self, path: LassoPath, options: Options) -> None:
        self.path, self.options, self.data = path, options, path.data
        with serial_blas():
            setting, traces = search(path, options)
        draws = [(trace, sweep) for trace in traces for sweep in range(len(trace.sizes))]
        count = options.num_patterns
        count = count or int(np.clip(_FACTOR_ENTRIES // max(len(setting.X), 1) ** 2, 2, _PATTERNS))
        count = min(count, len(draws))
        kept = [draws[(2 * k + 1) * len(draws) // (2 * count)] for k in range(count)]
        self._states = [trace.state(sweep) for trace, sweep in kept]
        self._setting, self._traces = setting, traces

        groups = setting.basis.groups
        visits = _visits(traces, len(groups))
        patterns = np.zeros((len(kept), len(groups)), bool)
        for row, state in zip(patterns, self._states, strict=True):
            row[state.active] = True
        # Pairs that the search tried and never used are not worth listing.
        listed = np.flatnonzero((visits > 0) | (np.arange(len(groups)) < len(path.basis.groups)))
        self.groups = tuple(groups[group] for group in listed)
        self._listed = listed
        self.patterns = torch.from_numpy(patterns[:, listed])
        self.weights = torch.full((len(kept),), 1 / len(kept), dtype=torch.float64)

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
    ) -> Self:
        if (
            isinstance(basis, SplineBasis)
            and basis.finds_interactions
            and prior.covariance is not None
        ):
            raise ValueError("prior_covariance cannot cover interactions='auto': name the pairs.")
        return cls(LassoPath.fit(basis, data, penalty), Options(prior, seed, num_patterns))

    def updated(self, new: Observations) -> Self:
        return type(self)(self.path.advanced(new), self.options)

    def reconditioned(self, data: Observations) -> Self:
        belief = copy(self)
        for fitted in ("_gaussians", "noise_variance"):
            vars(belief).pop(fitted, None)
        belief.data, belief._setting = data, self._setting.on(data)
        return belief

    @cached_property
    def inclusion_probabilities(self) -> Tensor:  # type: ignore[override]
        with serial_blas():
            traces = lengthened(self._setting.problem, self._traces, self.options.seed)
        visits = _visits(traces, len(self._setting.basis.groups))[self._listed]
        return torch.from_numpy(visits / sum(len(trace.sizes) for trace in traces))

    @cached_property
    def _gaussians(self) -> Gaussians:
        s = self._setting
        with serial_blas():
            return Gaussians(s.terms, s.problem, self._states, s.X, s.units)

    @cached_property
    def noise_variance(self) -> Tensor:  # type: ignore[override]
        inferred = self._gaussians.noise
        known = self.data.variance[~self.data.variance.isnan()]
        if len(known) == 0:
            return inferred
        # The median, so that one botched measurement does not make all later ones look useless.
        return torch.lerp(inferred, known.median(), len(known) / len(self.data))

    def project(self, X: Tensor) -> Projection:
        g = self._gaussians
        straight = Conditioned(g, X)
        return Bent(straight, g.bends, g.units) if g.bends.any() else straight

    def component(self, features: tuple[int, ...], values: Tensor) -> tuple[Tensor, Tensor]:
        return effects.component(self._gaussians, features, values)

    def draw(self, count: int, generator: torch.Generator) -> Draws:
        order = torch.randperm(len(self.weights), generator=generator)
        states = order[torch.arange(count) % len(order)]
        features = torch.zeros(count, self.path.basis.num_features, dtype=torch.bool)
        for draw, group in self.patterns[states].nonzero().tolist():
            features[draw, list(self.groups[group])] = True
        return effects.draws(self._gaussians, states.tolist(), features, generator)


def _visits(traces: list[Trace], groups: int) -> np.ndarray:
    """In how many draws each group is active."""
    visited = np.concatenate([trace.active[trace.active >= 0] for trace in traces])
    return np.bincount(visited, minlength=groups)
