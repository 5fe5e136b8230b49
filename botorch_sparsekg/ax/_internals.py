"""Everything that uses or overrides a private name of Ax. Check it against each new Ax release."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from ax.adapter import registry
from ax.adapter.adapter_utils import array_to_observation_data
from ax.adapter.base import Adapter, GenResults
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.derelativize import Derelativize
from ax.api.client import Client
from ax.core import Data, Experiment, GeneratorRun, ObservationFeatures
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec
from ax.generators.torch.botorch_modular.acquisition import Acquisition

from botorch_sparsekg.ax._choices import Choices
from botorch_sparsekg.ax._format import KEY
from botorch_sparsekg.ax._generator import Memory, SparseKGGenerator
from botorch_sparsekg.ax._options import Options
from botorch_sparsekg.ax._policy import Policy
from botorch_sparsekg.ax._pool import Pool
from botorch_sparsekg.ax._trials import Parameters, final_data, transformed


def experiment_of(client: Client) -> Experiment:
    if not isinstance(client, Client):
        raise TypeError(f"client must be an ax.api.client.Client, not {type(client).__name__}.")
    if client._maybe_experiment is None:
        raise ValueError("client has no experiment: call configure_pool or configure_experiment.")
    return client._maybe_experiment


def strategy_of(client: Client) -> GenerationStrategy | None:
    return client._maybe_generation_strategy


def stored_pool(experiment: Experiment) -> dict[str, Any] | None:
    return experiment._properties.get(KEY)


def store_pool(client: Client, stored: dict[str, Any]) -> None:
    client._experiment._properties[KEY] = stored
    client._save_experiment_to_db_if_possible(experiment=client._experiment)


class SparseKGAdapter(TorchAdapter):
    """The experiment at one moment. The node makes another when anything has changed."""

    generator: SparseKGGenerator

    def _fit(self, search_space: Any, experiment_data: Any, **kwargs: Any) -> None:
        super()._fit(search_space, experiment_data, parameters=self.model_space.parameters)
        readings = experiment_data.observation_data
        self._space = search_space
        self._arms = {
            name: list(readings.index[readings["mean", name].notna()]) for name in self.outcomes
        }
        config = self._experiment.optimization_config
        metrics = self._experiment.get_metrics(list(config.metric_names)) if config else []
        # For each optimised metric, the trials and arms that report it.
        self.measured = [set(self._arms.get(m.signature, ())) for m in metrics] or [set()]

    def choices(self, batch: Sequence[Parameters] = (), fixed: Parameters | None = None) -> Choices:
        measured = set.intersection(*self.measured)
        return Choices.of(self._experiment, self, measured, batch, fixed or {})

    def policy(self, choices: Choices, config: Any = None) -> Policy:
        """The decision among `choices`, for a transformed optimisation config or the current one."""
        self.generator.check_options()
        if config is None:
            config = self._get_transformed_gen_args(self._search_space).optimization_config
        digest, torch_config = self._get_transformed_model_gen_args(
            self._space, {}, ObservationFeatures({}), optimization_config=config
        )
        rng = np.random.default_rng([self.generator.memory.options.seed, len(choices.tried)])
        return Policy(self.generator, digest, torch_config, choices, rng)

    def suggest(self, n: int, choices: Choices) -> GeneratorRun:
        adapter = self
        if max(map(len, self.measured)) < self.generator.memory.options.initial_trials:
            self.generator.check_options()
            # The initial design has no goal, and a relative one may still lack its baseline.
            adapter = copy(self)
            adapter._optimization_config = None
        return adapter.gen(n, model_gen_options={"choices": choices})

    def _gen(self, n: int, model_gen_options: Any = None, **arguments: Any) -> GenResults:
        if self.generator.acquisition_class is not Acquisition:  # An analysis has set its own.
            return super()._gen(n=n, model_gen_options=model_gen_options, **arguments)
        choices, config = model_gen_options["choices"], arguments["optimization_config"]
        points = []
        for _ in range(n):
            if config is None:
                points.append(choices.initial_point(self.generator.memory.options.seed))
            else:
                points.append(self.policy(choices, config).suggestion())
            choices = choices.after(points[-1])
        return GenResults(self._array_to_observation_features(np.stack(points), None), [1.0] * n)

    def _transform_inputs_for_cv(self, cv_training_data: Any, cv_test_points: Any) -> Any:
        # A fold is a subset of the fitted rows, so they are picked out, not transformed again.
        points = transformed(self, (point.parameters for point in cv_test_points))
        return cv_training_data, list(map(ObservationFeatures, points)), None

    def _cross_validate(
        self, cv_training_data: Any, cv_test_points: Any, use_posterior_predictive: bool, **_: Any
    ) -> list[Any]:
        fold = set(cv_training_data.observation_data.index)
        kept = {name: torch.tensor([a in fold for a in arms]) for name, arms in self._arms.items()}
        X = self._transform_observation_features(cv_test_points)
        means, covariances = self.generator.held_out(kept, X, use_posterior_predictive)
        return array_to_observation_data(means.numpy(), covariances.numpy(), self.outcomes)


class Generators(registry.GeneratorRegistryBase):
    SPARSE_KG = "SparseKG"


registry.GENERATOR_KEY_TO_GENERATOR_SETUP[Generators.SPARSE_KG.value] = registry.GeneratorSetup(
    adapter_class=SparseKGAdapter,
    generator_class=SparseKGGenerator,
    # A category stays one column, and outcomes stay raw so that old readings never change.
    transforms=[*registry.Mixed_transforms, Derelativize],
    not_saved_generator_kwargs=["memory", "objective"],
)


@dataclass
class _Cache:
    """One attribute of a fixed type, which Ax's comparisons and its SQL storage pass over."""

    memory: Memory = field(compare=False)
    sources: tuple[Any, ...] = field(default=(), compare=False)
    state: Any = field(default=None, compare=False)
    adapters: dict[frozenset[str], SparseKGAdapter] = field(default_factory=dict, compare=False)


