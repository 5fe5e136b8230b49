import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from botorch_sparsekg import LinearBasis, SplineBasis
from botorch_sparsekg._bases.blocks import spline_space
from botorch_sparsekg._rows import row_keys


def uniform(rows, d, seed=0):
    return torch.from_numpy(np.random.default_rng(seed).random((rows, d)))


def cube(d):
    return torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.float64)


def scipy_design(u, order, knots):
    sequence = np.r_[np.zeros(order - 1), np.linspace(0, 1, knots + 2), np.ones(order - 1)]
    return BSpline.design_matrix(u, sequence, order - 1).toarray()


def unexplained(design, target):
    design = np.c_[np.ones(len(design)), design]
    target = np.asarray(target)
    return np.abs(design @ np.linalg.lstsq(design, target)[0] - target).max()


@given(st.integers(1, 8), st.integers(0, 12))
def test_columns_span_scipys_bsplines(order, knots):
    u = np.r_[0.0, 1.0, np.random.default_rng(order).random(200)]
    ours, theirs = (
        spline_space(order, knots).modes(torch.from_numpy(u)),
        scipy_design(u, order, knots),
    )
    assert ours.shape[1] + 1 == theirs.shape[1]
    assert unexplained(ours, theirs) < 1e-10


@given(st.integers(1, 8), st.integers(0, 12))
def test_columns_are_the_same_with_and_without_gradients_even_beyond_the_bounds(order, knots):
    rng = np.random.default_rng(order)
    kinds = [
        rng.random(80),
        rng.exponential(size=80) ** 3,
        *rng.integers(0, [[2], [3], [4]], (3, 80)),
    ]
    pool = torch.from_numpy(np.c_[np.transpose(kinds), np.ones(80)])
    basis = SplineBasis.from_pool(pool, order=order, knots=knots, categorical_features=[3])
    X = torch.stack([pool, 3 * pool - 1]).transpose(0, 1)
    columns = torch.from_numpy(rng.integers(len(basis.column_groups), size=30))
    tracked = basis.unit_columns(X.clone().requires_grad_(), columns).detach()
    np.testing.assert_allclose(basis.unit_columns(X, columns), tracked, atol=1e-9)
    tracked = basis.coordinates(X.clone().requires_grad_()).detach()
    np.testing.assert_allclose(basis.coordinates(X), tracked, atol=1e-9)


def test_many_rows_have_the_same_columns_and_keys_on_three_threads(monkeypatch):
    basis, X = SplineBasis.from_pool(uniform(100, 140), knots=0), uniform(4001, 140, seed=1)
    columns = torch.arange(len(basis.column_groups))
    tracked = basis.unit_columns(X.clone().requires_grad_(), columns).detach()
    keys = torch.cat([row_keys(part) for part in X.split(100)])
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    np.testing.assert_allclose(basis.unit_columns(X, columns), tracked, atol=1e-9)
    assert torch.equal(row_keys(X), keys)


def test_coordinates_are_standard_scores_after_the_curve_of_a_skewed_feature():
    pool = uniform(300, 3).numpy()
    pool[:, 0], pool[:, 1], pool[:, 2] = 1e9 + pool[:, 0], np.exp(9 * pool[:, 1]), pool[:, 2] > 0.9
    basis = SplineBasis.from_pool(torch.from_numpy(pool))
    warp, u = basis._margins.warp, (pool - pool.min(0)) / np.ptp(pool, axis=0)
    assert (warp.sharpness > 0).tolist() == [False, True, False]
    u[:, 1] = np.arcsinh((u[:, 1] - float(warp.centre[1])) * float(warp.sharpness[1]))
    expected = (u - u.mean(0)) / np.r_[u.std(0)[:2], 0.5]
    np.testing.assert_allclose(basis.coordinates(torch.from_numpy(pool)), expected, atol=1e-12)


@given(st.integers(1, 6), st.integers(1, 8))
def test_block_spans_the_spline_space_centred_with_unit_variance(order, knots):
    u = (np.arange(20_000) + 0.5) / 20_000
    basis = SplineBasis(torch.tensor([[-3.0], [5.0]]), order=order, knots=knots)
    design = basis(torch.from_numpy(8 * u - 3)[:, None]).numpy()
    assert design.shape[1] == order + knots - 1
    assert unexplained(design, scipy_design(u, order, knots)) < 1e-8
    assert np.abs(design.mean(0)).max() < 1e-3
    assert design.var(0).sum() == pytest.approx(1, abs=1e-3)


def test_gradients_are_right_inside_and_outside_the_bounds():
    pool = uniform(50, 3)
    pool[:, 1] = (8 * pool[:, 1]).exp()
    basis = SplineBasis.from_pool(pool, interactions=[(0, 1)])
    X = torch.cat([pool[:3] * 0.99, pool[:3] * 3 - 1]).view(2, 3, 3).requires_grad_()
    assert torch.autograd.gradcheck(basis, X)


