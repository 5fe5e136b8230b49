"""The BoTorch acquisition functions.

After Li, Liu and Powell, "The Knowledge Gradient Policy Using A Sparse Additive Belief Model".
"""

from dataclasses import replace

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.objective import PosteriorTransform, ScalarizedPosteriorTransform
from botorch.models.model import Model
from torch import Tensor

from botorch_sparsekg._acquisition.lookahead import Lines, Lookahead
from botorch_sparsekg._acquisition.mixtures import as_mixture
from botorch_sparsekg._acquisition.screening import Screened
from botorch_sparsekg._checks import as_count, as_float64, as_rows
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg._rows import row_keys

_MAX_ALTERNATIVES = 2_000_000


class SparseKnowledgeGradient(AcquisitionFunction):
    """The expected rise of the best mean among `alternatives` from one more measurement.

    It is computed exactly for each pattern of a `SparseAdditiveModel` or member of a GP ensemble,
    then averaged by weight. A single GP is one pattern. For batches, `optimize_acqf_discrete`
    chooses greedily through `X_pending`.

    Args:
        model: A `SparseAdditiveModel`, a single-output GP or a GP ensemble.
        alternatives: `M x d`: the set from which the final choice will be made.
        posterior_transform: A `ScalarizedPosteriorTransform`; a negative weight minimises.
        X_pending: `P x d` points whose measurements are under way.
        noise_variance: Of the next measurement, in raw units. By default the model's.
        max_alternatives: Larger pools are screened down to this many, and values become lower
            bounds. By default 1,024, or 4,096 for a stock GP. Pass `M` to stay exact.
    """

    def __init__(
        self,
        model: Model,
        alternatives: Tensor,
        *,
        posterior_transform: PosteriorTransform | None = None,
        X_pending: Tensor | None = None,
        noise_variance: float | Tensor | None = None,
        max_alternatives: int | None = None,
    ) -> None:
        super().__init__(model)
        if hasattr(alternatives, "__len__") and len(alternatives) > _MAX_ALTERNATIVES:
            raise ValueError(
                f"alternatives has {len(alternatives):,} rows, and the limit is "
                f"{_MAX_ALTERNATIVES:,}. Pass a random sample, or filter the pool first."
            )
        width = model.basis.num_features if isinstance(model, SparseAdditiveModel) else None
        self.alternatives = as_rows(alternatives, "alternatives", width)
        self._mixture = as_mixture(model, self.alternatives)
        if noise_variance is not None:
            noise = as_float64(noise_variance, "noise_variance").detach().flatten()
            if len(noise) != 1 or noise < 0:
                raise ValueError("noise_variance must be one number, and not negative.")
            self._mixture = replace(self._mixture, noise=noise.expand_as(self._mixture.weights))
        self.posterior_transform = posterior_transform
        self._scale = _scale(posterior_transform)
        if max_alternatives is None:
            max_alternatives = 1_024 if isinstance(model, SparseAdditiveModel) else 4_096
        self._limit = as_count(max_alternatives, "max_alternatives", 2)
        self.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Value later candidates as if these `P x d` points had been measured first."""
        if X_pending is not None:
            as_rows(X_pending, "X_pending", self.alternatives.shape[1], allow_empty=True)
            X_pending = torch.as_tensor(X_pending).detach().clone()
        self.X_pending: Tensor | None = X_pending  # type: ignore[assignment]
        self._values: Lines | Screened | None = None

    def forward(self, X: Tensor) -> Tensor:
        """`b x 1 x d` candidates to `b` values."""
        return self._log_values(X).exp().to(_dtype(X))

    def _log_values(self, X: Tensor) -> Tensor:
        points, d = as_float64(X, "X"), self.alternatives.shape[1]
        if points.shape[-2:] != (1, d):
            raise ValueError(
                f"X must have shape b x 1 x {d}, not {tuple(points.shape)}. Batches are chosen one "
                "point at a time: use optimize_acqf_discrete, or sequential=True."
            )
        if self._values is None:
            self._values = self._prepare()
        rows = points.reshape(-1, d)
        # A stock model's parameters ask for gradients, which would keep every block in memory.
        with torch.set_grad_enabled(torch.is_grad_enabled() and rows.requires_grad):
            values = self._values.log_values(rows) if len(rows) else rows[:, 0]
        return values.view(points.shape[:-2] or (1,))

    @torch.no_grad()
    def _prepare(self) -> Lines | Screened:
        pending = None if self.X_pending is None else self.X_pending.to(self.alternatives)
        lookahead = Lookahead(self._mixture, self._scale, pending)
        # Equal rows are one line; rounding would set them a hair apart and give the pair a value.
        distinct, keys = self.alternatives, row_keys(self.alternatives)
        first = np.sort(np.unique(keys.numpy(), return_index=True)[1])
        if len(first) < len(distinct):
            distinct, keys = distinct[first], keys[first]
        if len(distinct) <= self._limit:
            return Lines(lookahead, distinct)
        return Screened(lookahead, distinct, keys, self._limit)


class LogSparseKnowledgeGradient(SparseKnowledgeGradient):
    """The logarithm of `SparseKnowledgeGradient`, which still ranks points when that underflows."""

    _log = True

    def forward(self, X: Tensor) -> Tensor:
        """`b x 1 x d` candidates to `b` values."""
        return self._log_values(X).to(_dtype(X))


def _dtype(X: Tensor) -> torch.dtype:
    return X.dtype if isinstance(X, Tensor) and X.is_floating_point() else torch.float64


def _scale(transform: PosteriorTransform | None) -> float:
    if transform is None:
        return 1.0
    weights = transform.weights if isinstance(transform, ScalarizedPosteriorTransform) else None
    if not isinstance(weights, Tensor) or weights.numel() != 1:
        raise ValueError("posterior_transform must be a ScalarizedPosteriorTransform of one weight")
    return float(weights)
