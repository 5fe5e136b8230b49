"""The straight lines that the default belief adds for skewed features."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from botorch_sparsekg import SparseAdditiveModel, SplineBasis
from botorch_sparsekg._bases import with_lines

from .dense import dense_noise, prior_covariance


def mixed_pool(seed=0):
    """Features 0 and 2 are skewed, and so are the codes of category 3."""
    rng = np.random.default_rng(seed)
    pool = rng.lognormal(sigma=1.5, size=(200, 4))
    pool[:, 1], pool[:, 3] = rng.random(200), rng.choice([0, 1, 2, 3, 500], 200)
    return torch.from_numpy(pool)


def line(values, pool):
    """Of variance one over the pool, unless that would be steeper than two for a uniform one."""
    return (values - pool.mean()) / max(pool.std(), 0.5 * np.ptp(pool) / 12**0.5)


def fitted(pool, noise, **options):
    basis = SplineBasis.from_pool(pool, categorical_features=[3], **options)
    errors = np.random.default_rng(1).normal(0, noise, 30)
    y = pool[:30, 0] + 3 * pool[:30, 1] + torch.from_numpy(errors)
    return SparseAdditiveModel(pool[:30], y[:, None], basis=basis)


@pytest.mark.parametrize(("order", "features"), [(4, [0, 2]), (2, [0, 2]), ([1, 4, 4, 4], [2])])
def test_only_skewed_numbers_whose_splines_can_slope_get_a_line(order, features):
    basis = SplineBasis.from_pool(mixed_pool(), order=order, categorical_features=[3])
    assert with_lines(basis).column_groups.tolist() == basis.column_groups.tolist() + features


@given(st.integers(0, 100), st.booleans(), st.data())
def test_any_columns_are_the_basis_own_or_standardised_values(seed, tracked, data):
    pool = mixed_pool(seed)
    basis = SplineBasis.from_pool(pool, categorical_features=[3], interactions=[(0, 1)])
    lines = [line(x, x) for x in pool.numpy().T[[0, 2]]]
    expected = np.column_stack([basis(pool) / basis.amplitudes, *lines])[:6]
    m = expected.shape[1]
    columns = data.draw(st.lists(st.integers(0, m - 1) | st.integers(m - 2, m - 1), min_size=1))
    X = pool[:6].view(2, 3, 4).requires_grad_(tracked)
    values = with_lines(basis).unit_columns(X, torch.tensor(columns)).detach()
    np.testing.assert_allclose(values.flatten(0, 1), expected[:, columns], atol=1e-9)


def test_a_pool_that_is_standardised_in_parts_gives_each_feature_its_own_centre_and_spread():
    rng = np.random.default_rng(0)
    pool = torch.from_numpy(rng.lognormal(sigma=rng.uniform(1, 2, 150), size=(4000, 150)))
    basis = with_lines(SplineBasis.from_pool(pool))
    columns, Z = basis(pool), basis.coordinates(pool)
    np.testing.assert_allclose(columns[:, -150:].T, [line(x, x) for x in pool.numpy().T], atol=1e-9)
    np.testing.assert_allclose(torch.cat([columns, Z], 1).mean(0), 0, atol=1e-9)
    spreads = basis._margins.warp(pool, torch.arange(150)).numpy().std(0)
    np.testing.assert_allclose(Z.numpy().std(0), np.minimum(spreads / (0.5 / 12**0.5), 1))


def test_lines_have_true_gradients_and_level_off_beyond_the_pool():
    pool = mixed_pool()[:, :3]
    basis = with_lines(SplineBasis.from_pool(pool))
    X = torch.cat([pool[:2] * 0.99, -pool[:2], 1.2 * basis.bounds[1:]])
    assert torch.autograd.gradcheck(basis, X.requires_grad_())
    edge, far = basis(torch.stack([basis.bounds[1], 1e9 * basis.bounds[1]]))[:, -2:]
    assert ((edge < far) & (far < 2 * edge)).all()


def test_each_patterns_gaussian_equals_dense_conditioning():
    pool = mixed_pool()
    model = fitted(pool, 1.0)
    X, y = torch.cat([model.train_X, pool[30:70]]), model.train_Y[:, 0].numpy()
    lines = {j: line(X[:, j].numpy(), pool[:, j].numpy()) for j in (0, 2)}
    at = model.belief.project(X[30:])
    assert model.patterns[:, 0].all()
    assert not model.belief._gaussians.bends.any()
    for k, state in enumerate(model.belief._states):
        K = prior_covariance(model.basis, X, *state, lines)
        gain = np.linalg.solve(K[:30, :30] + dense_noise(model, state), K[:30, 30:]).T
        np.testing.assert_allclose(at.mean[k], y.mean() + gain @ (y - y.mean()), atol=1e-5)
        covariance = y.var(ddof=1) * (K[30:, 30:] - gain @ K[:30, 30:])
        np.testing.assert_allclose(at.covariance(at)[k], covariance, atol=1e-5)


@pytest.mark.parametrize("interactions", [(), [(0, 1)], "auto"])
def test_a_component_is_straight_up_to_values_that_were_never_measured(interactions):
    pool = mixed_pool()
    pool = pool[(pool[:, 0] > pool[:, 0].max() / 2).double().argsort(stable=True)]
    x = pool[:, 0]
    mean, _ = fitted(pool, 0.05, interactions=interactions).component(0, x)
    assert (mean - (x - x.mean())).abs().max() < 0.1 * x.max()


def test_a_given_prior_speaks_of_the_basis_own_columns():
    pool = mixed_pool()[:, :3]
    basis = SplineBasis.from_pool(pool)
    mean = basis.coefficients_of({0: torch.log})
    prior = {"prior_mean": mean, "prior_covariance": torch.full_like(mean, 1e-12)}
    sure = torch.tensor([[1e9, 1.0]] * 3)
    y = basis(pool) @ mean
    model = SparseAdditiveModel(pool[:20], y[:20, None], basis=basis, beta_counts=sure, **prior)
    np.testing.assert_allclose(model.posterior(pool).mean[:, 0], y, atol=0.02)


@pytest.mark.parametrize(("scale", "n"), [(torch.clone, 24), (torch.log, 30)])
def test_finds_four_features_of_100_that_act_in_their_own_units_or_their_logarithms(scale, n):
    found = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        pool = torch.from_numpy(rng.lognormal(size=(400, 100)))
        truth = scale(pool[:, :4]).sum(1)
        y = (truth / truth.std())[:n, None] + 0.1 * torch.from_numpy(rng.normal(size=(n, 1)))
        basis = SplineBasis.from_pool(pool)
        model = SparseAdditiveModel(pool[:n], y, torch.full_like(y, 0.01), basis=basis)
        found.append(int((model.inclusion_probabilities[:4] > 0.5).sum()))
    assert np.mean(found) >= 3.25
