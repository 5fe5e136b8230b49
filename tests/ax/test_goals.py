import numpy as np
import pytest
from ax.exceptions.core import DataRequiredError, UnsupportedError
from botorch.acquisition.logei import qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement

from botorch_sparsekg.ax import rank_pool, recommend


@pytest.fixture
def acquisitions(monkeypatch):
    """The names of the Monte Carlo acquisitions that get evaluated."""
    names = set()
    for kind in (qLogNoisyExpectedImprovement, qLogNoisyExpectedHypervolumeImprovement):

        def forward(self, X, original=kind.forward):
            names.add(type(self).__name__)
            return original(self, X)

        monkeypatch.setattr(kind, "forward", forward)
    return names


def trade_off(p):
    return {"y": (p["x0"] - (p["x1"] - 0.5) ** 2, 0.01), "cost": (10 * p["x0"], 0.01)}


def test_minimising_finds_the_lowest_and_reports_it_in_the_metrics_own_sign(lab):
    client = lab.attach(lab.space(objective="-y"), lambda p: 7 - lab.bowl(p), lab.points(16))
    tried = lab.run(client, lambda p: 7 - lab.bowl(p), 4)
    best = recommend(client)
    assert lab.bowl(best.parameters) > -0.02
    assert best.mean == pytest.approx(7, abs=0.1)
    assert np.median([lab.bowl(p) for p in tried]) > -0.3
    assert lab.bowl(client.get_best_parameterization()[0]) > -0.1


def test_changing_the_objective_mid_run_takes_effect_at_once(lab):
    def outcomes(p):
        return {"y": lab.of_row(p), "z": lab.table["u"][p["row"]]}

    client = lab.attach(lab.pool(), outcomes, lab.rows(25))
    client.mark_trial_failed(*client.get_next_trials(1))
    for objective, values in [("-y", -lab.truth), ("z", lab.table["u"].to_numpy())]:
        client.configure_optimization(objective)
        fresh = lab.attach(lab.pool(objective), outcomes, lab.rows(25))
        assert recommend(client).parameters == recommend(fresh).parameters
        assert client.get_best_parameterization()[0] == {"row": int(values[:25].argmax())}
        assert rank_pool(client).equals(rank_pool(fresh))


def test_a_scalarised_objective_is_optimised_as_the_one_sum(lab):
    def parts(p):
        return {"a": (lab.of_row(p), 0.3), "b": (lab.table["heat"][p["row"]], 0.05)}

    def total(p):
        return 2 * lab.of_row(p) - 16 * lab.table["heat"][p["row"]], 1.0

    client = lab.attach(lab.pool("2 * a - 16 * b"), parts, lab.rows(15))
    summed = lab.attach(lab.pool(), total, lab.rows(15))
    np.testing.assert_allclose(rank_pool(client), rank_pool(summed), rtol=1e-5, atol=1e-12)
    assert lab.next(client) == lab.next(summed)
    assert set(client.get_best_parameterization()[1]) == {"a", "b"}


def test_an_outcome_constraint_is_served_by_qlognei_and_binds_the_recommendation(lab, acquisitions):
    client = lab.attach(lab.space(constraints=["cost <= 4"]), trade_off, lab.points(14))
    tried = lab.run(client, trade_off, 4, batch=2)
    assert acquisitions == {"qLogNoisyExpectedImprovement"}
    assert 0.25 < np.median([p["x0"] for p in tried]) < 0.45
    best = recommend(client)
    assert 0.33 < best.parameters["x0"] < 0.405
    assert best.probability_feasible >= 0.95
    assert client.get_best_parameterization()[0]["x0"] < 0.405


def test_a_constrained_pool_recommends_a_feasible_row_or_the_likeliest(lab):
    def outcomes(p):
        return {"y": lab.of_row(p), "heat": lab.table["heat"][p["row"]]}

    client = lab.attach(lab.pool(constraints=["heat <= 0.5"]), outcomes, lab.rows(20))
    lab.run(client, outcomes, 3)
    row = recommend(client).parameters["row"]
    assert lab.table["heat"][row] <= 0.5
    assert lab.truth[row] > lab.truth[lab.table["heat"] <= 0.5].max() - 0.4
    with pytest.raises(UnsupportedError, match="without outcome constraints"):
        rank_pool(client)
    client.configure_optimization("y", ["heat <= -0.5"])
    assert recommend(client).probability_feasible < 0.5
    assert 0 <= lab.next(client)["row"] < 60


def test_two_objectives_are_served_by_qlognehvi_and_spread_along_the_front(lab, acquisitions):
    client = lab.attach(lab.space(2, "y, -cost", num_patterns=4), trade_off, lab.points(10, 2))
    tried = lab.run(client, trade_off, 2, batch=2)
    assert acquisitions == {"qLogNoisyExpectedHypervolumeImprovement"}
    # The sum y - cost would drive every trial to x0 = 0.
    assert max(p["x0"] for p in tried) > 0.2
    assert np.median([abs(p["x1"] - 0.5) for p in tried]) < 0.15
    front = client.get_pareto_frontier()
    assert len(front) > 2
    assert max(index for _, _, index, _ in front) >= 10
    with pytest.raises(UnsupportedError, match="get_pareto_frontier"):
        recommend(client)


def test_a_relative_constraint_waits_for_its_baseline_and_then_binds(lab):
    client = lab.space(constraints=["cost <= 1.5 * baseline"], initial_trials=12)
    baseline = {"x0": 0.2, "x1": 0.9, "x2": 0.5}
    index = client.attach_baseline(baseline)
    lab.run(client, trade_off, 12, batch=6)
    lab.report(client, index, trade_off(baseline))
    lab.run(client, trade_off, 2)
    assert 0.22 < recommend(client).parameters["x0"] < 0.305


def test_a_scalarised_objective_keeps_to_a_scalarised_constraint(lab):
    def outcomes(p):
        return {"a": p["x0"], "b": p["x1"], "c": (p["x0"], 0.01), "d": (p["x1"], 0.01)}

    client = lab.attach(lab.space(2, "2 * a + b", ["c + d <= 1.5"]), outcomes, lab.points(12, 2))
    for parameters in (lab.next(client), recommend(client).parameters):
        assert parameters == pytest.approx({"x0": 1.0, "x1": 0.5}, abs=0.12)


@pytest.mark.parametrize("constraint", ["2 * cost <= 8", "-cost >= -4"])
def test_a_constraint_means_the_same_however_it_is_written(lab, constraint):
    client = lab.attach(lab.space(constraints=[constraint]), trade_off, lab.points(14))
    assert 0.3 < recommend(client).parameters["x0"] < 0.405


@pytest.mark.parametrize(
    ("objective", "constraints"), [("a + b, c", None), ("a", ["b + c <= 1.1 * baseline"])]
)
def test_a_sum_that_ax_would_misread_is_refused_at_the_start(lab, objective, constraints):
    client = lab.space(2)
    client.attach_baseline({"x0": 0.5, "x1": 0.5})
    client.configure_optimization(objective, constraints)
    with pytest.raises(UnsupportedError, match="Report the sum as one metric"):
        client.get_next_trials(1)


def test_a_constraint_that_no_trial_reports_stops_the_search(lab):
    client = lab.attach(lab.space(constraints=["cost <= 4"]), lab.bowl, lab.points(5))
    with pytest.raises(DataRequiredError, match="cost"):
        client.get_next_trials(1)
