import itertools

import numpy as np
import pytest
from ax.api.configs import ChoiceParameterConfig as Choice
from ax.api.configs import DerivedParameterConfig as Derived
from ax.api.configs import RangeParameterConfig as Range
from ax.core import ParameterConstraint
from ax.exceptions.core import SearchSpaceExhausted

from botorch_sparsekg.ax import recommend

MIXED = [
    Range("rate", (1e-5, 1e-1), "float", scaling="log"),
    Range("units", (4, 512), "int", scaling="log"),
    Range("depth", (1, 6), "int"),
    Range("dose", (100.0, 102.0), "float", step_size=0.25),
    Choice("size", ["S", "M", "L"], "str", is_ordered=True),
    Choice("metal", ["Pd", "Ni", "Cu", "Fe"], "str", is_ordered=False),
    Choice("vendor", [7.5, 0.1, 0.2], "float", is_ordered=False),
    Choice("stir", [True, False], "bool", is_ordered=False),
    Choice("lab", ["north"], "str"),
    Derived("twice", "2 * depth", "int"),
]
TREE = [
    Choice(
        "kind",
        ["line", "tree"],
        "str",
        is_ordered=False,
        dependent_parameters={"line": ["ridge"], "tree": ["leaves", "boost"]},
    ),
    Range("ridge", (0.0, 1.0), "float"),
    Range("leaves", (1, 9), "int"),
    Choice("boost", [False, True], "bool", is_ordered=True, dependent_parameters={True: ["eta"]}),
    Range("eta", (0.01, 1.0), "float", scaling="log"),
]


def is_valid(client, parameters):
    return client._experiment.search_space.check_membership(parameters, raise_error=True)


def mixed(p):
    return -((np.log10(p["rate"]) + 2) ** 2) + 3 * (p["metal"] == "Cu") + 3 * (p["vendor"] == 0.2)


def test_every_kind_of_parameter_is_served_and_a_category_is_one_group(lab):
    client = lab.space(MIXED, initial_trials=32)
    tried = lab.run(client, mixed, 32, batch=16) + lab.run(client, mixed, 3)
    best = recommend(client)
    for parameters in [*tried, best.parameters]:
        assert is_valid(client, parameters)
        assert [type(parameters[name]) for name in ("units", "stir", "size")] == [int, bool, str]
        assert (parameters["lab"], parameters["twice"]) == ("north", 2 * parameters["depth"])
    assert 12 <= sum(p["rate"] < 1e-3 for p in tried[:32]) <= 20
    assert 12 <= sum(p["units"] < 45 for p in tried[:32]) <= 20
    assert list(best.inclusion_probabilities.index) == [p.name for p in MIXED[:8]]
    assert mixed(best.parameters) > 5.9
    assert client.predict([best.parameters])[0]["y"] == pytest.approx((best.mean, best.sem))


def test_the_parameters_of_a_box_are_not_taken_to_move_together(lab):
    client = lab.space(6)
    lab.attach(client, lab.bowl, lab.points(8, 6))
    lab.next(client)
    generator = client._generation_strategy.adapter.generator
    assert generator.model("y").basis.families is None


def test_few_active_parameters_of_many_beat_a_large_random_search(lab):
    def peak(p):
        return lab.bowl(p) - 3 * (p["x7"] - 0.55) ** 2

    client = lab.attach(lab.space(20), peak, lab.points(30, 20))
    tried = lab.run(client, peak, 10)
    best = recommend(client)
    assert peak(best.parameters) > max(map(peak, lab.points(2_000, 20, seed=2)))
    assert set(best.inclusion_probabilities.nlargest(3).index) == {"x0", "x1", "x7"}
    assert np.mean([peak(p) for p in tried]) > np.mean([peak(p) for p in lab.points(30, 20)]) / 2
    idle = [np.std([p[f"x{j}"] for p in tried]) for j in range(10, 20)]
    assert np.median(idle) > 0.2


def test_the_recommendation_has_the_best_posterior_mean_of_a_fine_grid(lab):
    client = lab.attach(lab.space(2), lab.bowl, lab.points(12, 2))
    axis = np.linspace(0, 1, 31).tolist()
    grid = [{"x0": a, "x1": b} for a, b in itertools.product(axis, axis)]
    assert recommend(client).mean >= lab.predictions(client, grid)[:, 0].max() - 1e-5


def test_a_hierarchical_space_gets_only_the_parameters_that_apply(lab):
    def score(p):
        if p["kind"] == "line":
            return p["ridge"]
        return p["leaves"] / 9 + (3 - (np.log10(p["eta"]) + 1) ** 2 if p["boost"] else 0)

    client = lab.space(TREE, initial_trials=24)
    tried = lab.run(client, score, 24, batch=12) + lab.run(client, score, 3)
    best = recommend(client)
    assert all(is_valid(client, parameters) for parameters in [*tried, best.parameters])
    assert {len(parameters) for parameters in tried} == {2, 3, 4}
    assert score(best.parameters) > 3.7
    # The hidden values that Ax keeps for parameters that do not apply have no effect.
    np.testing.assert_allclose(
        lab.predictions(client, tried)[:, 0], list(map(score, tried)), atol=0.2
    )
    lines = client.get_next_trials(3, fixed_parameters={"kind": "line"}).values()
    assert {p["kind"] for p in lines} == {"line"}
    assert len({p["ridge"] for p in lines}) == 3


