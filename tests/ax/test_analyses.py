import numpy as np
import pytest
from ax.adapter.cross_validation import cross_validate
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard
from ax.core.data_utils import ExperimentData
from ax.exceptions.core import UnsupportedError

from botorch_sparsekg.ax import ComponentPlot, InclusionPlot


def cards_of(client, analyses=None):
    groups = client.compute_analyses(analyses, display=False)
    cards = [card for group in groups for card in group.flatten()]
    assert [card.blob for card in cards if isinstance(card, ErrorAnalysisCard)] == []
    return {card.name: card for card in cards}


def test_predictions_and_the_best_point_include_the_newest_trial(lab):
    client = lab.attach(lab.pool(), lambda p: (lab.of_row(p), 0.01), lab.rows(20))
    client.get_next_trials(1)
    row = int(lab.truth.argmax())
    assert row >= 20
    lab.attach(client, lambda p: (lab.of_row(p) + 0.5, 0.01), [{"row": row}])
    mean, sem = lab.predictions(client, [{"row": row}])[0]
    assert mean == pytest.approx(lab.truth[row] + 0.5, abs=0.05)
    parameters, prediction, index, _ = client.get_best_parameterization()
    assert (parameters, index) == ({"row": row}, 21)
    assert prediction["y"] == pytest.approx((mean, sem**2))  # Ax gives a variance here.


def test_predictions_and_the_best_point_are_there_from_the_first_trial(lab):
    client, tried = lab.space(), []
    with pytest.raises(UnsupportedError, match="more trials"):
        client.predict(lab.points(1))
    for _ in range(3):
        tried += lab.run(client, lambda p: (lab.bowl(p), 0.0), 1)
        assert client.get_best_parameterization()[0] == max(tried, key=lab.bowl)
        means = lab.predictions(client, tried)[:, 0]
        np.testing.assert_allclose(means, list(map(lab.bowl, tried)), atol=0.02)


@pytest.mark.parametrize("update", ["evidence", "fusion"])
def test_cross_validation_holds_an_arm_out_with_its_repeats(lab, update):
    arms = [*lab.rows(25), {"row": 3}]
    client = lab.pool(update=update)
    lab.attach(client, lambda p: (lab.of_row(p) + 30 * (p["row"] == 3), 0.01), arms)
    results = cross_validate(client._generation_strategy.adapter)
    held_out = [r.predicted.means[0] for r in results if r.observed.features.parameters["row"] == 3]
    assert len(results) == 26
    assert held_out == pytest.approx([lab.truth[3]] * 2, abs=8)


def test_our_quick_folds_hold_what_axs_own_would(lab):
    def outcomes(p):
        return {"y": (lab.of_row(p), 0.1)} | ({"t": 1.0} if p["row"] % 2 else {})

    client = lab.attach(lab.pool(), outcomes, [*lab.rows(5), {"row": 1}])
    fold = client._generation_strategy.adapter.get_training_data().filter_by_arm_names(
        ["1_0", "2_0"]
    )
    stock = ExperimentData(fold.arm_data, fold.observation_data)
    assert len(stock.arm_data) == 3
    assert fold.convert_to_list_of_observations() == stock.convert_to_list_of_observations()


@pytest.mark.parametrize("trials", [1, 12])
def test_the_overview_of_a_pool_has_no_error_cards(lab, trials):
    client = lab.pool()
    lab.run(client, lab.of_row, trials, batch=min(trials, 6))
    assert ("CrossValidationPlot" in cards_of(client)) or trials == 1


def test_the_overview_of_a_space_has_sensitivities_and_slices(lab):
    space = [
        *lab.ranges(1),
        RangeParameterConfig("step", (0.1, 0.9), "float", step_size=0.2),
        ChoiceParameterConfig("metal", ["Pd", "Ni", "Cu"], "str", is_ordered=False),
    ]
    space[1].name = "dose"
    client = lab.space(space, initial_trials=16, num_patterns=4)
    lab.run(client, lambda p: p["x0"] - 3 * p["dose"], 16, batch=16)
    cards = cards_of(client)
    assert {"SlicePlot", "CrossValidationPlot"} <= cards.keys()
    shares = cards["SensitivityAnalysisPlot"].df.set_index("parameter_name")["sensitivity"]
    assert shares["dose"] < -0.6
    assert shares["x0"] > 0.05


@pytest.mark.parametrize(("objective", "constraints"), [("y", ["c <= 0.5"]), ("y, -c", None)])
def test_the_overview_with_constraints_or_two_objectives_has_no_error_cards(
    lab, objective, constraints
):
    def outcomes(p):
        return {"y": lab.of_row(p), "c": lab.table["heat"][p["row"]]}

    client = lab.attach(lab.pool(objective, constraints, num_patterns=2), outcomes, lab.rows(9))
    expected = "ObjectivePFeasibleFrontierPlot" if constraints else "ScatterPlot"
    assert expected in cards_of(client)
    assert 0 <= lab.next(client)["row"] < 60


def test_our_cards_name_a_pools_columns_and_levels(lab):
    client = lab.attach(lab.pool(), lambda p: (lab.of_row(p), 0.1), lab.rows(45))
    cards = cards_of(client, [InclusionPlot(), ComponentPlot()])
    assert set(cards["InclusionPlot"].df["term"][:3]) == {"heat", "time", "solvent"}
    effects = cards["ComponentPlot"].df.query("feature == 'solvent'").set_index("value")["effect"]
    assert effects["oil"] - effects["water"] == pytest.approx(2.0, abs=0.3)
    assert all("solvent" in card.get_figure().to_json() for card in cards.values())


def test_our_cards_show_a_log_parameter_in_its_own_units_for_any_metric(lab):
    client = lab.space([RangeParameterConfig("rate", (1e-4, 1.0), "float", scaling="log")])
    arms = [{"rate": float(rate)} for rate in np.logspace(-4, 0, 12)]
    lab.attach(client, lambda p: {"y": 1.0, "t": -((np.log10(p["rate"]) + 3) ** 2)}, arms)
    curve = cards_of(client, [ComponentPlot("t")])["ComponentPlot"].df
    assert np.log10(curve["value"][curve["effect"].idxmax()]) == pytest.approx(-3, abs=0.2)


def test_our_cards_say_why_they_do_not_apply(lab):
    client = lab.pool()
    assert "Too few completed trials" in cards_of(client, [InclusionPlot()])["InclusionPlot"].blob
    assert "'z' is not among" in cards_of(client, [ComponentPlot("z")])["ComponentPlot"].blob
