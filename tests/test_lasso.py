import pickle

import cvxpy as cp
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import BSpline

from botorch_sparsekg import GroupLassoHomotopy

GROUPS = np.array([7, -2, 7, 40, 40, -2, 3, 7, 40, 40, 11, 11])
DESIGNS = ["gaussian", "binary", "repeated rows", "twin and zero columns", "low rank", "splines"]


def make(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    groups, X = GROUPS, rng.normal(size=(n, len(GROUPS)))
    if kind == "binary":
        X = (X > 0).astype(float)
    elif kind == "repeated rows":
        X = X[rng.integers(min(n, 3), size=n)]
    elif kind == "twin and zero columns":
        X = X[:, rng.integers(4, size=12)] * rng.choice([-1, 0, 1, 1], size=12)
    elif kind == "low rank":
        X = X[:, :3] @ rng.normal(size=(3, 12))
    elif kind == "splines":
        knots = np.r_[0, 0, 0, np.linspace(0, 1, 4), 1, 1, 1]
        X = np.hstack([BSpline.design_matrix(u, knots, 3).toarray() for u in rng.random((3, n))])
        groups = np.repeat(np.arange(3), 6)
    y = 2 * X[:, :3].sum(1) + rng.normal(size=n)
    return groups, X, y.round() if kind == "binary" else y


def objective(lasso, groups, X, y, penalty):
    b = lasso.coefficients.numpy()
    size = sum(np.abs(b[groups == g]).max() for g in set(groups))
    return ((y - X @ b - lasso.intercept) ** 2).sum() / 2 + penalty * size


def optimum(groups, X, y, penalty, intercept=False):
    b = cp.Variable(X.shape[1])
    size = sum(cp.norm_inf(b[groups == g]) for g in set(groups))
    error = y - X @ b - (cp.Variable() if intercept else 0)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(error) / 2 + penalty * size))
    return problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-10)


def stepped(groups, X, y, penalty, **options):
    lasso = GroupLassoHomotopy(groups, **options)
    for row, outcome in zip(X, y, strict=True):
        lasso.update(row, outcome, penalty=penalty)
    return lasso


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("kind", DESIGNS)
def test_every_step_matches_cvxpy_without_repair_as_the_penalty_rises_and_falls(kind, intercept):
    groups, X, y = make(kind, 24)
    lasso = GroupLassoHomotopy(groups, intercept=intercept)
    for n, penalty in enumerate([1.0, 0.01, 5.0, 0.0, 0.0, 0.3, 100.0, 2.0] * 3, start=1):
        lasso.update(X[n - 1], y[n - 1], penalty=penalty)
        best = optimum(groups, X[:n], y[:n], penalty, intercept)
        assert objective(lasso, groups, X[:n], y[:n], penalty) == pytest.approx(best, abs=1e-6)
        assert lasso.kkt_residual < 1e-8
    assert (lasso.steps, lasso.repairs) == (24, 0)


@given(st.data())
def test_small_integer_designs_full_of_ties_match_cvxpy(data):
    def integers(count):
        return np.array(data.draw(st.lists(st.integers(-1, 2), min_size=count, max_size=count)))

    n, m = data.draw(st.integers(1, 8)), data.draw(st.integers(1, 8))
    groups, X, y = integers(m), integers(n * m).reshape(n, m), integers(n)
    penalty = data.draw(st.sampled_from([0.0, 0.5, 1.0, 2.0]))
    value = objective(stepped(groups, X, y, penalty), groups, X, y, penalty)
    assert value == pytest.approx(optimum(groups, X, y, penalty), abs=1e-6)


@pytest.mark.parametrize("n", [0, 1, 6, 60])
@pytest.mark.parametrize("kind", DESIGNS)
def test_a_batch_start_ends_with_the_groups_and_fit_of_single_steps(kind, n):
    groups, X, y = make(kind, n + 1, seed=1)
    lasso = GroupLassoHomotopy.from_data(groups, X[:n], y[:n], penalty=0.4, intercept=True)
    lasso.update(X[n], y[n])
    other = stepped(groups, X, y, 0.4, intercept=True)
    assert lasso.active_groups.tolist() == other.active_groups.tolist()
    assert objective(lasso, groups, X, y, 0.4) == pytest.approx(objective(other, groups, X, y, 0.4))
    assert (lasso.steps, lasso.repairs) == (1, 0)


def test_the_choice_between_twin_groups_does_not_depend_on_the_order_of_the_rows():
    rng = np.random.default_rng(0)
    X = np.tile(rng.integers(2, size=(10, 20)), 5)
    y = rng.normal(size=10)
    orders = [rng.permutation(10) for _ in range(5)]
    found = {tuple(stepped(range(100), X[i], y[i], 0.1).active_groups.tolist()) for i in orders}
    assert len(found) == 1


def test_the_first_group_enters_just_below_the_critical_penalty():
    groups, X, y = make("gaussian", 9)
    norms = {g: np.abs(X[:, groups == g].T @ y).sum() for g in set(groups)}
    first = max(norms, key=norms.get)
    assert not stepped(groups, X, y, norms[first]).coefficients.any()
    assert stepped(groups, X, y, 0.9999 * norms[first]).active_groups.tolist() == [first]


