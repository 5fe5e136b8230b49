"""The policies under comparison: ours, random search, and BoTorch's GPs with qLogNEI."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, qLogNoisyExpectedImprovement
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.additive_gp import OrthogonalAdditiveGP
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.model import Model
from botorch.optim import optimize_acqf_discrete
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from gpytorch.mlls import ExactMarginalLogLikelihood
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

import botorch_sparsekg

T = TypeVar("T")


class Policy:
    """One run of a policy over the rows of `X`. A policy never sees the truth.

    Args:
        X: `M x d` alternatives.
        categorical_features: The columns of `X` that hold category codes.
        noise_variance: The variance of a measurement, or None when it is not given.
        seed: The source of the policy's own randomness.
    """

    failed_fits = 0

    def __init__(
        self,
        X: Tensor,
        *,
        categorical_features: Sequence[int],
        noise_variance: float | None,
        seed: int,
    ) -> None:
        self.X = X
        self.categorical_features = tuple(categorical_features)
        self.noise_variance = noise_variance
        self.seed = seed
        self.rows: list[int] = []
        self.values: list[float] = []

    def observe(self, rows: Sequence[int], values: Sequence[float]) -> None:
        """Take in new measurements."""
        self.rows += rows
        self.values += values
        self.update(len(rows))

    def update(self, count: int) -> None:
        """Bring the belief up to date with the last `count` measurements."""

    def suggest(self) -> int:
        """The row to measure next."""
        raise NotImplementedError

    def predict(self) -> tuple[Tensor, Tensor | None]:
        """Each alternative's estimated value, and its standard deviation where there is one."""
        raise NotImplementedError

    def features(self) -> set[int] | None:
        """The features believed to matter, where the policy says."""
        return None

    def data(self, count: int) -> tuple[Tensor, Tensor, Tensor | None]:
        """The last `count` measurements as BoTorch's `X`, `Y` and `Yvar`."""
        Y = self.X.new_tensor(self.values[-count:]).unsqueeze(-1)
        Yvar = None if self.noise_variance is None else torch.full_like(Y, self.noise_variance)
        return self.X[self.rows[-count:]], Y, Yvar


PolicyFactory = Callable[..., Policy]


class RandomSearch(Policy):
    """Measures rows in a random order, and picks the best observed mean."""

    def suggest(self) -> int:
        counts = np.bincount(self.rows, minlength=len(self.X))
        rng = np.random.default_rng([self.seed, len(self.rows)])
        return int(rng.choice(np.flatnonzero(counts == counts.min())))

    def predict(self) -> tuple[Tensor, None]:
        means = self.X.new_full((len(self.X),), -torch.inf)
        rows, values = torch.tensor(self.rows), self.X.new_tensor(self.values)
        return means.scatter_reduce(0, rows, values, "mean", include_self=False), None


class ModelPolicy(Policy):
    """Maximises an acquisition, by default qLogNEI, over all rows, and picks by posterior mean."""

    model: Model
    max_batch_size = 2048

    def acquisition(self) -> AcquisitionFunction:
        return qLogNoisyExpectedImprovement(self.model, self.X[sorted(set(self.rows))])

    def suggest(self) -> int:
        x, _ = optimize_acqf_discrete(
            self.acquisition(), q=1, choices=self.X, max_batch_size=self.max_batch_size
        )
        return int((x == self.X).all(dim=-1).nonzero()[0])

    @torch.no_grad()
    def predict(self) -> tuple[Tensor, Tensor]:
        means, variances = [], []
        for block in self.X.split(512):  # A GP forms each block's whole covariance.
            posterior: Any = self.model.posterior(block)
            mixture = isinstance(posterior, GaussianMixturePosterior)
            means.append(posterior.mixture_mean if mixture else posterior.mean)
            variances.append(posterior.mixture_variance if mixture else posterior.variance)
        return torch.cat(means).squeeze(-1), torch.cat(variances).squeeze(-1).clamp_min(0).sqrt()


