"""The belief that the evidence update yields."""

from copy import copy
from functools import cached_property
from operator import is_
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Belief, Draws, Observations, Projection
from botorch_sparsekg._beliefs.evidence import effects
from botorch_sparsekg._beliefs.evidence.bend import Bent
from botorch_sparsekg._beliefs.evidence.chain import Trace
from botorch_sparsekg._beliefs.evidence.contenders import (
    enough_to_contend,
    suits_contenders,
    with_contenders,
)
from botorch_sparsekg._beliefs.evidence.gaussians import Conditioned, Gaussians
from botorch_sparsekg._beliefs.evidence.planes import with_planes
from botorch_sparsekg._beliefs.evidence.pruning import (
    count_common,
    dense_stands_for_strays,
    in_doubt,
    without_strays,
)
from botorch_sparsekg._beliefs.evidence.search import Options, lengthened, search
from botorch_sparsekg._beliefs.lasso_path import LassoPath, Penalty
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._compile import serial_blas

_PATTERNS = 8
_FACTOR_ENTRIES = 2**24  # with many rows, fewer patterns are kept: each has an n x n factor
_WIDENING = 0.7  # at its fullest
_WIDEST_FROM = 0.5  # the joint and dense terms' variance, as a share of the outcomes'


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
        self._states = self._drawn = [trace.state(sweep) for trace, sweep in kept]
        if options.planes:
            fits = [trace.log_likelihoods[sweep] for trace, sweep in kept]
            with serial_blas():
                self._states = with_planes(setting.problem, self._drawn, fits)
        self._setting, self._traces = setting, traces

        groups = setting.basis.groups
        self._frequencies = _frequencies(traces, len(groups))
        # Pairs that the search tried and never used are not worth listing.
        given = np.arange(len(groups)) < len(path.basis.groups)
        self._listed = np.flatnonzero(given | (self._frequencies > 0))
        self.groups = tuple(groups[group] for group in self._listed)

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
        return self._with(data=data, _setting=self._setting.on(data))

    def without_planes(self) -> Self:
        """For choices: a policy that is sure of a plane has no reason to look for a curve."""
        same = all(map(is_, self._drawn, self._states))
        return self if same else self._with(_states=self._drawn)

    def for_choosing(self, alternatives: Tensor) -> Self:
        drawn, setting, common = self.without_planes(), self._setting, count_common(self.path.basis)
        wide = dense_stands_for_strays(common, setting.problem.hyperprior)
        if not (wide or enough_to_contend(common, setting.terms.num_varying)):
            return drawn
        doubtful = in_doubt(setting.problem, self._frequencies)
        with serial_blas():
            if self.options.contenders and suits_contenders(setting, doubtful, alternatives):
                return drawn._with_contenders(doubtful)
            return drawn._without_strays(doubtful) if wide else drawn

    def _with_contenders(self, doubtful: np.ndarray) -> Self:
        # With their settled groups alone the draws differ less, so half of them do.
        states = self._states if self.options.num_patterns else self._states[::2]
        setting, states = with_contenders(self._setting, states, doubtful)
        return self._with(_setting=setting, _states=states)

    def _without_strays(self, doubtful: np.ndarray) -> Self:
        problem, log_odds = self._setting.problem, self.options.stray_log_odds
        states = [without_strays(problem, s, doubtful, log_odds) for s in self._states]
        return self if all(map(is_, states, self._states)) else self._with(_states=states)

    def _with(self, **changes: Any) -> Self:
        belief = copy(self)
        for derived in ("weights", "patterns", "_gaussians", "noise_variance", "widening"):
            vars(belief).pop(derived, None)
        vars(belief).update(changes)
        return belief

    @cached_property
    def weights(self) -> Tensor:  # type: ignore[override]
        return torch.full((len(self._states),), 1 / len(self._states), dtype=torch.float64)

    @cached_property
    def patterns(self) -> Tensor:  # type: ignore[override]
        rows = [np.isin(self._listed, state.active) for state in self._states]
        return torch.from_numpy(np.stack(rows))

    @cached_property
    def inclusion_probabilities(self) -> Tensor:  # type: ignore[override]
        with serial_blas():
            traces = lengthened(self._setting.problem, self._traces, self.options.seed)
        return torch.from_numpy(_frequencies(traces, len(self._frequencies))[self._listed])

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

    @cached_property
    def widening(self) -> float:  # type: ignore[override]
        """Real outcomes are rougher than the Gaussian kernels, which are too sure of them."""
        g = self._gaussians
        shares = (g.joint + g.dense) / g.units[1] ** 2
        return _WIDENING * float(self.weights @ (shares / _WIDEST_FROM).clamp(max=1.0))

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
        return effects.draws(self.without_planes()._gaussians, states.tolist(), features, generator)


def _frequencies(traces: list[Trace], groups: int) -> np.ndarray:
    """The share of the draws in which each group is active."""
    visited = np.concatenate([trace.active[trace.active >= 0] for trace in traces])
    return np.bincount(visited, minlength=groups) / sum(len(trace.sizes) for trace in traces)
