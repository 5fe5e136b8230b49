"""The evidence update against dense algebra that shares no code with it but the basis."""

import itertools

import numpy as np
import pytest
import torch
from scipy.special import betaln, logsumexp
from scipy.stats import multivariate_normal, norm, qmc
from torch.nn.functional import pad

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.evidence import scales
from botorch_sparsekg._beliefs.evidence.belief import EvidenceBelief
from botorch_sparsekg._beliefs.evidence.likelihood import factorize
from botorch_sparsekg._beliefs.evidence.proposals import addition_scores
from botorch_sparsekg._beliefs.evidence.search import Options
from botorch_sparsekg._beliefs.lasso_path import LassoPath
from botorch_sparsekg._beliefs.prior import Prior

from .dense import H, dense_noise, lognormal, prior_covariance


def mixed_data():
    """Repeats with known, unknown and mixed noise, an interaction and a category."""
    rng = np.random.default_rng(0)
    pool = rng.random((40, 5))
    pool[:, 4] = rng.integers(0, 3, 40)
    pool = torch.from_numpy(pool)
    X = pool[[*range(20), 0, 0, 1, 1, 2, 3]]
    y = 50 + 30 * X[:, 0] * X[:, 1] + 4 * (X[:, 4] == 1) + torch.from_numpy(rng.normal(size=26))
    variance = torch.from_numpy(rng.uniform(0.5, 2, 26))
    variance[::2] = torch.nan
    basis = SplineBasis.from_pool(pool, categorical_features=[4])
    return pool, SparseAdditiveModel(X, y[:, None], variance[:, None], basis=basis)


def related_data():
    """Rows in three families, each with an outcome of its own."""
    rng = np.random.default_rng(0)
    family = rng.integers(0, 3, 80)
    pool = torch.from_numpy(rng.normal(size=(3, 12))[family] + 0.5 * rng.normal(size=(80, 12)))
    y = 5 * pool[:20, 0] * pool[:20, 1] + torch.from_numpy(family[:20] + rng.normal(size=20))
    basis = SplineBasis.from_pool(pool)
    assert basis.families is not None
    return pool[:40], SparseAdditiveModel(pool[:20], y[:, None], basis=basis)


@pytest.mark.parametrize("data", [mixed_data, related_data])
def test_each_patterns_gaussian_and_their_mixture_equal_dense_conditioning(data):
    pool, model = data()
    X, y = model.train_X, model.train_Y[:, 0].numpy()
    n, means, covariances = len(X), [], []
    for state in model.belief._states:
        K = prior_covariance(model.basis, torch.cat([X, pool]), *state)
        gain = np.linalg.solve(K[:n, :n] + dense_noise(model, state), K[:n, n:]).T
        means.append(y.mean() + gain @ (y - y.mean()))
        covariances.append(y.var(ddof=1) * (K[n:, n:] - gain @ K[:n, n:]))
    assert model.belief._gaussians.joint.any()
    at = model.belief.project(pool)
    np.testing.assert_allclose(at.mean, means, atol=1e-5)
    np.testing.assert_allclose(at.covariance(at), covariances, atol=1e-5)
    np.testing.assert_allclose(at.variance, np.diagonal(covariances, 0, 1, 2), atol=1e-5)

    posterior = model.posterior(pool).distribution
    mixture = np.mean(covariances, 0) + np.cov(np.transpose(means), ddof=0)
    np.testing.assert_allclose(posterior.mean, np.mean(means, 0), atol=1e-5)
    variance, noise = np.diag(mixture), model.noise_variance.item()
    widened = variance + model.belief.widening * np.maximum(variance - noise, 0)
    assert (widened > 1.1 * variance).any()
    stretch = np.diag(np.sqrt(widened / variance))
    np.testing.assert_allclose(posterior.covariance_matrix, stretch @ mixture @ stretch, atol=1e-5)


@pytest.mark.parametrize("rows", [slice(0, 1), slice(15, 40)])
@pytest.mark.parametrize("columns", [1, 30])
@pytest.mark.parametrize("data", [mixed_data, related_data])
def test_covariances_are_the_same_with_gradients_in_batches_and_without_either(data, rows, columns):
    pool, model = data()
    project, left, right = model.belief.project, pool[rows], pool[:columns]
    plus = left @ right.T
    plain = project(left).covariance(project(right), plus)
    tracked = project(left.clone().requires_grad_()).covariance(project(right), plus)
    batched = project(left.expand(2, -1, -1)).covariance(project(right), plus)
    assert tracked.requires_grad
    np.testing.assert_allclose(tracked.detach(), plain, atol=1e-8)
    np.testing.assert_allclose(batched[1], plain, atol=1e-8)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("count", [1, 64, 65, 150])
