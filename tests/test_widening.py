"""Predictions are less sure than the mixture where the kernel terms carry the fit."""

import numpy as np
import pytest
import torch

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis

MEASURED = 30


def rough(X):
    return -(X[:, 0] - X[:, 1]).abs().sqrt() * (X[:, 2] + 0.2)


def additive(X):
    return X[:, 0] + torch.sin(3 * X[:, 1])


def fitted(truth, seed=0, noise=0.01, basis=SplineBasis.from_pool, **options):
    rng = np.random.default_rng(seed)
    pool = torch.from_numpy(rng.random((300, 3)))
    X = pool[:MEASURED]
    Y = (truth(X) + noise * torch.from_numpy(rng.normal(size=MEASURED)))[:, None]
    variance = torch.full_like(Y, noise**2)
    return pool, SparseAdditiveModel(X, Y, variance, basis=basis(pool), **options)


def variances(model, X):
    """The posterior's, and the mixture's by the law of total variance."""
    at, weights = model.belief.project(X), model.pattern_weights
    mixture = weights @ (at.variance + (at.mean - weights @ at.mean) ** 2)
    return model.posterior(X).variance[:, 0], mixture


@pytest.mark.parametrize("seed", range(3))
def test_only_rows_that_were_not_measured_are_widened(seed):
    pool, model = fitted(rough, seed)
    posterior, mixture = variances(model, pool)
    ratios = posterior / mixture
    np.testing.assert_allclose(ratios[:MEASURED], 1, rtol=0.01)
    assert ratios[MEASURED:].median() > 1.3
    assert ratios.max() <= 1.7


def test_a_fit_that_the_splines_explain_is_hardly_widened():
    pool, model = fitted(additive)
    posterior, mixture = variances(model, 1.5 * pool)
    assert mixture.max() > 3 * model.noise_variance
    assert (posterior / mixture).max() < 1.1


@pytest.mark.parametrize(
    "options", [{"update": "fusion"}, {"basis": lambda _: LinearBasis([0, 1, 2])}]
)
def test_a_model_without_kernel_terms_is_not_widened(options):
    pool, model = fitted(rough, noise=0.001, **options)
    np.testing.assert_allclose(*variances(model, pool), rtol=1e-6)


def test_gradients_stay_finite_at_rows_measured_without_noise():
    pool, model = fitted(rough, noise=0.0)
    X = pool[:40, None].clone().requires_grad_()
    model.posterior(X).variance.sum().backward()
    assert X.grad.isfinite().all()
    assert X.grad[MEASURED:].any()