class SparseKG(ModelPolicy):
    """The sparse additive model with its knowledge gradient.

    Args:
        basis: Options for `SplineBasis.from_pool`.
        model: Options for `SparseAdditiveModel`.
        acquisition: Options for `LogSparseKnowledgeGradient`.
    """

    model: "botorch_sparsekg.SparseAdditiveModel"

    def __init__(
        self,
        X: Tensor,
        *,
        basis: dict[str, Any] | None = None,
        model: dict[str, Any] | None = None,
        acquisition: dict[str, Any] | None = None,
        **context: Any,
    ) -> None:
        super().__init__(X, **context)
        self._model_options, self._acquisition_options = model or {}, acquisition or {}
        self._basis = botorch_sparsekg.SplineBasis.from_pool(
            X, categorical_features=self.categorical_features, **(basis or {})
        )

    def update(self, count: int) -> None:
        X, Y, Yvar = self.data(count)
        if count == len(self.rows):
            self.model = botorch_sparsekg.SparseAdditiveModel(
                X, Y, Yvar, basis=self._basis, seed=self.seed, **self._model_options
            )
        else:
            self.model = self.model.condition_on_observations(X, Y, noise=Yvar)

    def acquisition(self) -> AcquisitionFunction:
        return botorch_sparsekg.LogSparseKnowledgeGradient(
            self.model, self.X, **self._acquisition_options
        )

    def features(self) -> set[int]:
        included = (self.model.inclusion_probabilities > 0.5).nonzero().flatten().tolist()
        return {feature for group in included for feature in self.model.groups[group]}


def unit_cube(X: Tensor, categorical_features: Sequence[int]) -> Tensor:
    """`X` as Ax hands it to a GP: categories one-hot, numbers in [0, 1], constants dropped."""
    columns = []
    for feature, x in enumerate(X.T):
        levels = x.unique()
        if len(levels) > 2 and feature in categorical_features:
            columns += [(x == level).to(X) for level in levels]
        elif len(levels) > 1:
            columns.append((x - levels[0]) / (levels[-1] - levels[0]))
    return torch.stack(columns, dim=-1)


class GaussianProcess(ModelPolicy):
    """A GP refitted at each step, with qLogNEI, all at BoTorch's defaults.

    After a fit that fails, or whose posterior cannot be formed, it takes that step with the GP's
    initial hyperparameters.
    """

    # The same choice as with BoTorch's 2,048, and faster: each candidate copies the training set.
    max_batch_size = 100

    def __init__(self, X: Tensor, *, model: Callable[..., SingleTaskGP], **context: Any) -> None:
        super().__init__(unit_cube(X, context["categorical_features"]), **context)
        self._build = model

    def update(self, count: int) -> None:
        self.model = model = self._unfitted()
        try:
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        except (ModelFittingError, NanError, NotPSDError):
            self._give_up_fit()

    def suggest(self) -> int:
        return self._fitted_or_not(super().suggest)

    def predict(self) -> tuple[Tensor, Tensor]:
        return self._fitted_or_not(super().predict)

    def _unfitted(self) -> SingleTaskGP:
        return self._build(*self.data(len(self.rows)))

    def _give_up_fit(self) -> None:
        self.failed_fits += 1
        self.model = self._unfitted().eval()

    def _fitted_or_not(self, use: Callable[[], T]) -> T:
        try:
            return use()
        except (NanError, NotPSDError):
            self._give_up_fit()
            return use()


def _additive_gp(X: Tensor, Y: Tensor, Yvar: Tensor | None) -> OrthogonalAdditiveGP:
    """This model takes no `train_Yvar`, so known noise goes in through its likelihood."""
    likelihood = None if Yvar is None else SingleTaskGP(X, Y, Yvar).likelihood
    return OrthogonalAdditiveGP(X, Y, likelihood=likelihood)


GP_PEERS: dict[str, PolicyFactory] = {
    "gp": partial(GaussianProcess, model=SingleTaskGP),
    "map-saas": partial(GaussianProcess, model=EnsembleMapSaasSingleTaskGP),
    "additive-gp": partial(GaussianProcess, model=_additive_gp),
}
POLICIES: dict[str, PolicyFactory] = {"sparsekg": SparseKG, "random": RandomSearch, **GP_PEERS}


def named_policies(names: Sequence[str]) -> dict[str, PolicyFactory]:
    """The factories of the policies called `names`."""
    names = [names] if isinstance(names, str) else list(names)
    if not names or not set(names) <= set(POLICIES):
        raise ValueError(f"policies must be one or more of {list(POLICIES)}, not {names}.")
    return {name: POLICIES[name] for name in names}
