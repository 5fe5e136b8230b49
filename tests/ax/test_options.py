import numpy as np
import pytest
import torch
from ax.api.configs import RangeParameterConfig

from botorch_sparsekg import LinearBasis, SparseAdditiveModel
from botorch_sparsekg._tables import encode
from botorch_sparsekg.ax import recommend, sparse_kg_strategy


def assert_same_model(lab, client, X, **arguments):
    model = SparseAdditiveModel(X[:12], torch.tensor(lab.truth[:12, None]), **arguments)
    lab.attach(client, lab.of_row, lab.rows(12))
    predicted = lab.predictions(client, lab.rows(60))
    np.testing.assert_allclose(predicted[:, 0], model.posterior(X).mean[:, 0], atol=1e-6)
    found = recommend(client).inclusion_probabilities
    np.testing.assert_allclose(found, model.inclusion_probabilities, atol=1e-9)
    return list(found.index)


def test_the_papers_inputs_by_name_give_the_model_built_by_position(lab):
    shared = {
        "update": "fusion",
        "seed": 3,
        "penalty": [0.5, 0.4, 0.3],
        "num_patterns": 4,
        "warm_start": 6,
        "subgradient_bounds": (0.01, 5.0),
    }
    variances = {
        "heat": 2.0,
        "time": 1.0,
        "u": 0.1,
        "v": 0.2,
        "solvent": 3.0,
        ("time", "heat"): 0.5,
    }
    client = lab.pool(
        order={"u": 2},
        knots={"heat": 1, "u": 0},
        interactions=[("heat", "time")],
        beta_counts={"solvent": (9, 1), ("heat", "time"): (1, 3)},
        prior_mean={"heat": {1.0: 4.0, 0.0: 0.0}, "solvent": {"oil": 2.0}},
        prior_covariance=variances,
        **shared,
    )
    encoding = encode(lab.table)
    basis = encoding.basis(order=[4, 4, 2, 4, 4], knots=[1, 4, 0, 4, 4], interactions=[(0, 1)])
    names = assert_same_model(
        lab,
        client,
        encoding.X,
        basis=basis,
        beta_counts={4: (9, 1), 5: (1, 3)},
        prior_mean=basis.coefficients_of({0: lambda x: 4 * x, 4: lambda code: 2.0 * (code == 1)}),
        prior_covariance=torch.tensor([*variances.values()], dtype=torch.float64)[
            basis.column_groups
        ],
        **shared,
    )
    assert names == [*lab.table.columns, "heat × time"]


def test_a_linear_basis_takes_named_groups_and_slopes(lab):
    table = lab.table.drop(columns="solvent")
    client = lab.pool(
        table=table,
        basis="linear",
        groups={"idle": ["v", "time"]},
        beta_counts={"idle": (1, 9)},
        prior_mean={"heat": 4.0},
    )
    names = assert_same_model(
        lab,
        client,
        encode(table).X,
        basis=LinearBasis([0, 1, 2, 1]),
        beta_counts={1: (1, 9)},
        prior_mean=[4.0, 0, 0, 0],
    )
    assert names == ["heat", "idle", "u"]


def test_a_pair_found_by_the_search_is_reported_by_name(lab):
    def saddle(p):
        return (8 * (p["x1"] - 0.5) * (p["x3"] - 0.5), 0.02)

    client = lab.attach(lab.space(5, interactions="auto"), saddle, lab.points(50, 5))
    best = recommend(client)
    assert best.inclusion_probabilities["x1 × x3"] > 0.5
    assert saddle(best.parameters)[0] > 1.7
    assert len(lab.next(client)) == 5


def test_a_guessed_curve_is_in_the_users_units_and_applies_to_the_objective_alone(lab):
    client = lab.space(
        [RangeParameterConfig("rate", (1e-4, 1.0), "float", scaling="log")],
        prior_mean={"rate": {1e-4: 0.0, 1e-2: 10.0, 1.0: 0.0}},
        prior_covariance=0.01,
        beta_counts=(999, 1),
    )
    ends = [{"rate": 1e-4}, {"rate": 1.0}]
    lab.attach(client, lambda p: dict.fromkeys(["y", "t"], (p["rate"], 0.1)), ends)
    (prediction,) = client.predict([{"rate": 1e-2}])
    assert (prediction["y"][0], prediction["t"][0]) == pytest.approx((10.5, 0.5), abs=1.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"knotts": 3}, TypeError, "knotts"),
        ({"update": "fused"}, ValueError, "update must be 'evidence' or 'fusion', not 'fused'"),
        ({"basis": "cubic"}, ValueError, "basis must be"),
        ({"initial_trials": 0}, ValueError, "initial_trials"),
        ({"seed": 0.5}, ValueError, "seed"),
        ({"penalty": lambda n: n}, TypeError, "penalty is saved with the experiment"),
        ({"basis": "linear", "knots": 2}, ValueError, "knots does not apply"),
        ({"groups": {"a": ["heat"]}}, ValueError, "groups does not apply"),
    ],
)
def test_a_bad_option_is_named_at_once(options, error, message):
    with pytest.raises(error, match=message):
        sparse_kg_strategy(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": {"hat": 2}}, "knots: .*'hat'.*Did you mean 'heat'"),
        ({"order": 0}, "order must be"),
        ({"interactions": ["heat", "time"]}, "interactions must be"),
        ({"interactions": [("heat", "w")]}, "interactions: .*'w'"),
        ({"beta_counts": {"heat": (-1, 1)}}, "beta_counts"),
        ({"beta_counts": {("u", "v"): (1, 1)}}, "not among the interactions"),
        ({"prior_mean": {"heat": 2.0}}, r"prior_mean\['heat'\] must map"),
        ({"prior_mean": {"heat": {0: float("nan")}}}, r"prior_mean\['heat'\] must be finite"),
        ({"prior_mean": {"solvent": {"tea": 1}}}, "'tea' is not among"),
        ({"prior_covariance": {"heat": 1.0}}, "no variance for 'time'"),
        ({"prior_covariance": -1.0}, "prior_covariance"),
        ({"penalty": -1.0}, "penalty"),
        ({"warm_start": 3}, "warm_start"),
        ({"basis": "linear"}, "'solvent' holds categories"),
    ],
)
def test_an_option_that_does_not_fit_is_named_before_any_trial_is_spent(lab, options, message):
    client = lab.pool(**options)
    with pytest.raises(ValueError, match=message):
        client.get_next_trials(1)
    assert client._experiment.trials == {}


def test_a_prior_in_one_metrics_units_is_not_applied_to_several(lab):
    with pytest.raises(ValueError, match="prior_covariance is in one metric's units"):
        lab.pool("a, b", prior_covariance=1.0).get_next_trials(1)
