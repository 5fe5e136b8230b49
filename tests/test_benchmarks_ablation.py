"""The policies that `compare` runs with one part of the default taken out."""

import numpy as np
import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement

from botorch_sparsekg.benchmarks._ablation import (
    WithImprovement,
    WithinPatterns,
    WithoutContenders,
    WithoutFamilies,
    WithoutLines,
    WithoutReweighting,
    WithoutWidening,
    WithStrays,
)
from botorch_sparsekg.benchmarks._kernel import sorted_gains
from botorch_sparsekg.benchmarks._policies import SparseKG

NOISE = 0.1


def fitted(policy, correlation, features=12, scale=np.asarray, **options):
    rng = np.random.default_rng(0)
    covariance = correlation + (1 - correlation) * np.eye(features)
    X = torch.from_numpy(scale(rng.multivariate_normal(np.zeros(features), covariance, 80)))
    started = policy(X, categorical_features=(), noise_variance=NOISE, seed=0, **options)
    started.observe(list(range(10)), X[:10, :4].sum(1).tolist())
    return started


@pytest.mark.parametrize(("correlation", "same"), [(0.0, True), (0.7, False)])
def test_taking_out_families_changes_the_belief_only_where_a_pool_has_them(correlation, same):
    default, without = (fitted(p, correlation).predict()[0] for p in (SparseKG, WithoutFamilies))
    assert torch.allclose(default, without) == same


@pytest.mark.parametrize(("scale", "same"), [(np.asarray, True), (np.exp, False)])
def test_taking_out_lines_changes_the_belief_only_where_features_are_skewed(scale, same):
    default, without = (fitted(p, 0.0, scale=scale).predict()[0] for p in (SparseKG, WithoutLines))
    assert torch.equal(default, without) == same


@pytest.mark.parametrize(("features", "same"), [(9, True), (40, False)])
def test_taking_out_reweighting_changes_the_draws_only_among_many_features(features, same):
    policies = [fitted(p, 0.0, features) for p in (SparseKG, WithoutReweighting)]
    for policy in policies:
        policy.observe(list(range(10, 30)), policy.X[10:30, :4].sum(1).tolist())
    default, without = (policy.predict()[0] for policy in policies)
    assert torch.equal(default, without) == same


def test_within_patterns_averages_the_knowledge_gradient_of_each_pattern_alone():
    policy = fitted(WithinPatterns, 0.0, 9)  # Too few features for contenders.
    at = policy.model.belief.project(policy.X)
    slopes = at.covariance(at) / (at.variance + NOISE).sqrt()[..., None]
    gains = [sorted_gains(a.numpy(), b.numpy()) for a, b in zip(at.mean, slopes, strict=True)]
    values = policy.acquisition()(policy.X[:, None]).exp()
    assert values.numpy() == pytest.approx(np.mean(gains, 0), rel=1e-6, abs=1e-12)


def test_with_strays_values_measurements_under_the_patterns_as_drawn():
    many = {"num_patterns": 64}
    default, drawn = (fitted(p, 0.0, 100, model=many) for p in (SparseKG, WithStrays))
    patterns = default.model.patterns
    assert default.model.belief.for_choosing(default.X).patterns.sum() < patterns.sum()
    assert torch.equal(drawn.model.belief.for_choosing(drawn.X).patterns, patterns)


@pytest.mark.parametrize(("correlation", "same"), [(0.0, False), (0.7, True)])
def test_taking_out_contenders_changes_values_only_among_independent_features(correlation, same):
    policies = (fitted(p, correlation, 100) for p in (SparseKG, WithoutContenders))
    default, without = (p.acquisition()(p.X[:, None]) for p in policies)
    assert torch.allclose(default, without) == same


def test_taking_out_the_widening_narrows_what_improvement_sees_and_keeps_the_means():
    policies = [fitted(p, 0.7) for p in (WithImprovement, WithoutWidening)]
    assert all(isinstance(p.acquisition(), qLogNoisyExpectedImprovement) for p in policies)
    (means, wide), (same, narrow) = (p.predict() for p in policies)
    assert torch.equal(means, same)
    assert (wide >= narrow).all()
    assert (wide > narrow).any()
