"""Everything that uses or overrides a private name of Ax. Check it against each new Ax release."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import torch
from ax.adapter import registry
from ax.adapter.adapter_utils import array_to_observation_data
from ax.adapter.base import Adapter, GenResults
from ax.adapter.torch import TorchAdapter
from ax.adapter.transforms.derelativize import Derelativize
from ax.adapter.transforms.int_to_float import IntToFloat
from ax.api.client import Client
from ax.core import Data, Experiment, GeneratorRun, ObservationFeatures
from ax.generation_strategy.generation_node import GenerationNode
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generation_strategy.generator_spec import GeneratorSpec

from botorch_sparsekg.ax._choices import Choices
from botorch_sparsekg.ax._folds import Fold
from botorch_sparsekg.ax._format import KEY
from botorch_sparsekg.ax._generator import Memory, SparseKGGenerator
from botorch_sparsekg.ax._goals import check_goal, constraint_weights
from botorch_sparsekg.ax._options import Options
from botorch_sparsekg.ax._policy import Policy
from botorch_sparsekg.ax._pool import Pool
from botorch_sparsekg.ax._trials import Parameters, final_data, transformed

# A category stays one column, and outcomes stay raw so that old readings never change.
_TRANSFORMS = [*registry.Mixed_transforms, Derelativize]
_WIDE = 20_000  # Ax lists every value of an integer parameter; beyond this many, it should round.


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

    def _check(self) -> None:
        self.generator.check_options()
        if (config := self._experiment.optimization_config) is not None:
            check_goal(config)

    def _get_transformed_model_gen_args(self, *positional: Any, **arguments: Any) -> Any:
        digest, config = super()._get_transformed_model_gen_args(*positional, **arguments)
        if config.outcome_constraints is not None:
            weights = constraint_weights(arguments["optimization_config"], self.outcomes)
            config.outcome_constraints = weights, config.outcome_constraints[1]
        return digest, config

    def choices(self, batch: Sequence[Parameters] = (), fixed: Parameters | None = None) -> Choices:
        complete = set.intersection(*self.measured)
        measured = {
            arm: x
            for name, dataset in self.generator.datasets.items()
            for arm, x in zip(self._arms[name], dataset.X, strict=True)
            if arm in complete
        }
        return Choices.of(self._experiment, self, measured, batch, fixed or {})

    def policy(self, choices: Choices, config: Any = None) -> Policy:
        """The decision among `choices`, under a transformed optimisation config or the current."""
        self._check()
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
            self._check()
            # The initial design has no goal, and a relative one may still lack its baseline.
            adapter = copy(self)
            adapter._optimization_config = None
        options: Any = {"choices": choices}
        return adapter.gen(n, model_gen_options=options)

    def _gen(self, *positional: Any, **arguments: Any) -> GenResults:
        choices = (arguments["model_gen_options"] or {}).get("choices")
        if choices is None:  # An analysis is asking, with an acquisition of its own.
            return super()._gen(*positional, **arguments)
        n, config = arguments["n"], arguments["optimization_config"]
        points = []
        for _ in range(n):
            if config is None:
                points.append(choices.initial_point(self.generator.memory.options.seed))
            else:
                points.append(self.policy(choices, config).suggestion())
            choices = choices.after(points[-1])
        return GenResults(self._array_to_observation_features(np.stack(points), None), [1.0] * n)

    def get_training_data(self, filter_in_design: bool = False) -> Any:
        data = super().get_training_data(filter_in_design)
        # While it is being built, the adapter itself asks, and changes the frames it gets.
        return Fold.of(data) if self.outcomes else data

    def _transform_inputs_for_cv(self, cv_training_data: Any, cv_test_points: Any) -> Any:
        # A fold is a subset of the fitted rows, so they are picked out, not transformed again.
        points = transformed(self, (point.parameters for point in cv_test_points))
        return cv_training_data, list(map(ObservationFeatures, points)), None

    def _cross_validate(
        self,
        search_space: Any,
        cv_training_data: Any,
        cv_test_points: Any,
        use_posterior_predictive: bool = False,
    ) -> list[Any]:
        rows = cv_training_data.convert_to_list_of_observations()
        fold = {(row.features.trial_index, row.arm_name) for row in rows}
        kept = {name: torch.tensor([a in fold for a in arms]) for name, arms in self._arms.items()}
        X = self._transform_observation_features(cv_test_points)
        means, covariances = self.generator.held_out(kept, X, use_posterior_predictive)
        return array_to_observation_data(means.numpy(), covariances.numpy(), self.outcomes)


class Generators(registry.GeneratorRegistryBase):
    SPARSE_KG = "SparseKG"


registry.GENERATOR_KEY_TO_GENERATOR_SETUP[Generators.SPARSE_KG.value] = registry.GeneratorSetup(
    adapter_class=SparseKGAdapter,
    generator_class=SparseKGGenerator,
    transforms=_TRANSFORMS,
    not_saved_generator_kwargs=["memory", "objective"],
)


@dataclass
class _Cache:
    """One attribute of a fixed type, which Ax's comparisons and its SQL storage pass over."""

    memory: Memory = field(compare=False)
    sources: tuple[Any, ...] = field(default=(), compare=False)
    state: Any = field(default=None, compare=False)
    adapters: dict[frozenset[str], SparseKGAdapter] = field(default_factory=dict, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty: the adapters hold closures, and are bound to their experiment."""
        return _Cache, (Memory(self.memory.options),)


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
            ranges = experiment.search_space.range_parameters.values()
            wide = any(_WIDE <= parameter.cardinality() < np.inf for parameter in ranges)
            adapter = Generators.SPARSE_KG(
                experiment=experiment,
                data=final_data(experiment, data, metrics),
                memory=cache.memory,
                objective=objective[0] if len(objective) == 1 else None,
                expand_model_space=stored is None,
                transforms=[IntToFloat] * wide + _TRANSFORMS,
                transform_configs={"IntToFloat": {"min_choices": _WIDE}},
            )
            cache.adapters[metrics] = cast(SparseKGAdapter, adapter)
        return cache.adapters[metrics]

    @property
    def _fitted_adapter(self) -> Adapter | None:
        if self.generation_strategy._experiment is None:
            return None
        adapter = self.adapter(tracking=True)
        if min(len({arm for _, arm in arms}) for arms in adapter.measured) > 1:
            return adapter
        # Ax cross-validates any TorchAdapter to find a best point, and fails below two arms.
        plain: Any = registry.Generators.SOBOL(experiment=self.experiment)
        if all(adapter.measured):
            plain.predict = adapter.predict
        return plain

    def _fit(self, experiment: Experiment, data: Data | None = None, **kwargs: Any) -> None:
        """Nothing to do: `adapter` fits."""

    def _gen(
        self, experiment: Any, pending_observations: Any, data: Any, n: int | None, **options: Any
    ) -> GeneratorRun:
        pending: list[ObservationFeatures] = next(iter((pending_observations or {}).values()), [])
        batch = [point.parameters for point in pending if point.trial_index is None]
        adapter, fixed = self.adapter(data), options.get("fixed_features")
        return adapter.suggest(n or 1, adapter.choices(batch, fixed.parameters if fixed else None))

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
