"""The sparse additive models behind the interface that Ax's predictions and analyses expect."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import torch
from ax.core.parameter import Parameter
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.generator import BoTorchGenerator
from ax.generators.torch.botorch_modular.surrogate import SurrogateSpec
from ax.generators.torch.botorch_modular.utils import ModelConfig, fit_botorch_model
from botorch.models.model import Model
from botorch.posteriors import Posterior
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.ax._features import Features, PoolFeatures, SpaceFeatures
from botorch_sparsekg.ax._fits import Fits, Readings, moments, weighted_sum
from botorch_sparsekg.ax._options import Options
from botorch_sparsekg.ax._pool import Pool


class Memory:
    """What a strategy carries from one fit to the next. It only saves time, so is not stored."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.pool: Pool | None = None
        self._source: Any = None

    @property
    def repeats(self) -> bool:
        return self.options.repeats and (self.pool is None or self.pool.stored["repeats"])

    def fits(self, digest: SearchSpaceDigest, parameters: Mapping[str, Parameter]) -> Fits:
        """The models so far, or a new start if the features have changed."""
        source = self.pool.encoding if self.pool else repr((digest, parameters))
        if source != self._source:
            pool = self.pool
            features = PoolFeatures(pool.encoding) if pool else SpaceFeatures(digest, parameters)
            self._fits, self._source = Fits(self.options, features), source
        return self._fits


class MetricModel(Model):
    """One metric's model in Ax's coordinates, fitted when it is first asked something."""

    def __init__(self, fitted: Callable[[], SparseAdditiveModel], features: Features) -> None:
        super().__init__()
        self.fitted, self.features = cache(fitted), features
        # Ax's sensitivity analysis reads the device from a parameter.
        self.anchor = torch.nn.Parameter(torch.zeros((), dtype=torch.float64), requires_grad=False)

    @classmethod
    def construct_inputs(cls, training_data: SupervisedDataset, **options: Any) -> dict[str, Any]:
        return options["inputs"](training_data)

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Any = None,
    ) -> Posterior:
        return self.fitted().posterior(
            self.features(X),
            observation_noise=observation_noise,
            posterior_transform=posterior_transform,
        )


fit_botorch_model.register(MetricModel)(lambda model, **_: None)


class SparseKGGenerator(BoTorchGenerator):
    """Holds one model for each metric.

    Args:
        memory: The models of earlier fits.
        objective: The objective's metric, if it has only one.
    """

    def __init__(self, memory: Memory, objective: str | None) -> None:
        config = ModelConfig(MetricModel, input_transform_classes=None, name="SparseAdditiveModel")
        super().__init__(surrogate_spec=SurrogateSpec(model_configs=[config]))
        self.memory, self.objective = memory, objective

    def fit(
        self,
        datasets: Sequence[SupervisedDataset],
        search_space_digest: SearchSpaceDigest,
        candidate_metadata: Any = None,
        state_dict: Any = None,
        refit: bool = True,
        **inputs: Any,
    ) -> None:
        self.datasets = {dataset.outcome_names[0]: dataset for dataset in datasets}
        self.fits = self.memory.fits(search_space_digest, inputs["parameters"])
        self._digest = search_space_digest
        self.model = cache(self._model)

        def model_inputs(dataset: SupervisedDataset) -> dict[str, Any]:
            name = dataset.outcome_names[0]
            return {"fitted": lambda: self.model(name), "features": self.fits.features}

        if datasets:
            # Ax deep-copies these options, and a plain function is its own copy.
            super().fit(datasets, search_space_digest, inputs=model_inputs)

    def check_options(self) -> None:
        """Raise now, not after the initial trials have been spent, if the options do not fit."""
        if self.objective is None and (given := self.memory.options.in_outcome_units):
            raise ValueError(f"{given[0]} is in one metric's units, so it needs a plain objective.")
        self.fits.arguments  # noqa: B018
        if self.memory.pool and any(c.name == self.objective for c in self.fits.features.columns):
            warnings.warn(
                f"The objective {self.objective!r} is also a feature of the pool. If that column "
                "holds the outcome, drop it or pass it to configure_pool's ignore.",
                stacklevel=2,
            )

    def _model(self, metric: str) -> SparseAdditiveModel:
        data = Readings.of(self.datasets[metric])
        return self.fits.model(metric, data, objective=metric == self.objective)

    def objective_model(self, weights: Tensor) -> tuple[SparseAdditiveModel, float]:
        """A model of the objective with these weights on the metrics, and a sign to maximise."""
        terms = {name: w for name, w in zip(self.datasets, weights.tolist(), strict=True) if w}
        if len(terms) == 1:
            ((name, weight),) = terms.items()
            return self.model(name), 1.0 if weight > 0 else -1.0
        data = weighted_sum([(w, Readings.of(self.datasets[name])) for name, w in terms.items()])
        return self.fits.model(tuple(terms.items()), data, objective=False), 1.0

    def held_out(
        self, kept: Mapping[str, Tensor], X: Tensor, observation_noise: bool
    ) -> tuple[Tensor, Tensor]:
        """Means and covariances at `X` from the `kept` rows of each metric alone.

        As in Ax's default, the structure found in all the data is not searched for again.
        """
        features, predictions = self.fits.features, []
        for name, dataset in self.datasets.items():
            data = Readings.of(dataset)[kept[name]]
            model = self.model(name)._reconditioned(features(data.X), data.Y, data.Yvar)
            predictions.append(torch.stack(moments(model, features(X), observation_noise)))
        means, variances = torch.stack(predictions, -1)
        return means, variances.diag_embed()

    @property
    def search_space_digest(self) -> SearchSpaceDigest:
        """The space as Ax's sensitivity analysis should sample it.

        It draws whole numbers for discrete parameters, and signs ordered ones by their slope.
        """
        digest = self._digest
        if self.memory.pool:
            return replace(digest, ordinal_features=[], categorical_features=[0])
        whole = {
            j for j, levels in digest.discrete_choices.items() if not any(v % 1 for v in levels)
        }
        return replace(digest, ordinal_features=sorted(whole.intersection(digest.ordinal_features)))
