"""What the belief takes from the way a pool's rows cluster."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.vq import kmeans2

from botorch_sparsekg import SparseAdditiveModel, SplineBasis
from botorch_sparsekg._bases.families import _dependence, _k_means
from botorch_sparsekg._beliefs.evidence import effects


def markers(seed, rows=200, d=150):
    """Binary rows that each keep most of one of six parents, and that parent's number."""
    rng = np.random.default_rng(seed)
    parents = rng.integers(0, 6, rows)
    flipped = (rng.random((6, d)) < 0.4)[parents] ^ (rng.random((rows, d)) < 0.15)
    return torch.from_numpy(flipped).double(), parents


def scores(pool, X):
    basis = SplineBasis.from_pool(pool)
    return basis.families(basis.coordinates(X))


@given(st.integers(0, 999), st.sampled_from([64, 300]), st.sampled_from([1, 3, 40, 600]))
def test_independent_features_have_no_families_even_if_they_outnumber_rows(seed, rows, d):
    pool = torch.from_numpy(np.random.default_rng(seed).random((rows, d)))
    assert SplineBasis.from_pool(pool).families is None


@pytest.mark.parametrize("correlation", [0.0, 0.1, 0.5])
def test_dependence_is_the_off_diagonal_share_of_the_true_covariance(correlation):
    covariance = correlation + (1 - correlation) * np.eye(50)
    Z = np.random.default_rng(0).multivariate_normal(np.zeros(50), covariance, 2_000)
    share = 1 - 50 / (covariance**2).sum()
    assert _dependence(torch.from_numpy(Z)) == pytest.approx(share, abs=0.03)


def test_centres_are_scipys():
    Z = np.random.default_rng(0).normal(size=(300, 4))
    centres, sizes, variances = _k_means(torch.from_numpy(Z), 7)
    theirs, labels = kmeans2(Z, Z[:7].copy(), iter=6, minit="matrix")
    np.testing.assert_allclose(centres, theirs)
    np.testing.assert_allclose(sizes, np.bincount(labels))
    np.testing.assert_allclose(variances, [Z[labels == k].var(0).sum() for k in range(7)])


def test_scores_are_centred_with_unit_variance_and_agree_within_a_family():
    pool, parents = markers(0)
    ours = scores(pool, pool)
    np.testing.assert_allclose(ours.mean(0), 0, atol=1e-10)
    assert ours.square().sum(1).mean() == pytest.approx(1)
    products, related = (ours @ ours.T).numpy(), parents[:, None] == parents
    assert products[related].min() > products[~related].max()


@given(st.integers(0, 999))
def test_scores_do_not_depend_on_the_order_of_rows_or_on_units(seed):
    pool, rng = markers(seed, 80, 30)[0], np.random.default_rng(seed)
    other = pool * torch.from_numpy(10 ** rng.uniform(-3, 3, 30)) + 7
    first, second = scores(pool, pool), scores(other[rng.permutation(80)], other)
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-6)


def test_a_pool_of_mostly_one_row_and_points_far_outside_get_finite_scores():
    pool = markers(0)[0]
    pool = torch.cat([pool[:70], pool[:1].expand(3_000, -1)])
    assert scores(pool, torch.cat([pool[:70], 1e6 * pool[:5]])).norm(dim=1).max() < 10


def test_a_rare_value_is_as_far_from_the_usual_one_as_a_common_value_is():
    pool = (torch.arange(100)[:, None] < torch.tensor([2, 50])).double()
    basis = SplineBasis.from_pool(pool)
    Z = basis.coordinates(pool)
    assert (Z[0] - Z[-1]).tolist() == pytest.approx([2, 2])
    assert basis.spread**2 == pytest.approx(4 * 0.02 * 0.98 + 1)


def test_a_component_is_the_mean_averaged_over_the_other_features():
    rng = np.random.default_rng(0)
    pool = torch.from_numpy(rng.normal(size=(100, 1)) + 0.5 * rng.normal(size=(100, 30)))
    y = pool[:15].mean(1, keepdim=True) + torch.from_numpy(0.1 * rng.normal(size=(15, 1)))
    model = SparseAdditiveModel(pool[:15], y, basis=SplineBasis.from_pool(pool))
    assert model.basis.families is not None
    values = model.basis.reference[:, 3]
    X = effects._reference(model.basis).repeat(len(values), 1, 1)
    X[..., 3] = values[:, None]
    curve = model.posterior(X).mean.mean((1, 2))
    ours = model.component(3, values)[0]
    np.testing.assert_allclose(ours - ours.mean(), curve - curve.mean(), atol=1e-8)
