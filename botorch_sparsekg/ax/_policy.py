"""Choosing the next point, and the best one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import torch
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch.botorch_modular.utils import choose_botorch_acqf_class
from ax.generators.torch_base import TorchOptConfig
from botorch.acquisition.objective import ScalarizedPosteriorTransform
from botorch.utils.sampling import manual_seed
from torch import Tensor

from botorch_sparsekg._acquisition import LogSparseKnowledgeGradient
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.ax._choices import Choices
from botorch_sparsekg.ax._fits import moments
from botorch_sparsekg.ax._generator import SparseKGGenerator
from botorch_sparsekg.ax._search import COARSE, FINE, Score, climb

_SPACE_FILLING = 128
_DRAWS = 24
_CONFIDENCE = 0.95  # with which a recommendation meets the outcome constraints


@dataclass(frozen=True)
class Policy:
    """One decision. Points are in Ax's coordinates."""

    generator: SparseKGGenerator
    digest: SearchSpaceDigest
    config: TorchOptConfig
    choices: Choices
    rng: np.random.Generator

    @property
    def uses_knowledge_gradient(self) -> bool:
        """It values one unconstrained objective; Ax's Monte Carlo acquisitions serve the rest."""
        return not self.config.is_moo and self.config.outcome_constraints is None

    @cached_property
    def objective(self) -> tuple[SparseAdditiveModel, float]:
        """The model of the single objective, and -1 if it is minimised or else 1."""
        return self.generator.objective_model(self.config.objective_weights[0])

    @torch.no_grad()
    def suggestion(self) -> Tensor:
        alternatives = self._alternatives()
        candidates = self.choices.candidates(alternatives[self.rng.permutation(len(alternatives))])
        if self.uses_knowledge_gradient:
            return candidates[self.log_knowledge_gradient(candidates, alternatives).argmax()]
        # BoTorch's samplers draw their seeds from the global generator, which this puts back.
        with manual_seed(self._seed()):
            acquisition = self._monte_carlo_acquisition()
            best = candidates[acquisition(candidates).argmax()]
            if self.choices.listed is not None:
                return best
            polished = self._polish(acquisition, best, (1.0, 0.2, 0.04))
        return self.choices.candidates(torch.stack([polished, best]))[0]

    @torch.no_grad()
    def best(self) -> Tensor:
        """The highest posterior mean among the points that are likely to be feasible."""
        listed = self.choices.listed
        X = self._starts() if listed is None else listed
        if len(X) == 0:
            raise ValueError("Nothing can be recommended: every alternative is ruled out.")
        if listed is None and self.config.outcome_constraints is not None:
            safest = X[self.log_feasibility(X).argmax()]
            X = torch.cat([X, self._polish(self.log_feasibility, safest, FINE)[None]])
        log_feasibility = self.log_feasibility(X)
        if log_feasibility.max() < np.log(_CONFIDENCE):
            return X[log_feasibility.argmax()]

        def score(X: Tensor) -> Tensor:
            doubtful = self.log_feasibility(X) < np.log(_CONFIDENCE)
            return (self.objective[1] * self.moments(X)[0]).masked_fill(doubtful, -torch.inf)

        order = score(X).argsort(descending=True, stable=True)
        if listed is not None:
            return X[order[0]]
        peaks = torch.stack([self._polish(score, start, FINE) for start in X[order[:3]]])
        return peaks[score(peaks).argmax()]

    def moments(self, X: Tensor) -> tuple[Tensor, Tensor]:
        """The objective's posterior mean and variance."""
        return self._moments(self.objective[0], X)

    def log_knowledge_gradient(self, X: Tensor, alternatives: Tensor) -> Tensor:
        (model, sign), features = self.objective, self.choices.features
        pending = self.choices.pending
        acquisition = LogSparseKnowledgeGradient(
            model,
            features(alternatives),
            posterior_transform=ScalarizedPosteriorTransform(X.new_tensor([sign])),
            X_pending=features(pending) if len(pending) else None,
        )
        return torch.cat([acquisition(features(part)[:, None]) for part in X.split(2_048)])

    def log_feasibility(self, X: Tensor) -> Tensor:
        """The log probability of meeting the outcome constraints, taken as independent."""
        total = X.new_zeros(len(X))
        if self.config.outcome_constraints is None:
            return total
        A, b = self.config.outcome_constraints
        for row, bound in zip(A, b.flatten(), strict=True):
            terms = [(w, *self._moments(model, X)) for w, model in self._weighted_models(row)]
            slack = bound - sum(w * mean for w, mean, _ in terms)
            variance = sum((w**2 * variance for w, _, variance in terms), X.new_tensor(1e-300))
            total += torch.special.log_ndtr(slack / variance.sqrt())
        return total

    def _moments(self, model: SparseAdditiveModel, X: Tensor) -> tuple[Tensor, Tensor]:
        parts = (moments(model, self.choices.features(part)) for part in X.split(4_096))
        means, variances = map(torch.cat, zip(*parts, strict=True))
        return means, variances

    def _weighted_models(self, weights: Tensor) -> list[tuple[float, SparseAdditiveModel]]:
        pairs = zip(self.generator.datasets, weights.tolist(), strict=True)
        return [(weight, self.generator.model(name)) for name, weight in pairs if weight]

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))

    def _starts(self) -> Tensor:
        """Measured points, moved into the region, and space-filling ones."""
        region = self.choices.region
        measured = region.snap(torch.cat([data.X for data in self.generator.datasets.values()]))
        fresh = region.sample(_SPACE_FILLING, self._seed())
        return self.choices.distinct(torch.cat([measured[region.allows(measured)], fresh]))

    def _alternatives(self) -> Tensor:
        """All of them if they can be listed; otherwise a set that holds the plausible optima."""
        if self.choices.listed is not None:
            return self.choices.listed
        starts = self._starts()
        if len(starts) == 0:
            return starts
        goals = [self.generator.objective_model(row) for row in self.config.objective_weights]
        optima = [x for goal in goals for x in self._optima(*goal, _DRAWS // len(goals), starts)]
        return self.choices.distinct(torch.cat([starts, torch.stack(optima)]))

    def _optima(
        self, model: SparseAdditiveModel, sign: float, count: int, starts: Tensor
    ) -> Iterable[Tensor]:
        """The optimum of the posterior mean, and those of `count` posterior draws."""
        features, region = self.choices.features, self.choices.region
        draws = model.belief.draw(count, torch.Generator().manual_seed(self._seed()))
        functions: list[tuple[Callable[[Tensor], Tensor], list[int]]] = [
            (lambda F: moments(model, F)[0], _features_in_play(model)),
            *(
                (partial(draws.evaluate, i), used.nonzero()[:, 0].tolist())
                for i, used in enumerate(draws.features)
            ),
        ]
        fillers = region.at(torch.from_numpy(self.rng.uniform(size=(count + 1, starts.shape[1]))))
        for (function, used), filler in zip(functions, fillers, strict=True):
            score = partial(_signed, function, features, sign)
            coordinates = features.coordinates(used)
            # What the function ignores is set at random, so that it keeps being tested.
            kept = region.constrained.index_fill(0, torch.tensor(coordinates, dtype=torch.long), 1)
            start = torch.where(kept, starts[score(starts).argmax()], filler)
            radii = (1.0, 0.3, *COARSE) if region.constrained.any() else COARSE
            yield climb(score, start, coordinates, region, self.rng, radii=radii)

    def _polish(self, score: Score, start: Tensor, radii: tuple[float, ...]) -> Tensor:
        """Climb along every feature that the objective or a constraint may depend on."""
        rows = list(self.config.objective_weights)
        if self.config.outcome_constraints is not None:
            rows.extend(self.config.outcome_constraints[0])
        models = [model for row in rows for _, model in self._weighted_models(row)]
        models += [] if self.config.is_moo else [self.objective[0]]
        used = {feature for model in models for feature in _features_in_play(model)}
        coordinates = self.choices.features.coordinates(used)
        oblique = 0 if self.uses_knowledge_gradient else 8
        region = self.choices.region
        return climb(score, start, coordinates, region, self.rng, radii=radii, oblique=oblique)

    def _monte_carlo_acquisition(self) -> Score:
        """Ax's choice for the problem, qLogNEI or qLogNEHVI as a rule, on our models."""
        surrogate = self.generator.surrogate
        pending = self.choices.pending
        acquisition = Acquisition(
            surrogate=surrogate,
            search_space_digest=self.digest,
            torch_opt_config=self.config,
            botorch_acqf_class=choose_botorch_acqf_class(
                self.digest, self.config, surrogate.training_data
            ),
            botorch_acqf_options={"X_pending": pending} if len(pending) else None,
        )
        return lambda X: torch.cat([acquisition.evaluate(part[:, None]) for part in X.split(256)])


def _signed(function: Score, features: Score, sign: float, X: Tensor) -> Tensor:
    return sign * function(features(X))


def _features_in_play(model: SparseAdditiveModel) -> list[int]:
    groups = model.patterns.any(0).nonzero()[:, 0].tolist()
    return sorted({feature for group in groups for feature in model.groups[group]})