def test_single_orthonormal_columns_are_soft_thresholded():
    y = np.array([3.0, -0.5, -2.0, 1.0])
    assert stepped(range(4), np.eye(4), y, 1.0).coefficients.numpy() == pytest.approx([2, 0, -1, 0])


def test_zero_penalty_gives_least_squares_with_columns_of_very_different_sizes():
    groups, X, y = make("gaussian", 30)
    sizes = np.logspace(-4, 4, 12)
    found = stepped(groups, X * sizes, y, 0.0).coefficients.numpy() * sizes
    assert found == pytest.approx(np.linalg.lstsq(X, y)[0], rel=1e-5)


def test_a_column_that_never_varies_has_no_coefficient():
    groups, X, y = make("gaussian", 9)
    X[:, 0] = 0.1
    for lasso in (
        stepped(groups, X, y, 0.1, intercept=True),
        GroupLassoHomotopy.from_data(groups, X, y, penalty=0.1, intercept=True),
    ):
        assert 7 in lasso.active_groups
        assert lasso.coefficients[0] == 0


@pytest.mark.parametrize(("x_unit", "y_unit"), [(1e-40, 1e30), (1e40, 1.0), (1e-9, 1e-60)])
def test_a_change_of_units_moves_only_the_penalty(x_unit, y_unit):
    groups, X, y = make("gaussian", 10)
    scaled = stepped(groups, X * x_unit, y * y_unit, x_unit * y_unit)
    expected = stepped(groups, X, y, 1.0).coefficients
    torch.testing.assert_close(scaled.coefficients * x_unit / y_unit, expected)
    assert scaled.repairs == 0


def test_an_omitted_penalty_is_a_tenth_of_the_critical_one_and_then_the_last_given():
    groups, X, y = make("gaussian", 8)
    lasso = stepped(groups, X[:6], y[:6], None)
    critical = max(np.abs(X[:6, groups == g].T @ y[:6]).sum() for g in set(groups))
    assert lasso.penalty == pytest.approx(critical / 10)
    lasso.update(X[6], y[6], penalty=0.7)
    lasso.update(X[7], y[7])
    torch.testing.assert_close(lasso.coefficients, stepped(groups, X, y, 0.7).coefficients)


def test_copies_and_pickles_go_their_own_ways():
    groups, X, y = make("gaussian", 30)
    parent = stepped(groups, X[:3], y[:3], 0.5)
    branches = [parent.copy(), pickle.loads(pickle.dumps(parent)), parent]
    for row in range(3, 30):
        branches[row % 3].update(X[row], y[row])
    for offset, branch in enumerate(branches):
        rows = [0, 1, 2, *range(3 + offset, 30, 3)]
        assert torch.equal(branch.coefficients, stepped(groups, X[rows], y[rows], 0.5).coefficients)


def test_tensors_arrays_and_lists_agree_and_are_left_untouched():
    groups, X, y = make("binary", 8)
    rows, outcomes = torch.tensor(X, requires_grad=True), torch.tensor(y)[:, None]
    expected = stepped(groups.tolist(), X.tolist(), y.tolist(), 1, intercept=True).coefficients
    labels, penalty = torch.tensor(groups), torch.tensor(1.0)
    for lasso in (
        stepped(labels, rows.float()[:, None], outcomes, penalty, intercept=True),
        stepped(labels, rows, outcomes, penalty, intercept=True),
    ):
        assert torch.equal(lasso.coefficients, expected)
    GroupLassoHomotopy.from_data(labels, rows, outcomes, intercept=True)
    assert rows.tolist() == X.tolist()
    assert outcomes[:, 0].tolist() == y.tolist()


def test_nearly_equal_columns_at_zero_penalty_are_repaired_and_counted():
    rng = np.random.default_rng(0)
    repairs = 0
    for gap in np.logspace(-12, -8, 5):
        X = np.tile(rng.normal(size=(20, 4)), 3) + gap * rng.normal(size=(20, 12))
        lasso = stepped(GROUPS, X, rng.normal(size=20), 0.0)
        assert lasso.kkt_residual <= 1e-8
        repairs += lasso.repairs
    assert repairs > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [np.nan] * 12}, "x must be finite"),
        ({"x": [1.0] * 11}, "x must hold 12 numbers"),
        ({"x": np.ones((3, 4))}, "x must hold 12 numbers"),
        ({"x": [1e200] * 12}, "too large"),
        ({"y": np.inf}, "y must be finite"),
        ({"y": [1.0, 2.0]}, "y must hold one number"),
        ({"y": "high"}, "y must hold numbers"),
        ({"penalty": -1.0}, "penalty must be zero or more"),
        ({"penalty": np.nan}, "penalty must be finite"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(change, message):
    groups, X, y = make("gaussian", 6)
    lasso = stepped(groups, X[:5], y[:5], 0.5, intercept=True)
    with pytest.raises((ValueError, TypeError), match=message):
        lasso.update(**{"x": X[5], "y": y[5], "penalty": 9.0} | change)
    lasso.update(X[5], y[5])
    assert lasso.steps == 6
    assert torch.equal(lasso.coefficients, stepped(groups, X, y, 0.5, intercept=True).coefficients)


@pytest.mark.parametrize("groups", [[], [0.5, 1], [[0, 1]], 3])
def test_groups_must_be_integer_labels(groups):
    with pytest.raises(ValueError, match="groups"):
        GroupLassoHomotopy(groups)