class SparseKGNode(GenerationNode):
    """The whole strategy. Whenever Ax asks for its adapter, it gets one that is up to date."""

    def __init__(self, options: Options) -> None:
        super().__init__(Generators.SPARSE_KG.value, [GeneratorSpec(Generators.SPARSE_KG)])
        self.options = options
        self._cache = _Cache(Memory(options))

    def adapter(self, data: Data | None = None, *, tracking: bool = False) -> SparseKGAdapter:
        """An adapter for the optimised metrics, and the tracking metrics too if asked."""
        experiment, cache = self.experiment, self._cache
        config, stored = experiment.optimization_config, stored_pool(experiment)
        data = data or experiment.lookup_data()
        # These are replaced when they change; the rest can be changed in place.
        sources = (experiment, data, config, stored)
        state = (
            repr((config, experiment.search_space, experiment.status_quo)),
            [(trial.status, len(trial.abandoned_arms)) for trial in experiment.trials.values()],
        )
        if state != cache.state or list(map(id, sources)) != list(map(id, cache.sources)):
            cache.memory.pool = None if stored is None else Pool.read(stored, cache.memory.pool)
            cache.sources, cache.state, cache.adapters = sources, state, {}
        metrics = frozenset(experiment.metrics if tracking or not config else config.metric_names)
        if metrics not in cache.adapters:
            objective = config.objective.metric_signatures if config else []
            cache.adapters[metrics] = Generators.SPARSE_KG(
                experiment=experiment,
                data=final_data(experiment, data, metrics),
                memory=cache.memory,
                objective=objective[0] if len(objective) == 1 else None,
                expand_model_space=stored is None,
            )
        return cache.adapters[metrics]

    @property
    def _fitted_adapter(self) -> Adapter | None:
        if self.generation_strategy._experiment is None:
            return None
        adapter = self.adapter(tracking=True)
        if min(len({arm for _, arm in arms}) for arms in adapter.measured) > 1:
            return adapter
        # Ax cross-validates any adapter that predicts, and fails below two arms.
        return registry.Generators.SOBOL(experiment=self.experiment)

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        """Nothing to do: `adapter` fits."""

    def _gen(
        self,
        pending_observations: Any,
        data: Data | None,
        n: int | None,
        fixed_features: ObservationFeatures | None = None,
        **_: Any,
    ) -> GeneratorRun:
        pending = next(iter((pending_observations or {}).values()), [])
        batch = [point.parameters for point in pending if point.trial_index is None]
        adapter = self.adapter(data)
        fixed = fixed_features.parameters if fixed_features else None
        return adapter.suggest(n or 1, adapter.choices(batch, fixed))

    def new_trial_limit(self, raise_generation_errors: bool = False) -> int:
        """Shortens a batch to the points left. With none left, the attempt raises and says why."""
        adapter = self.adapter()
        if adapter.generator.memory.repeats or (choices := adapter.choices()).listed is None:
            return -1
        return max(int((~choices.barred(choices.distinct(choices.listed))).sum()), 1)


def adapter_of(strategy: GenerationStrategy | None, tracking: bool = False) -> SparseKGAdapter:
    """The current adapter of a strategy of ours."""
    if strategy is None or not isinstance(node := strategy.current_node, SparseKGNode):
        raise ValueError("This needs client.set_generation_strategy(sparse_kg_strategy()) first.")
    return node.adapter(tracking=tracking)