@pytest.mark.parametrize("relation", ["<=", "=="])
def test_suggestions_keep_to_a_budget_and_the_best_lies_on_it(lab, relation):
    def gain(p):
        return -((p["x0"] - 0.9) ** 2) - (p["x1"] - 0.7) ** 2

    total = " + ".join(f"x{j}" for j in range(6))
    client = lab.space(6, limits=[f"{total} <= 1"], initial_trials=16)
    if relation == "==":  # which the client's own syntax lacks
        budget = ParameterConstraint(equality=f"{total} == 1")
        client._experiment.search_space.set_parameter_constraints([budget])
    tried = lab.run(client, gain, 16, batch=8) + lab.run(client, gain, 4)
    best = recommend(client).parameters
    assert all(is_valid(client, parameters) for parameters in [*tried, best])
    assert len({p["x0"] for p in tried[:16]}) == 16
    assert gain(best) > gain({"x0": 0.6, "x1": 0.4}) - 0.04


def test_a_listed_space_is_covered_once_without_repeats_and_within_its_constraint(lab):
    space = [Range("a", (0, 2), "int"), Range("b", (0, 2), "int")]
    client = lab.space(space, limits=["a + b <= 3"], repeats=False)
    tried = lab.run(client, lambda p: p["a"] - p["b"], 8, batch=3)
    assert (
        sorted((p["a"], p["b"]) for p in tried) == list(itertools.product(range(3), repeat=2))[:8]
    )
    assert recommend(client).parameters == {"a": 2, "b": 0}
    with pytest.raises(SearchSpaceExhausted, match="repeats=False"):
        client.get_next_trials(1)


def test_a_space_of_choices_too_large_to_list_is_searched(lab):
    space = [Choice(f"c{j}", list("abcd"), "str", is_ordered=False) for j in range(10)]

    def score(p):
        return 2.0 * (p["c2"] == "d") + 3.0 * (p["c5"] == "a")

    client = lab.space(space, initial_trials=24)
    lab.run(client, score, 24, batch=24)
    assert all(is_valid(client, parameters) for parameters in lab.run(client, score, 2))
    assert score(recommend(client).parameters) == 5


@pytest.mark.parametrize("kind", ["float", "int"])
def test_one_parameter_is_enough(lab, kind):
    client = lab.space([Range("x", (-20, 80), kind)])
    lab.run(client, lambda p: -((p["x"] - 11) ** 2), 10)
    assert recommend(client).parameters["x"] == pytest.approx(11, abs=3)


def test_fixed_parameters_hold_in_both_phases_and_within_the_constraints(lab):
    client = lab.space([*lab.ranges(2), *MIXED[:1], MIXED[5]], limits=["x0 + x1 <= 1"])
    fixed = {"x1": 0.97, "rate": 1e-3, "metal": "Ni"}
    tried = lab.run(client, lab.bowl, 7, fixed_parameters=fixed)
    assert all(p.items() >= fixed.items() and is_valid(client, p) for p in tried)
    assert len({p["x0"] for p in tried[:5]}) == 5
    for bad, message in [({"x9": 0.5}, "'x9' is not among"), ({"x0": 2.0}, "2.0 is not a value")]:
        with pytest.raises(ValueError, match=message):
            client.get_next_trials(1, fixed_parameters=bad)
    with pytest.raises(SearchSpaceExhausted, match="constraints and fixed_parameters"):
        client.get_next_trials(1, fixed_parameters={"x0": 0.9, "x1": 0.9})


def test_a_fixed_value_finds_its_level_on_a_grid_of_steps(lab):
    client = lab.space([*lab.ranges(1), Range("dose", (0.0, 1.0), "float", step_size=0.1)])
    parameters = lab.next(client, fixed_parameters={"dose": 0.3})
    assert is_valid(client, parameters)
    assert parameters["dose"] == pytest.approx(0.3)


def test_integers_too_many_to_list_are_rounded(lab):
    client = lab.space(
        [Range("n", (1, 10**7), "int", scaling="log"), Range("s", (0, 2**31), "int")]
    )
    tried = lab.run(client, lambda p: (-((np.log10(p["n"]) - 3) ** 2), 0.1), 10)
    assert all(is_valid(client, p) and {type(p["n"]), type(p["s"])} == {int} for p in tried)
    assert 200 < recommend(client).parameters["n"] < 5_000


def test_a_single_switch_is_tried_both_ways_in_turn(lab):
    client = lab.space([Choice("on", [True, False], "bool", is_ordered=False)])
    tried = [p["on"] for p in lab.run(client, lambda p: float(p["on"]), 6)]
    assert sum(tried[:4]) == 2
    assert recommend(client).parameters == {"on": True}


def test_past_data_beyond_the_bounds_is_used_and_suggestions_stay_inside(lab):
    client = lab.attach(lab.space(2), lambda p: p["x0"], lab.points(6, 2))
    before = recommend(client)
    with pytest.warns(RuntimeWarning, match="out-of-design"):
        lab.attach(client, lambda p: p["x0"], [{"x0": 1.5, "x1": 0.5}])
    assert recommend(client).sem != before.sem
    assert is_valid(client, recommend(client).parameters)
    assert is_valid(client, lab.next(client))
