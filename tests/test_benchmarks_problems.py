import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest

from botorch_sparsekg.benchmarks import _truths
from botorch_sparsekg.benchmarks._measured import TableProblem
from botorch_sparsekg.benchmarks._policies import unit_cube
from botorch_sparsekg.benchmarks._problems import SUITE, SyntheticProblem


@pytest.mark.parametrize("name", SUITE)
def test_a_synthetic_instance_is_what_its_name_says(name):
    _, active, features, noise = name.split("-")
    instance = SyntheticProblem(name).instance(3)
    assert instance.X.shape == (400, int(features))
    assert len(set(instance.active)) == int(active)
    share = {"low": 0.02, "medium": 0.05, "high": 0.1}[noise]
    assert instance.noise_sd == pytest.approx(share * np.ptp(instance.truth))
    assert instance.cost(instance.truth.argmax()) == 0
    assert instance.cost(instance.truth.argmin()) == pytest.approx(100)


def test_a_seed_fixes_an_instance_and_another_seed_changes_all_of_it():
    first, again, other = map(SyntheticProblem("additive-3-100-low").instance, (0, 0, 1))
    assert np.array_equal(first.truth, again.truth)
    assert first.starts(5) == again.starts(5) != other.starts(5)
    assert first.active == again.active != other.active
    assert not np.isin(first.X, other.X).any()


@given(seed=st.integers(0, 10**6))
def test_an_additive_truth_is_a_sum_of_curves_in_exactly_the_active_features(seed):
    instance = SyntheticProblem("additive-3-8-low").instance(seed)

    def unexplained(features):
        columns = [
            np.polynomial.chebyshev.chebvander(2 * instance.X[:, j] - 1, 20) for j in features
        ]
        design = np.hstack(columns)
        fit = design @ np.linalg.lstsq(design, instance.truth)[0]
        return np.var(instance.truth - fit) / np.var(instance.truth)

    assert unexplained(instance.active) < 1e-5
    assert all(unexplained(set(instance.active) - {j}) > 0.01 for j in instance.active)


def test_a_linear_truth_has_comparable_slopes_on_the_active_features_only():
    instance = SyntheticProblem("linear-5-100-medium").instance(0)
    slopes = np.abs(np.linalg.lstsq(instance.X, instance.truth)[0])
    assert tuple(np.flatnonzero(slopes > 1e-9)) == instance.active
    assert slopes.max() <= 2 * slopes[list(instance.active)].min()


@pytest.mark.parametrize(("family", "scale"), [("skewed", np.asarray), ("logarithmic", np.log)])
def test_log_normal_features_carry_a_plane_in_themselves_or_their_logarithms(family, scale):
    instance = SyntheticProblem(f"{family}-4-100-medium").instance(0)
    assert kstest(np.log(instance.X).ravel(), "norm").pvalue > 0.01
    slopes = np.linalg.lstsq(scale(instance.X), instance.truth)[0]
    assert tuple(np.flatnonzero(np.abs(slopes) > 1e-9)) == instance.active


def test_the_hidden_functions_peak_at_their_published_optima():
    hartmann = np.array([[0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]])
    assert _truths.hartmann6(hartmann, None) == pytest.approx(3.32237, abs=1e-4)
    branin = np.array([[(np.pi + 5) / 15, 2.275 / 15]])
    assert _truths.branin(branin, None) == pytest.approx(-0.397887, abs=1e-5)


def test_noise_depends_on_the_row_and_the_repeat_and_has_the_stated_size():
    instance = SyntheticProblem("additive-3-10-high").instance(0)
    noise = np.array([[instance.measure(row, k) for row in range(400)] for k in range(3)])
    noise -= instance.truth
    assert len(np.unique(noise)) == noise.size
    assert noise.std() == pytest.approx(instance.noise_sd, rel=0.06)
    assert instance.measure(7, 2) - instance.truth[7] == noise[2, 7]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("additive", "FAMILY-ACTIVE-FEATURES-NOISE"),
        ("hartmann-5-50-low", "exactly 6"),
        ("linear-11-10-low", "between 1 and 10"),
    ],
)
def test_a_bad_problem_name_is_explained(name, message):
    with pytest.raises(ValueError, match=message):
        SyntheticProblem(name)


def test_replicates_are_one_alternative_measured_by_drawing_one_of_them():
    table = pd.DataFrame({"x": [0.5, 0.2, 0.5, 0.2, 0.5], "y": [1.0, 10, 2, 20, 6]})
    instance = TableProblem(table, "y").instance(0)
    assert instance.noise_sd is None
    assert dict(zip(instance.X[:, 0], instance.truth, strict=True)) == {0.5: 3, 0.2: 15}
    assert {instance.measure(instance.truth.argmin(), k) for k in range(50)} == {1, 2, 6}


def test_a_table_is_sampled_by_seed_with_outcomes_kept_beside_their_rows():
    table = pd.DataFrame({"x": np.linspace(0, 1, 100), "kind": ["a", "b", "c", "d"] * 25})
    table["Cost"] = table.x**2
    problem = TableProblem(table, "cost", minimize=True, alternatives=30)
    instance = problem.instance(0)
    assert len(np.unique(instance.X[:, 0])) == 30
    assert np.array_equal(instance.truth, -(instance.X[:, 0] ** 2))
    assert instance.categorical_features == (1,)
    assert instance.noise_sd == pytest.approx(0.05 * np.ptp(instance.truth))
    assert set(instance.X[:, 0]) != set(problem.instance(1).X[:, 0])
    assert len(TableProblem(table, "Cost", alternatives=None).instance(0).X) == 100


def test_a_sample_of_a_nearly_constant_table_still_has_a_range():
    table = pd.DataFrame({"x": np.linspace(0, 1, 100), "y": [1.0] + [0.0] * 99})
    problem = TableProblem(table, "y", alternatives=5)
    assert all(np.ptp(problem.instance(seed).truth) == 1 for seed in range(5))


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        ([1, np.nan, 2], "Row 1, column 'y': a replay needs every row measured"),
        (["low", "high", "low"], "must hold numbers"),
        ([2, 2, 2], "nothing to find"),
    ],
)
def test_a_table_that_cannot_be_replayed_is_explained(outcomes, message):
    with pytest.raises(ValueError, match=message):
        TableProblem(pd.DataFrame({"x": [0.1, 0.2, 0.4], "y": outcomes}), "y")


def test_a_gp_gets_one_hot_categories_unit_ranges_and_no_constants():
    X = torch.tensor([[2.0, 10, 7, 0], [0, 30, 7, 1], [1, 15, 7, 1]])
    expected = [[0, 0, 1, 0, 0], [1, 0, 0, 1, 1], [0, 1, 0, 0.25, 1]]
    assert unit_cube(X, categorical_features=(0, 3)).tolist() == expected


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e-60, 1e60])
def test_tables_that_differ_only_beyond_single_precision_do_not_share_saved_runs(size):
    def key(value):
        return TableProblem(pd.DataFrame({"x": [1.0, 2.0, value], "y": [3, 1, 2]}), "y").key

    assert len({key(size), key(2 * size), key(-size)}) == 3
    assert key(size) == key(np.nextafter(size, 0))
