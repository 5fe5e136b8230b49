"""Estimation error against n, under the conditions of the paper's two theorems.

Rows are random, so the design is well conditioned. The theorems hold for `n` up to a constant
times the warm start, so the first half of the rows is the warm start. The error is taken over the
groups that the Lasso selected at every step after it.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, LinearBasis, SplineBasis
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.benchmarks._paper.policies import penalty_schedule, posterior_means
from botorch_sparsekg.benchmarks._paper.problems import COMPONENTS, linear_coefficients

_FEATURES = 20
_CURVES = {features[0]: curve for features, curve in COMPONENTS.items() if len(features) == 1}


def _fit(
    basis: Basis, X: Tensor, truth: Tensor, noise_sd: float, rng: np.random.Generator
) -> tuple[SparseAdditiveModel, list[int]]:
    n = len(X)
    Y = (truth + torch.from_numpy(rng.normal(0, noise_sd, n)))[:, None]
    model = SparseAdditiveModel(
        X,
        Y,
        torch.full_like(Y, noise_sd**2),
        basis=basis,
        update="fusion",
        penalty=penalty_schedule(basis, noise_sd, 1.0, n),
        warm_start=n // 2,
        num_patterns=1,
    )
    updates = n - n // 2 + 1
    always = (model.inclusion_probabilities * (updates + 2)).round() == updates + 1
    return model, always.nonzero()[:, 0].tolist()


def coefficient_error(n: int, seed: int) -> tuple[float, int]:
    """Theorem 1, on the sparse linear problem: the squared error, and how many groups it covers."""
    rng = np.random.default_rng([seed, 3])
    coefficients = torch.from_numpy(linear_coefficients(rng))
    X = torch.from_numpy(rng.standard_normal((n, 100)))
    basis = LinearBasis(torch.arange(100) // 10)
    model, groups = _fit(basis, X, X @ coefficients, 1.0, rng)
    means = posterior_means(model, torch.cat([torch.zeros(1, 100), torch.eye(100)]).double())
    errors = (means[1:] - means[0] - coefficients).view(10, 10)
    return float(errors[groups].square().sum()), len(groups)


def function_error(n: int, seed: int) -> tuple[float, int]:
    """Theorem 2, on the three curves of the ANOVA problem, with `3 n^(1/6)` B-splines each."""
    rng = np.random.default_rng([seed, 4])
    X = torch.from_numpy(rng.random((n, _FEATURES)))
    knots = max(round(3 * math.pow(n, 1 / 6)) - 4, 0)
    basis = SplineBasis(torch.tensor([[0.0], [1.0]]).repeat(1, _FEATURES), knots=knots)
    truth = torch.stack([curve(X[:, j]) for j, curve in _CURVES.items()]).sum(0)
    model, groups = _fit(basis, X, truth, 0.3, rng)
    grid, error = (torch.arange(200).double() + 0.5) / 200, 0.0
    for j in groups:
        curve = _CURVES.get(j, torch.zeros_like)(grid)
        error += float((model.component(j, grid)[0] - curve + curve.mean()).square().mean())
    return error, len(groups)


def errors(theorem: int, sizes: Sequence[int], seed: int) -> dict[str, list[float]]:
    found = [(coefficient_error if theorem == 1 else function_error)(n, seed) for n in sizes]
    return {"error": [error for error, _ in found], "groups": [groups for _, groups in found]}