@pytest.mark.parametrize("data", [mixed_data, related_data])
def test_a_symmetric_covariance_equals_the_one_filled_in_whole(data, count, threads, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    pool, model = data()
    X = pool[np.random.default_rng(0).integers(len(pool), size=count)]
    at, plus = model.belief.project(X), X @ X.T
    whole = at.covariance(model.belief.project(X), plus)
    np.testing.assert_allclose(at.covariance(at, plus), whole, atol=1e-8)


@pytest.mark.parametrize("data", [mixed_data, related_data])
def test_likelihood_of_merged_repeats_equals_that_of_all_rows_up_to_a_constant(data):
    _, model = data()
    y = ((model.train_Y - model.train_Y.mean()) / model.train_Y.std())[:, 0].numpy()
    gaps = []
    for state in model.belief._states:
        K = prior_covariance(model.basis, model.train_X, *state) + dense_noise(model, state)
        ours = factorize(model.belief._setting.problem, state)[0]
        gaps.append(ours - multivariate_normal(cov=K).logpdf(y))
    assert np.ptp(gaps) < 1e-5


@pytest.mark.parametrize("constants", [0, 2])
def test_pattern_weights_equal_full_enumeration(constants):
    rng = np.random.default_rng(1)
    X = torch.from_numpy(rng.random((10, 3)))
    y = 2 * X[:, 0] + 1.5 * X[:, 1] ** 2 + torch.from_numpy(0.4 * rng.normal(size=10))
    bounds = torch.tensor([[0.0] * 3, [1.0] * 3])
    basis = SplineBasis(bounds)
    standard = ((y - y.mean()) / y.std()).numpy()

    # Groups 0 and 1 share a Beta rate; group 2 has counts of its own. Scales are integrated by QMC.
    latents = norm.ppf(qmc.Sobol(16, seed=0).random(1024))
    patterns, log_weights = list(itertools.product([False, True], repeat=3)), []
    for pattern in patterns:
        active, likelihoods = np.flatnonzero(pattern), []
        for u in latents:
            K = prior_covariance(basis, X, active, u[7:].reshape(3, 3)[active], u[:7])
            K = K + lognormal(H.noise, u[scales.NOISE]) * np.eye(10)
            likelihoods.append(
                -(np.linalg.slogdet(K)[1] + standard @ np.linalg.solve(K, standard)) / 2
            )
        inside, a = sum(pattern[:2]), H.concentration
        log_prior = betaln(a + inside, a + 2 - inside) + np.log(0.3 if pattern[2] else 0.7)
        log_weights.append(log_prior + logsumexp(likelihoods))
    expected = np.exp(log_weights - logsumexp(log_weights))
    assert (expected > 0.05).sum() >= 4

    # Features that never vary are in no pattern, and leave the weights as they are.
    X, bounds = (pad(values, (0, constants)) for values in (X, bounds))
    basis, patterns = SplineBasis(bounds), np.pad(patterns, [(0, 0), (0, constants)])
    data = Observations(X, y, torch.full_like(y, torch.nan))
    options = Options(Prior.checked(basis, None, None, {2: (3, 7)}), 0, 10_000, sweeps=20_000)
    belief = EvidenceBelief(LassoPath.fit(basis, data, None), options)
    found = [belief.weights[(belief.patterns == torch.tensor(p)).all(1)].sum() for p in patterns]
    np.testing.assert_allclose(found, expected, atol=0.025)
    np.testing.assert_allclose(belief.inclusion_probabilities, expected @ patterns, atol=0.025)


def test_proposal_scores_equal_the_gain_in_likelihood_for_small_groups():
    rng = np.random.default_rng(2)
    X = torch.from_numpy(rng.normal(size=(25, 12)))
    y = X[:, :1] + torch.from_numpy(rng.normal(size=(25, 1)))
    belief = SparseAdditiveModel(
        X, y, basis=LinearBasis([0] * 4 + [1] * 3 + [2, 3, 4, 4, 4])
    ).belief
    problem, shared = belief._setting.problem, np.zeros(scales.SHARED)

    def state(*groups):
        return scales.State(np.array(groups), np.zeros((len(groups), scales.OWN)), shared)

    base, factor, whitened = factorize(problem, state(4))
    scores = addition_scores(problem, shared, np.zeros(scales.OWN), factor, whitened)
    gains = [factorize(problem, state(4, group))[0] - base for group in range(4)]
    np.testing.assert_allclose(scores[:4], gains, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("full", [False, True])
def test_given_prior_gives_bayesian_linear_regression(full):
    rng = np.random.default_rng(3)
    X, root, mean = rng.normal(3, 2, (9, 4)), rng.normal(size=(4, 4)), rng.normal(size=4)
    covariance = root @ root.T + np.eye(4) if full else np.diag([1.0, 2, 3, 4])
    y, new = X @ (mean + root[0]) + rng.normal(size=9), rng.normal(3, 2, (5, 4))
    model = SparseAdditiveModel(
        torch.tensor(X),
        torch.tensor(y)[:, None],
        torch.ones(9, 1),
        basis=LinearBasis([1, 0, 1, 0]),
        prior_mean=torch.tensor(mean),
        prior_covariance=torch.tensor(covariance if full else np.diag(covariance)),
        beta_counts=(1e9, 1),
    )
    centred, at = X - X.mean(0), model.belief.project(torch.tensor(new))
    for state, ours in zip(model.belief._states, at.mean, strict=True):
        noise = 1 + lognormal(H.residual, state.shared[scales.RESIDUAL]) * y.var(ddof=1)
        precision = np.linalg.inv(covariance) + centred.T @ centred / noise
        slopes = np.linalg.solve(
            precision, np.linalg.solve(covariance, mean) + centred.T @ y / noise
        )
        np.testing.assert_allclose(ours, y.mean() + (new - X.mean(0)) @ slopes, atol=1e-5)
