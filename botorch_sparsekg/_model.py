"""The BoTorch model.

After Li, Liu and Powell, "The Knowledge Gradient Policy Using A Sparse Additive Belief Model".
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import partial
from typing import Any, Literal, Self

import torch
from botorch.acquisition.objective import PosteriorTransform
from botorch.models.model import Model
from botorch.posteriors import Posterior
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Belief
from botorch_sparsekg._beliefs.evidence import EvidenceBelief
from botorch_sparsekg._beliefs.fusion import FusionBelief
from botorch_sparsekg._beliefs.lasso_path import Penalty
from botorch_sparsekg._beliefs.prior import Prior
from botorch_sparsekg._checks import as_count, as_float64
from botorch_sparsekg._inputs import check_size, default_basis, observations
from botorch_sparsekg._posterior import mixture_posterior

_TRAIN_NAMES = ("train_X", "train_Y", "train_Yvar")


class SparseAdditiveModel(Model):
    """A weighted mixture of sparse additive models, fitted on construction, in raw units.

    Args:
        train_X: `n x d` features; `n` may be zero.
        train_Y: `n x 1` outcomes.
        train_Yvar: `n x 1` noise variances. NaN entries, or all if omitted, are inferred.
        basis: A `SplineBasis` or `LinearBasis`. By default, splines over the range of the data,
            rebuilt as the data grows; `SplineBasis.from_pool` is better when there is a pool.
        update: `"evidence"`, or `"fusion"` for the update as the paper prints it.
        seed: With the data, this decides the belief.
        prior_mean: `m` means of the coefficients of `basis(X)`, given that their group is in.
        prior_covariance: Their covariance: `m x m`, `m` variances or one variance.
        beta_counts: Times in and times out (the paper's xi and eta): one pair, `p x 2`, or a
            mapping from some groups to pairs. `{3: (99, 1)}` says that group 3 surely matters.
        penalty: The Lasso's (the paper's lambda): a number, a sequence with one for each
            observation, or a function of their count.
        num_patterns: How many patterns to keep (the paper's K).
        warm_start: For fusion: how many of the first rows are past data, to be solved at once.
        subgradient_bounds: For fusion: the paper's C_min and C_max.
        input_transform: Ignored, since the basis scales the features. Ax passes one.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        basis: Basis | None = None,
        update: Literal["evidence", "fusion"] = "evidence",
        seed: int = 0,
        prior_mean: Tensor | None = None,
        prior_covariance: Tensor | float | None = None,
        beta_counts: Tensor | Sequence[Any] | Mapping[Any, Sequence[float]] | None = None,
        penalty: Penalty = None,
        num_patterns: int | None = None,
        warm_start: int = 0,
        subgradient_bounds: tuple[float, float] | None = None,
        input_transform: Any = None,
    ) -> None:
        super().__init__()
        if basis is not None and not isinstance(basis, Basis):
            raise TypeError(
                f"basis must be a SplineBasis or LinearBasis, not {type(basis).__name__}."
            )
        if basis is None and not (prior_mean is None and prior_covariance is None):
            raise ValueError("prior_mean and prior_covariance need the basis that they refer to.")
        width = None if basis is None else basis.num_features
        data = observations(train_X, train_Y, train_Yvar, _TRAIN_NAMES, width)
        self._follows_data = basis is None
        self.basis = default_basis(data.X) if basis is None else basis
        check_size(len(data), self.basis)

        options: dict[str, Any] = {
            "prior": Prior.checked(self.basis, prior_mean, prior_covariance, beta_counts),
            "penalty": penalty,
            "num_patterns": None
            if num_patterns is None
            else as_count(num_patterns, "num_patterns", 1),
            "seed": as_count(seed, "seed"),
        }
        self._fit: Callable[..., Belief]
        if update == "fusion":
            if isinstance(basis, SplineBasis) and basis.finds_interactions:
                raise ValueError("interactions='auto' needs update='evidence'.")
            options["warm_start"] = as_count(warm_start, "warm_start")
            self._fit = partial(FusionBelief.fit, subgradient_bounds=subgradient_bounds, **options)
        elif update != "evidence":
            raise ValueError(f"update must be 'evidence' or 'fusion', not {update!r}.")
        elif warm_start or subgradient_bounds is not None:
            raise ValueError("warm_start and subgradient_bounds need update='fusion'.")
        else:
            self._fit = partial(EvidenceBelief.fit, **options)
        self.belief: Belief = self._fit(basis=self.basis, data=data)
        # Ax's analyses read the dtype and device of a model from its first parameter.
        self._anchor = torch.nn.Parameter(torch.zeros((), dtype=torch.float64), requires_grad=False)

    @property
    def num_outputs(self) -> int:
        return 1

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def train_X(self) -> Tensor:
        """`n x d`."""
        return self.belief.data.X.clone()

    @property
    def train_Y(self) -> Tensor:
        """`n x 1`."""
        return self.belief.data.y[:, None].clone()

    @property
    def train_Yvar(self) -> Tensor:
        """`n x 1`, with NaN where the noise is inferred."""
        return self.belief.data.variance[:, None].clone()

    @property
    def groups(self) -> tuple[tuple[int, ...], ...]:
        """The features of each of the `p` groups: features in order, then interactions."""
        return self.belief.groups

    @property
    def inclusion_probabilities(self) -> Tensor:
        """`p`: the probability that each group matters."""
        return self.belief.inclusion_probabilities.clone()

    @property
    def patterns(self) -> Tensor:
        """`K x p`: which groups are in each kept pattern. A pattern can recur with other scales."""
        return self.belief.patterns.clone()

    @property
    def pattern_weights(self) -> Tensor:
        """`K` weights that sum to one."""
        return self.belief.weights.clone()

    @property
    def noise_variance(self) -> Tensor:
        """Expected of the next measurement: typical of the given and inferred variances."""
        return self.belief.weights @ self.belief.noise_variance

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: PosteriorTransform | None = None,
    ) -> Posterior:
        """The Gaussian with the mixture's mean and covariance at `... x q x d` points.

        Where the fit rests on its kernel terms, variances beyond the noise's are widened.
        `observation_noise` is `True` to add `noise_variance`, or `... x q x 1` variances.
        """
        points, d = as_float64(X, "X"), self.basis.num_features
        if points.ndim < 2 or points.shape[-1] != d:
            raise ValueError(f"X must have shape ... x q x {d}, not {tuple(points.shape)}.")
        if output_indices is not None and list(output_indices) != [0]:
            raise ValueError(f"output_indices must be [0] for one output, not {output_indices}.")
        noise = self.noise_variance if observation_noise is True else None
        if isinstance(observation_noise, Tensor):
            noise = as_float64(observation_noise, "observation_noise").squeeze(-1)
            if (noise < 0).any():
                raise ValueError("observation_noise holds a negative variance.")
        dtype = X.dtype if isinstance(X, Tensor) and X.is_floating_point() else torch.float64
        posterior = mixture_posterior(self.belief, points, noise, dtype)
        return posterior if posterior_transform is None else posterior_transform(posterior)

    def condition_on_observations(  # type: ignore[override]
        self, X: Tensor, Y: Tensor, noise: Tensor | None = None
    ) -> Self:
        """A new model, after one homotopy step for each new row and one update of the belief.

        Args:
            X: `q x d` features.
            Y: `q x 1` outcomes.
            noise: `q x 1` noise variances. NaN entries, or all if omitted, are inferred.
        """
        new = observations(X, Y, noise, ("X", "Y", "noise"), self.basis.num_features)
        check_size(len(self.belief.data) + len(new), self.basis)
        if not self._follows_data:
            return self._with(self.belief.updated(new))
        data = self.belief.data + new
        basis = default_basis(data.X)
        model = self._with(self._fit(basis=basis, data=data))
        model.basis = basis
        return model

    def component(self, features: int | Sequence[int], values: Tensor) -> tuple[Tensor, Tensor]:
        """Mean and standard deviation, each `N`, of one feature's or one interaction's effect.

        The effect is centred, in the outcome's units, and averaged over all patterns.

        Args:
            features: One feature, or the features of an interaction.
            values: `N` values of the feature, or `N x len(features)`.
        """
        chosen = tuple(
            as_count(j, "features") for j in torch.as_tensor(features).flatten().tolist()
        )
        if not chosen or max(chosen) >= self.basis.num_features or len(set(chosen)) < len(chosen):
            raise ValueError(f"features must be distinct and below {self.basis.num_features}.")
        grid = as_float64(values, "values").detach()
        grid = grid[:, None] if grid.ndim == 1 else grid
        if grid.ndim != 2 or grid.shape[1] != len(chosen):
            raise ValueError(f"values must have shape N x {len(chosen)}, not {tuple(grid.shape)}.")
        means, variances = self.belief.component(chosen, grid)
        mean = self.belief.weights @ means
        return mean, (self.belief.weights @ (variances + (means - mean) ** 2)).sqrt()

    def _reconditioned(self, X: Tensor, Y: Tensor, Yvar: Tensor | None) -> Self:
        """The same patterns fitted to other data: a quick model for cross-validation."""
        data = observations(X, Y, Yvar, _TRAIN_NAMES, self.basis.num_features)
        return self._with(self.belief.reconditioned(data))

    def _with(self, belief: Belief) -> Self:
        model = copy(self)
        model.belief = belief
        return model