def test_outside_the_bounds_is_continuous_and_bounded():
    basis = SplineBasis(cube(1))
    at = basis(torch.tensor([[1.0], [1.0 + 1e-9], [1e6], [-1e6]], dtype=torch.float64))
    torch.testing.assert_close(at[0], at[1], atol=1e-6, rtol=0)
    assert at.abs().max() < 15


def test_sizes_adapt_to_constant_two_valued_few_valued_and_categorical_columns():
    pool = uniform(300, 5)
    pool[:, 0] = 7.0
    pool[:, 1] = (pool[:, 1] > 0.7) * 10.0
    pool[:, 2:4] = (pool[:, 2:4] * torch.tensor([3, 12])).floor()
    basis = SplineBasis.from_pool(pool, categorical_features=[3])
    assert torch.bincount(basis.column_groups).tolist() == [0, 1, 2, 11, 7]
    design = basis(pool)
    assert design.mean(0).abs().max() < 1e-12
    assert unexplained(design[:, basis.column_groups == 3], np.eye(12)[pool[:, 3].long()]) < 1e-10


def test_all_categories_are_equally_far_apart():
    basis = SplineBasis(torch.tensor([[2.0], [6.0]]), categorical_features=[0])
    distances = torch.pdist(basis(torch.arange(2.0, 7.0)[:, None]))
    torch.testing.assert_close(distances, distances[:1].expand(10))


def test_skewed_column_resolves_the_bulk_of_its_values():
    logs = torch.from_numpy(np.random.default_rng(0).normal(size=(500, 1)) * 2)
    pool, truth = logs.exp(), torch.tanh(logs[:, 0] / 2)
    adapted = SplineBasis.from_pool(pool)
    assert unexplained(adapted(pool), truth) < 0.3 * unexplained(
        SplineBasis(adapted.bounds)(pool), truth
    )


def test_interactions_hold_no_main_effect():
    axis = torch.linspace(0, 1, 9, dtype=torch.float64)
    pool = torch.cartesian_prod(axis, axis**2, axis)
    basis = SplineBasis.from_pool(pool, interactions=[(0, 1), (0, 1, 2)], knots=[1, 2, 0])
    assert basis.groups[3:] == ((0, 1), (0, 1, 2))
    assert torch.bincount(basis.column_groups).tolist() == [4, 5, 3, 20, 60]
    design = basis(pool).view(9, 9, 9, -1)
    for group in (3, 4):
        for feature in basis.groups[group]:
            assert design[..., basis.column_groups == group].mean(feature).abs().max() < 1e-12


def test_coefficients_of_guesses_reproduce_them():
    basis = SplineBasis(cube(3), interactions=[(0, 2)])
    coefficients = basis.coefficients_of({1: lambda x: x**3, (0, 2): lambda x, z: 4 * x * z**2})
    X = uniform(100, 3)
    gap = basis(X) @ coefficients - X[:, 1] ** 3 - 4 * X[:, 0] * X[:, 2] ** 2
    assert gap.std() < 1e-8


def test_linear_basis_is_the_identity_with_groups_in_label_order():
    basis = LinearBasis([7, -1, 7, 3])
    assert basis.groups == ((1,), (3,), (0, 2))
    X = uniform(5, 4).float()
    assert torch.equal(basis(X), X)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: SplineBasis(cube(2).flip(0)), "bounds"),
        (lambda: SplineBasis(uniform(3, 2)), "bounds"),
        (lambda: SplineBasis(cube(2) * torch.inf), "bounds"),
        (lambda: SplineBasis(cube(2), order=0), "order"),
        (lambda: SplineBasis(cube(2), knots=[1, 2, 3]), "knots"),
        (lambda: SplineBasis(cube(2), interactions="all"), "interactions"),
        (lambda: SplineBasis(cube(2), interactions=(0, 1)), "interactions"),
        (lambda: SplineBasis(cube(2), interactions=[(0, 2)]), "interactions"),
        (lambda: SplineBasis(cube(2), interactions=[(0, 1), (1, 0)]), "interactions"),
        (lambda: SplineBasis(cube(9), interactions=[range(9)]), "fewer knots"),
        (lambda: SplineBasis(cube(2), categorical_features=[2]), "categorical_features"),
        (lambda: SplineBasis(cube(1) * 1e9, categorical_features=[0]), "levels"),
        (lambda: SplineBasis.from_pool(uniform(0, 2)), "pool"),
        (lambda: SplineBasis(cube(2))(uniform(3, 3)), "X"),
        (lambda: LinearBasis([0.5, 1]), "groups"),
    ],
)
def test_bad_arguments_are_named(build, name):
    with pytest.raises(ValueError, match=name):
        build()
