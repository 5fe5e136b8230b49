import itertools
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from torch.testing import assert_close

from botorch_sparsekg import GroupLassoHomotopy, LinearBasis, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.fusion import FusionBelief
from botorch_sparsekg._beliefs.fusion_measurement import estimate_precision, subgradient_covariance
from botorch_sparsekg._beliefs.fusion_patterns import best_patterns
from botorch_sparsekg._beliefs.prior import Prior

inv = np.linalg.inv
GROUPS = np.array([0, 0, 1, 1, 2, 2, 3, 3])
LINEAR = LinearBasis(GROUPS)


def splines(d, **options):
    return SplineBasis(torch.tensor([[0.0] * d, [1.0] * d]), **options)


def observe(n, d=8, noise=0.01, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.random((n, d))
    y = 5 + 3 * X[:, 0] - 2 * X[:, 1] + 2 * X[:, 4] + 0.1 * rng.normal(size=n)
    return Observations(*map(torch.tensor, (X, y, np.resize(noise, n))))


def fit(data, basis=LINEAR, mean=None, covariance=None, counts=None, **options):
    defaults = dict.fromkeys(["penalty", "num_patterns", "subgradient_bounds"])
    options = defaults | {"seed": 0, "warm_start": 0} | options
    prior = Prior.checked(basis, mean, covariance, counts)
    return FusionBelief.fit(basis, data, prior=prior, **options)


def moments(belief):
    mean, root, spread = belief.coefficients.marginal(np.arange(len(belief.basis.column_groups)))
    return mean, root @ root.T + np.diag(spread**2)


def prediction(belief, X):
    return belief.weights @ belief.project(X).mean


def correlated_prior():
    rng = np.random.default_rng(1)
    root = rng.normal(size=(8, 12))
    return rng.normal(size=8), root @ root.T


@pytest.mark.parametrize("dense", [False, True])
def test_each_step_is_the_printed_update_on_the_lasso_support(dense):
    mean, covariance = correlated_prior()
    data, schedule = observe(30), np.linspace(0.3, 0.9, 30)
    # Equal bounds fix the subgradient's covariance, which leaves nothing random.
    options = {"penalty": schedule, "subgradient_bounds": (0.2, 0.2)}
    belief = fit(data[:12], LINEAR, mean, covariance if dense else covariance.diagonal(), **options)
    for n in range(13, 31):
        (mean, covariance), counts = moments(belief), belief.counts
        belief = belief.updated(data[n - 1 : n])
        X, penalty = data.X[:n].numpy(), schedule[n - 1]
        lasso = GroupLassoHomotopy.from_data(GROUPS, X, data.y[:n], penalty=penalty, intercept=True)
        S = np.isin(GROUPS, lasso.active_groups)
        assert 0 < S.sum() < 8
        M = inv((X - X.mean(0))[:, S].T @ (X - X.mean(0))[:, S])
        lasso_precision = inv(M * 0.01 + penalty**2 * 0.2 * M @ M)
        precision = inv(covariance[S][:, S])
        block = inv(precision + lasso_precision)
        centre = block @ (precision @ mean[S] + lasso_precision @ lasso.coefficients.numpy()[S])

        new_mean, new_covariance = moments(belief)
        assert new_covariance[S][:, S] == pytest.approx(block, rel=1e-6)
        assert new_mean[S] == pytest.approx(centre, rel=1e-6)
        assert (belief.counts - counts).tolist() == [[1, 0] if s else [0, 1] for s in S[::2]]
        # The other coefficients keep their distribution given those on the support.
        slope = covariance[~S][:, S] @ precision
        assert new_mean[~S] == pytest.approx(mean[~S] + slope @ (centre - mean[S]), rel=1e-5)
        assert new_covariance[~S][:, S] == pytest.approx(slope @ block, rel=1e-5, abs=1e-10)


def test_subgradients_are_drawn_from_the_belief_before_the_step():
    data, options = observe(20), {"penalty": 0.5, "warm_start": 20}
    # So sure of each group's largest coefficient, the prior leaves the subgradient no variance.
    sure = fit(data, LINEAR, [9, 1] * 4, 0.01, subgradient_bounds=(0.03, 1), **options)
    floor = fit(data, LINEAR, [9, 1] * 4, 0.01, subgradient_bounds=(0.03, 0.03), **options)
    unsure = fit(data, LINEAR, None, 0.01, subgradient_bounds=(0.03, 1), **options)
    assert moments(sure)[1] == pytest.approx(moments(floor)[1])
    assert unsure.coefficients.precision.trace() < 0.5 * floor.coefficients.precision.trace()


def test_subgradient_covariance_matches_its_closed_form_and_is_clipped():
    draws = np.random.default_rng(0).normal([0, 1, 0, 0], [1, 1, 1, 1e-9], size=(100_000, 4))
    groups = np.array([0, 1, 0, 0])
    exact = np.diag([0.5, 1 - (2 * norm.cdf(1) - 1) ** 2, 0.5, 0])
    assert subgradient_covariance(draws, groups, (1e-9, 9)) == pytest.approx(exact, abs=0.01)
    clipped = subgradient_covariance(draws[:4], groups, (0.1, 0.4))
    assert np.linalg.eigvalsh(clipped)[[0, -1]] == pytest.approx([0.1, 0.4])


@given(st.integers(0, 1000), st.integers(1, 9), st.floats(0.1, 3))
def test_the_estimates_precision_is_the_limit_of_a_vanishing_ridge(seed, n, penalty):
    rng = np.random.default_rng(seed)
    X, noise, root = rng.normal(size=(n, 4)), rng.random(n), rng.normal(size=(4, 9))
    M = inv(X.T @ X + 1e-5 * np.eye(4))
    covariance = M @ X.T @ np.diag(noise) @ X @ M + penalty**2 * M @ root @ root.T @ M
    precision = estimate_precision(X, noise, penalty, root @ root.T)
    assert np.linalg.norm(precision - inv(covariance)) < 1e-2 * np.linalg.norm(precision)


@given(st.lists(st.sampled_from([0.02, 0.3, 0.5, 0.7, 0.85]), min_size=1, max_size=8), st.data())
def test_the_best_patterns_are_those_found_by_enumeration(probabilities, data):
    p, count = np.array(probabilities), data.draw(st.integers(1, 40))
    patterns, weights = best_patterns(np.log(p / (1 - p)), count, np.random.default_rng(0))
    everything = np.array(list(itertools.product([False, True], repeat=len(p))))
    best = np.sort(np.where(everything, p, 1 - p).prod(1))[::-1][:count]
    assert len(np.unique(patterns, axis=0)) == len(best)
    assert np.where(patterns, p, 1 - p).prod(1) == pytest.approx(best)
    assert weights == pytest.approx(best / best.sum())


@pytest.mark.parametrize("n", [0, 2, 15])
def test_each_pattern_projects_its_own_block_of_the_gaussian(n):
    data, X = observe(n), observe(6, seed=1).X.view(2, 3, 8)
    belief = fit(data, LINEAR, np.arange(8), 2.0, penalty=0.3, num_patterns=16)
    mean, covariance = map(torch.tensor, moments(belief))
    level, spread, centre = (data.y.mean(), 0.01 / n, data.X.mean(0)) if n else (0, 1, 0)
    here, there = belief.project(X), belief.project(X[0, :2])
    for k, pattern in enumerate(belief.patterns):
        design = (X - centre) * pattern[GROUPS]
        joint = design @ covariance @ design.mT + spread
        assert_close(here.mean[:, k], level + design @ mean)
        assert_close(here.variance[:, k], joint.diagonal(dim1=1, dim2=2))
        assert_close(here.covariance(here)[:, k], joint)
        assert_close(here.covariance(there)[:, k], design @ covariance @ design[0, :2].T + spread)
    assert torch.autograd.gradcheck(lambda x: belief.project(x).variance, X[0].requires_grad_())


@pytest.mark.parametrize("warm_start", [0, 5, 40])
@pytest.mark.parametrize("basis", [LINEAR, splines(8, interactions=[(0, 1)])])
def test_fitting_all_rows_equals_updating_row_by_row(basis, warm_start):
    data = observe(14, noise=[np.nan, 0.01])
    belief = fit(data[:0], basis, warm_start=warm_start)
    for n in range(14):
        belief.updated(observe(1, seed=9))  # A discarded branch must leave no trace.
        belief = pickle.loads(pickle.dumps(belief.updated(data[n : n + 1])))
    whole = fit(data, basis, warm_start=warm_start)
    assert torch.equal(belief.patterns, whole.patterns)
    assert_close(belief.project(data.X).mean, whole.project(data.X).mean)
    assert_close(belief.project(data.X).variance, whole.project(data.X).variance)
    assert belief.lasso.homotopy.steps == max(14 - warm_start, 0)
    assert belief.counts.sum(1).tolist() == [2 + min(15 - min(warm_start, 14), 14)] * len(
        basis.groups
    )


def test_an_empty_support_moves_only_the_counts():
    mean, covariance = correlated_prior()
    belief = fit(observe(6), LINEAR, mean, covariance, {2: (9, 1)}, penalty=1e6)
    assert moments(belief)[0] == pytest.approx(mean)
    assert moments(belief)[1] == pytest.approx(covariance)
    assert belief.inclusion_probabilities.tolist() == pytest.approx([1 / 8, 1 / 8, 9 / 16, 1 / 8])


@pytest.mark.parametrize("noise", [0.01, 0.0, np.nan, [0.0, np.nan, 0.02]])
@pytest.mark.parametrize("penalty", [None, 0.0])
def test_the_covariance_stays_positive_definite_with_few_and_repeated_rows(noise, penalty):
    data = observe(5, noise=noise)[torch.arange(30) % 5]
    belief = fit(data, splines(8), penalty=penalty)
    assert np.linalg.eigvalsh(moments(belief)[1])[0] > 0
    assert (belief.project(data.X).variance > 0).all()
    assert (prediction(belief, data.X) - data.y).std() < 0.7 * data.y.std()


@pytest.mark.parametrize("noise", [0.01, np.nan])
def test_defaults_find_the_features_and_their_curves(noise):
    belief = fit(observe(120, d=20, noise=noise), splines(20), warm_start=40)
    found = belief.inclusion_probabilities > 0.5
    assert found[[0, 1, 4]].all()
    assert found.sum() <= 4
    values = torch.linspace(0.1, 0.9, 9).double()[:, None]
    mean, variance = belief.component((0,), values)
    assert_close(mean[0], 2.4 * (values[:, 0] - 0.5), atol=0.25, rtol=0)  # 3, shrunk by the Lasso
    assert (variance[0] > 0).all()
    assert not belief.component((2,), values)[0][0].any()
    assert 0.005 < belief.noise_variance[0] < 0.15


@pytest.mark.parametrize("basis", [LINEAR, splines(8)])
def test_defaults_follow_the_units_of_the_outcomes(basis):
    data = observe(20, noise=[np.nan, 0.01])
    scaled = Observations(data.X, 1e-6 * data.y - 1e-3, 1e-12 * data.variance)
    expected = prediction(fit(data, basis), data.X)
    assert_close(1e6 * (prediction(fit(scaled, basis), data.X) + 1e-3), expected, atol=1e-4, rtol=0)


def test_constant_outcomes_and_a_constant_feature_are_harmless():
    X = observe(6, d=5).X
    X[:, 2] = 1.0
    belief = fit(Observations(X, X[:, 2] * 7, X[:, 2] * np.nan), SplineBasis.from_pool(X))
    assert_close(prediction(belief, X), X[:, 2] * 7)
    assert belief.inclusion_probabilities[2] == 0
    assert not belief.patterns[:, 2].any()


def test_only_groups_that_were_selected_get_a_block_of_the_covariance():
    data = observe(8, d=3000)
    belief = fit(data, splines(3000))
    assert len(belief.coefficients.precision) == 7 * (belief.counts[:, 0] > 1).sum() < 500
    assert fit(data[:0], belief.basis).project(data.X).variance.isfinite().all()


def test_draws_have_the_mixtures_mean_and_spread():
    belief, X = fit(observe(6), penalty=0.2), observe(2, seed=3).X
    draws = belief.draw(3000, torch.Generator().manual_seed(0))
    gaps = torch.stack([draws.evaluate(i, X) for i in range(3000)]).diff()
    projection, contrast = belief.project(X), torch.tensor([-1.0, 1.0]).double()
    means, variances = (
        projection.mean @ contrast,
        projection.covariance(projection) @ contrast @ contrast,
    )
    mean = belief.weights @ means
    spread = (belief.weights @ (variances + (means - mean) ** 2)).sqrt()
    assert abs(gaps.mean() - mean) < 0.1 * spread
    assert abs(gaps.std() / spread - 1) < 0.1
    assert_close(
        draws.features.double().mean(0),
        (belief.weights @ belief.patterns.double())[GROUPS],
        atol=0.05,
        rtol=0,
    )


def test_reconditioning_keeps_the_patterns_and_forgets_the_data():
    belief, other = fit(observe(30)), observe(30, seed=2)
    flipped = belief.reconditioned(Observations(other.X, -other.y, other.variance))
    assert torch.equal(flipped.patterns, belief.patterns)
    assert (prediction(flipped, other.X) + other.y).abs().mean() < 0.5


@pytest.mark.parametrize("bounds", [(0, 1), (2, 1), 1, (1, np.inf)])
def test_bad_subgradient_bounds_are_named(bounds):
    with pytest.raises(ValueError, match="subgradient_bounds"):
        fit(observe(3), subgradient_bounds=bounds)
