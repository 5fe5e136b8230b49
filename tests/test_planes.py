"""Draws that a plane replaces, against Bayesian linear regression and dense likelihoods."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from botorch_sparsekg import (
    LinearBasis,
    LogSparseKnowledgeGradient,
    SparseAdditiveModel,
    SplineBasis,
)
from botorch_sparsekg._beliefs.evidence import belief
from botorch_sparsekg._beliefs.evidence.planes import plane_of
from botorch_sparsekg.benchmarks._ablation import (
    ImprovementWithoutPlanes,
    WithImprovement,
    WithoutPlanes,
)
from botorch_sparsekg.benchmarks._policies import SparseKG

from .dense import H, dense_noise, prior_covariance

POOL = torch.from_numpy(np.random.default_rng(0).random((200, 12)))
SD = 0.2


def plane(X):
    return 2 * X[:, 0] - 1.5 * X[:, 1] + X[:, 2]


def fitted(truth=plane, rows=range(40), seed=0, basis=None, pool=POOL, **options):
    X = pool[list(rows)]
    y = truth(X) + torch.from_numpy(np.random.default_rng(seed).normal(0, SD, len(X)))
    variance = torch.full((len(X), 1), SD**2, dtype=torch.float64)
    basis = basis or SplineBasis.from_pool(pool)
    return SparseAdditiveModel(X, y[:, None], variance, basis=basis, **options)


def flattened(model):
    pairs = zip(model.belief._states, model.belief._drawn, strict=True)
    return np.array([state is not drawn for state, drawn in pairs])


@settings(max_examples=12, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000), curvature=st.floats(0, 3))
def test_the_draws_that_gain_most_in_dense_likelihood_become_planes(seed, curvature):
    model = fitted(lambda X: plane(X) + curvature * X[:, 0] ** 2, seed=seed)
    y = ((model.train_Y - model.train_Y.mean()) / model.train_Y.std())[:, 0].numpy()

    def fit(state):
        K = prior_covariance(model.basis, model.train_X, *state) + dense_noise(model, state)
        return multivariate_normal(cov=K).logpdf(y)

    gains = np.array([fit(plane_of(H, state)) - fit(state) for state in model.belief._drawn])
    flat = flattened(model)
    assert flat.sum() == min((gains > 0).sum(), 6)
    assert gains[flat].min(initial=np.inf) >= gains[~flat].max() - 1e-6


def test_a_plane_predicts_as_least_squares_does_on_its_features():
    model = fitted()
    at = model.belief.project(POOL[40:])
    assert flattened(model).any()
    for k in np.flatnonzero(flattened(model)):
        A = np.column_stack([np.ones(len(POOL)), POOL[:, model.patterns[k]]])
        hat = A[40:] @ np.linalg.pinv(A[:40])
        errors = SD * np.linalg.norm(hat, axis=1)
        # The prior on the slopes shrinks them a little.
        assert (np.abs(at.mean[k].numpy() - hat @ model.train_Y[:, 0].numpy()) < errors).all()
        np.testing.assert_allclose(at.variance[k].sqrt(), errors, rtol=0.1)


def test_on_a_linear_truth_predictions_are_closer_and_intervals_narrower():
    ratios = []
    for seed in range(8):
        model = fitted(seed=seed)
        both = [m.posterior(POOL) for m in (model, model._with(model.belief.without_planes()))]
        errors = [(each.mean[:, 0] - plane(POOL)).norm() for each in both]
        ratios.append([errors[0] / errors[1], both[0].variance.mean() / both[1].variance.mean()])
    assert (np.mean(ratios, 0) < 0.95).all()


@pytest.mark.parametrize(
    "options",
    [
        {"truth": lambda X: plane(X) + 4 * (X[:, 0] - 0.5) ** 2},
        {"truth": lambda X: plane(X) + 6 * (X[:, 0] - 0.5) * (X[:, 1] - 0.5)},
        {"rows": [*range(19)] * 2},
        {"pool": (8 * (POOL - 1)).exp() * 4},
        {"num_patterns": 1},
        {"basis": LinearBasis(range(12))},
        {"prior_covariance": torch.ones(len(SplineBasis.from_pool(POOL).column_groups))},
    ],
    ids=["curve", "interaction", "few rows", "skewed", "one draw", "linear basis", "own prior"],
)
def test_no_draw_becomes_a_plane(options):
    assert not flattened(fitted(**options)).any()


@pytest.mark.parametrize("alternatives", [50, 200], ids=["as drawn", "with contenders"])
def test_planes_change_neither_the_knowledge_gradient_nor_the_drawn_functions(
    alternatives, monkeypatch
):
    def choices(model):
        values = LogSparseKnowledgeGradient(model, POOL[:alternatives])(POOL[:, None])
        draws = model.belief.draw(8, torch.Generator().manual_seed(0))
        return torch.stack([values, *(draws.evaluate(k, POOL) for k in range(8))])

    model = fitted()
    assert flattened(model).any()
    monkeypatch.setattr(belief, "with_planes", lambda problem, states, fits: states)
    assert torch.equal(choices(model), choices(fitted()))


def test_the_policy_without_planes_measures_the_same_row_with_wider_intervals():
    model = fitted()
    context = {"categorical_features": (), "noise_variance": SD**2, "seed": 0}
    default, without = SparseKG(POOL, **context), WithoutPlanes(POOL, **context)
    for policy in (default, without):
        policy.observe(list(range(40)), model.train_Y[:, 0].tolist())
    assert default.suggest() == without.suggest()
    assert default.predict()[1].mean() < without.predict()[1].mean()


def test_improvement_samples_the_planes_unless_they_are_taken_out():
    context = {"categorical_features": (), "noise_variance": SD**2, "seed": 0}
    seen = []
    for policy in (WithImprovement(POOL, **context), ImprovementWithoutPlanes(POOL, **context)):
        policy.observe(list(range(40)), fitted().train_Y[:, 0].tolist())
        acquisition = policy.acquisition()
        assert isinstance(acquisition, qLogNoisyExpectedImprovement)
        seen.append(flattened(acquisition.model).any())
    assert seen == [True, False]
