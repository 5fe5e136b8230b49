"""Sparse Bayesian learning of the groups' variances, and the start that a chain takes from it."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

from botorch_sparsekg import LinearBasis, SparseAdditiveModel, SplineBasis
from botorch_sparsekg._beliefs.evidence import EvidenceBelief, relevance, starts
from botorch_sparsekg._beliefs.evidence.scales import VARIANCE
from botorch_sparsekg.benchmarks._truths import additive


def belief_of(X, y, noise=None, **options):
    y = torch.from_numpy(y)[:, None]
    noise = None if noise is None else torch.full_like(y, noise)
    return SparseAdditiveModel(torch.from_numpy(X), y, noise, **options).belief


def ten_of_a_hundred(seed, **options):
    rng = np.random.default_rng(seed)
    X = rng.random((65, 100))
    truth = additive(X[:, -10:], rng)
    sd = 0.02 * np.ptp(truth)
    return belief_of(X, truth + sd * rng.normal(size=65), sd**2, **options)


@given(st.integers(0, 10**6), st.integers(1, 20), st.integers(0, 140))
def test_fits_and_freedoms_are_those_of_the_coefficients_posterior(seed, n, m):
    rng = np.random.default_rng(seed)
    columns, y = rng.normal(size=(n, 140)).astype(np.float32), rng.normal(size=n)
    variances, noise = rng.uniform(0.01, 0.5, 140), rng.uniform(0.05, 1, n)
    live = rng.permutation(140) < m
    both = np.array(relevance._fits_and_freedoms(columns, variances * live, y, noise))
    assert not both[:, ~live].any()
    fits, freedoms = both[:, live]

    A, prior = columns[:, live].astype(float), variances[live]
    covariance = np.linalg.inv((A.T / noise) @ A + np.diag(1 / prior))
    assert fits == pytest.approx((covariance @ A.T @ (y / noise)) ** 2 / prior, rel=1e-3, abs=1e-5)
    assert freedoms == pytest.approx(1 - covariance.diagonal() / prior, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_variances_reach_the_peak_that_scipy_finds(seed):
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(4), [1, 6, 3, 2])
    X = rng.normal(size=(30, 12))
    y = X[:, :7] @ rng.normal(size=7) + rng.normal(size=30)
    problem = belief_of(X, y, basis=LinearBasis(labels))._setting.problem
    y, noise, first = problem.outcomes.unknown_mean, rng.uniform(0.05, 0.2, 30), np.full(4, 0.25)
    blocks = np.split(problem.design.columns, problem.design.starts[1:-1])
    kernels = np.stack([block.T @ block / len(block) for block in blocks], -1)

    def loss(variances):
        return -multivariate_normal.logpdf(y, cov=kernels @ variances + np.diag(noise))

    peak = minimize(loss, first, method="SLSQP", bounds=[(0, 5)] * 4, tol=1e-12)
    ours = relevance.relevances(problem.sketch, y, noise, first, 500)
    assert ours == pytest.approx(peak.x, abs=2e-3)


def test_a_group_that_starts_at_zero_or_does_not_vary_gets_no_variance():
    X = np.random.default_rng(0).random((30, 12))
    X[:, 2] = 0.5
    problem = belief_of(X, 0.3 * X[:, 0] + X[:, 1])._setting.problem
    first = (np.arange(12) > 0) / 11
    ours = relevance.relevances(
        problem.sketch, problem.outcomes.unknown_mean, np.full(30, 0.1), first, 20
    )
    assert ours[0] == ours[2] == 0
    assert ours.argmax() == 1


@given(st.integers(0, 10**6), st.integers(1, 60))
def test_a_fifth_of_the_groups_go_in_each_round_until_there_is_one_for_each_row(seed, rows):
    totals = np.random.default_rng(seed).permutation(
        np.r_[np.zeros(9), np.geomspace(1e-6, 0.5, 50)]
    )
    kept = np.count_nonzero(totals >= relevance._floor(totals, rows))
    assert abs(kept - min(max(40, rows), 50)) <= 1


def test_reweighting_finds_ten_features_that_hide_each_other():
    with_it = without = 0
    for seed in range(12):
        belief = ten_of_a_hundred(seed)
        plain = EvidenceBelief(belief.path, replace(belief.options, reweighted=False))
        with_it += int(belief.patterns[:, -10:].double().mean() > 0.9)
        without += int(plain.patterns[:, -10:].double().mean() > 0.9)
    assert with_it >= 9
    assert without <= with_it - 3


def test_the_start_holds_a_favoured_group_that_the_data_do_not_need():
    belief = ten_of_a_hundred(0, beta_counts={3: (9, 1)})
    start = starts.lasso_start(belief.path, belief._setting.problem, reweighted=True)
    assert start.active[0] == 3
    assert len(set(start.active) & set(range(90, 100))) >= 8
    assert np.isfinite(start.own).all()


@pytest.mark.parametrize("noise", [None, 0.0, 1e-2])
def test_a_feature_that_has_hardly_varied_starts_with_a_plausible_variance(noise):
    X = np.random.default_rng(0).random((40, 20))
    y = 2 * X[:, 0] + X[:, 1]
    X[:, 0] = 0.3 + 1e-2 * X[:, 0]
    basis = SplineBasis(torch.tensor([[0.0], [1.0]]).expand(2, 20))
    belief = belief_of(X, y, noise, basis=basis)
    start = starts.lasso_start(belief.path, belief._setting.problem, reweighted=True)
    assert start.active[0] == 0
    assert max(np.abs(start.own).max(), abs(start.shared[VARIANCE])) < 4.5
