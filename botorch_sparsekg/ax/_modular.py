"""The model and the acquisition in Ax's own modular generator. Importing this registers them."""

from collections.abc import Sequence
from typing import Any

import torch
from ax.adapter.transforms.one_hot import OH_PARAM_INFIX
from ax.core.search_space import SearchSpaceDigest
from ax.exceptions.core import UnsupportedError
from ax.generators.torch.botorch_modular.surrogate import submodel_input_constructor
from ax.generators.torch.botorch_modular.utils import ModelConfig, fit_botorch_model
from ax.storage.botorch_modular_registry import register_acquisition_function, register_model
from botorch.acquisition.input_constructors import acqf_input_constructor
from botorch.models.model import Model
from botorch.utils.datasets import SupervisedDataset
from botorch.utils.sampling import draw_sobol_samples
from torch import Tensor

from botorch_sparsekg._acquisition import LogSparseKnowledgeGradient, SparseKnowledgeGradient
from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._model import SparseAdditiveModel

_BASIS_OPTIONS = ("order", "knots", "interactions")


@submodel_input_constructor.register(SparseAdditiveModel)
def _model_inputs(
    botorch_model_class: type[Model],
    model_config: ModelConfig,
    dataset: SupervisedDataset,
    search_space_digest: SearchSpaceDigest,
    surrogate: Any,
) -> dict[str, Any]:
    """Splines over the search space. The basis does the scaling, so no transform is passed."""
    options = dict(model_config.model_options)
    if "basis" not in options:
        digest = search_space_digest
        flags = [OH_PARAM_INFIX in name for name in digest.feature_names]
        shape: dict[str, Any] = {
            "order": [2 if flag else 4 for flag in flags],
            "knots": [0 if flag else 4 for flag in flags],
            "categorical_features": digest.categorical_features,
        }
        shape |= {name: options.pop(name) for name in _BASIS_OPTIONS if name in options}
        options["basis"] = SplineBasis(torch.tensor(digest.bounds, dtype=torch.float64).T, **shape)
    return {"train_X": dataset.X, "train_Y": dataset.Y, "train_Yvar": dataset.Yvar, **options}


@acqf_input_constructor(SparseKnowledgeGradient, LogSparseKnowledgeGradient)
def _acquisition_inputs(
    model: Model,
    bounds: Sequence[tuple[float, float]],
    X_baseline: Tensor | None = None,
    X_pending: Tensor | None = None,
    posterior_transform: Any = None,
    constraints: Any = None,
    alternatives: Tensor | None = None,
    noise_variance: float | None = None,
    max_alternatives: int | None = None,
) -> dict[str, Any]:
    """By default the alternatives are the measured points and 256 that fill the bounds."""
    if constraints or model.num_outputs > 1:
        raise UnsupportedError(
            "SparseKnowledgeGradient values one metric without outcome constraints. "
            "sparse_kg_strategy() serves constraints, several objectives and weighted sums."
        )
    if alternatives is None:
        measured = torch.zeros(0, len(bounds)) if X_baseline is None else X_baseline
        box = torch.tensor(bounds, dtype=torch.float64).T
        filling = draw_sobol_samples(box, n=256, q=1, seed=len(measured))[:, 0]
        alternatives = torch.cat([measured.to(box), filling])
    return {
        "model": model,
        "alternatives": alternatives,
        "posterior_transform": posterior_transform,
        "X_pending": X_pending,
        "noise_variance": noise_variance,
        "max_alternatives": max_alternatives,
    }


fit_botorch_model.register(SparseAdditiveModel)(lambda model, **_: None)  # fitted when built
register_model(SparseAdditiveModel)
register_acquisition_function(SparseKnowledgeGradient)
register_acquisition_function(LogSparseKnowledgeGradient)
