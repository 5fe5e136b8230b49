import numpy as np
import pandas as pd
import pytest
import torch
from ax.api.client import Client
from ax.exceptions.core import DataRequiredError, SearchSpaceExhausted, UnsupportedError

from botorch_sparsekg import SparseAdditiveModel, SparseKnowledgeGradient
from botorch_sparsekg._tables import encode
from botorch_sparsekg.ax import (
    ComponentPlot,
    add_candidates,
    configure_pool,
    exclude_rows,
    rank_pool,
    recommend,
    sparse_kg_strategy,
)


def rows_of(trials):
    return [parameters["row"] for parameters in trials.values()]


def test_a_campaign_finds_the_best_row_and_the_columns_that_matter(lab):
    client = lab.pool()
    tried = lab.run(client, lab.of_row, 22)
    assert all(type(p["row"]) is int and 0 <= p["row"] < 60 and len(p) == 1 for p in tried)
    best = recommend(client)
    assert lab.of_row(best.parameters) > lab.truth.max() - 0.1
    assert abs(best.mean - lab.of_row(best.parameters)) < 3 * best.sem + 0.02
    assert list(best.inclusion_probabilities.index) == list(lab.table.columns)
    assert best.inclusion_probabilities[["heat", "solvent"]].min() > 0.9


def test_each_completed_trial_takes_one_homotopy_step_before_the_next_use(lab, steps):
    client, outcomes = lab.pool(), []
    for _ in range(9):
        ((index, parameters),) = client.get_next_trials(1).items()
        assert steps == outcomes
        outcomes.append(lab.of_row(parameters))
        client.complete_trial(index, {"y": outcomes[-1]})
    client.predict([{"row": 0}])
    assert steps == outcomes
    recommend(client), rank_pool(client), client.get_best_parameterization()
    client.get_next_trials(2)
    assert steps == outcomes


def test_the_ranking_and_the_suggestion_are_those_of_the_botorch_classes(lab):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(9))
    encoding = encode(lab.table)
    X, Y = encoding.X, torch.tensor(lab.truth)[:, None]
    model = SparseAdditiveModel(X[:9], Y[:9], basis=encoding.basis())
    values = SparseKnowledgeGradient(model, X)(X[:, None])
    ranking = rank_pool(client)
    assert list(ranking.columns) == ["row", "mean", "sd", "knowledge_gradient"]
    assert ranking["knowledge_gradient"].is_monotonic_decreasing
    by_row, posterior = ranking.sort_values("row"), model.posterior(X)
    np.testing.assert_allclose(by_row["mean"], posterior.mean[:, 0], rtol=1e-6)
    np.testing.assert_allclose(by_row["sd"], posterior.variance[:, 0].sqrt(), rtol=1e-6)
    np.testing.assert_allclose(by_row["knowledge_gradient"], values, rtol=1e-5, atol=1e-12)
    assert recommend(client).parameters == {"row": int(posterior.mean.argmax())}
    assert lab.next(client) == {"row": int(values.argmax())}


@pytest.mark.parametrize("when", ["before the objective", "after it"])
def test_setting_the_strategy_as_well_changes_nothing(lab, when):
    client = Client()
    configure_pool(client, lab.table, seed=0)
    if when == "before the objective":
        client.set_generation_strategy(sparse_kg_strategy(seed=0))
    client.configure_optimization("y")
    if when == "after it":
        client.set_generation_strategy(sparse_kg_strategy(seed=0))
    assert lab.run(client, lab.of_row, 7) == lab.run(lab.pool(), lab.of_row, 7)


def test_the_seed_decides_the_initial_rows_and_the_global_generators_are_left_alone(lab):
    states = torch.get_rng_state(), np.random.get_state()[1].copy()
    first, again, other = (lab.run(lab.pool(seed=seed), lab.of_row, 6) for seed in (3, 3, 4))
    assert first == again != other
    assert torch.equal(states[0], torch.get_rng_state())
    assert (states[1] == np.random.get_state()[1]).all()


def test_rows_are_positions_whatever_the_index_and_the_table_is_copied(lab):
    table = lab.table.set_axis(range(500, 440, -1))
    client = lab.attach(lab.pool(table=table), lab.of_row, lab.rows(8))
    table.iloc[:, :4] = 0.0
    plain = lab.attach(lab.pool(), lab.of_row, lab.rows(8))
    pd.testing.assert_frame_equal(rank_pool(client), rank_pool(plain))


def test_a_noisy_row_is_measured_again(lab):
    client, rng = lab.pool(table=lab.table[:4]), np.random.default_rng(0)
    tried = lab.run(client, lambda p: (lab.of_row(p) + 3 * rng.normal(), 3.0), 9)
    assert sorted(p["row"] for p in tried[:4]) == [0, 1, 2, 3]
    assert {p["row"] for p in tried[4:]} <= {0, 1, 2, 3}
    assert len(client.summarize()) == 9


def test_without_repeats_the_last_batch_is_short_and_then_the_pool_is_used_up(lab):
    client = Client()
    configure_pool(client, lab.table[:8], repeats=False)
    client.configure_optimization("y")
    client.set_generation_strategy(sparse_kg_strategy(seed=1))
    tried = [p["row"] for p in lab.run(client, lambda p: (lab.of_row(p), 3.0), 6)]
    assert sorted(tried + rows_of(client.get_next_trials(5))) == list(range(8))
    with pytest.raises(SearchSpaceExhausted, match="pool is used up"):
        client.get_next_trials(1)
    assert add_candidates(client, lab.table[8:9]) == range(8, 9)
    assert lab.next(client) == {"row": 8}


def test_added_candidates_are_as_good_as_having_been_there(lab):
    table = lab.table.copy()
    table.loc[59, "solvent"] = "rum"
    client = lab.attach(lab.pool(table=table[:30]), lab.of_row, lab.rows(10))
    recommend(client)
    assert add_candidates(client, table[30:].iloc[:, ::-1]) == range(30, 60)
    whole = lab.attach(lab.pool(table=table), lab.of_row, lab.rows(10))
    pd.testing.assert_frame_equal(rank_pool(client), rank_pool(whole))
    assert client.predict([{"row": 59}]) == whole.predict([{"row": 59}])


def test_an_identifier_column_stays_out_when_rows_are_added_without_it(lab):
    client = lab.pool(table=lab.table[:30].assign(id=range(30)))
    add_candidates(client, lab.table[30:])
    found = recommend(lab.attach(client, lab.of_row, lab.rows(3))).inclusion_probabilities
    assert list(found.index) == list(lab.table.columns)


def test_an_outcome_left_in_the_table_is_pointed_out(lab):
    with pytest.warns(UserWarning, match="'y' is also a feature"):
        lab.pool(table=lab.table.assign(y=lab.truth)).get_next_trials(1)


def test_excluded_rows_are_not_suggested_or_recommended_but_their_data_counts(lab, steps):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(12))
    before, best = lab.predictions(client, lab.rows(60)), recommend(client).parameters["row"]
    kept = {20, 21, 22} - {best}
    exclude_rows(client, np.array(sorted(set(range(60)) - kept)))
    assert set(rank_pool(client)["row"]) == kept
    assert {recommend(client).parameters["row"], *rows_of(client.get_next_trials(4))} == kept
    assert (lab.predictions(client, lab.rows(60)) == before).all()
    assert len(steps) == 12
    exclude_rows(client, best, undo=True)
    assert recommend(client).parameters == {"row": best}
    exclude_rows(client, range(60))
    with pytest.raises(SearchSpaceExhausted, match="excluded"):
        client.get_next_trials(1)


def test_fixed_parameters_may_name_a_column_or_the_row(lab):
    client = lab.pool()
    tried = lab.run(client, lab.of_row, 7, fixed_parameters={"solvent": "gin"})
    assert set(lab.table["solvent"][[p["row"] for p in tried]]) == {"gin"}
    assert lab.next(client, fixed_parameters={"row": 7}) == {"row": 7}
    with pytest.raises(ValueError, match="no row of the pool has solvent = 'tea'"):
        client.get_next_trials(1, fixed_parameters={"solvent": "tea"})
    with pytest.raises(ValueError, match="no column 'colour'"):
        client.get_next_trials(1, fixed_parameters={"colour": "red"})


def test_an_attached_row_beyond_the_pool_is_left_out(lab):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(6))
    before = rank_pool(client)
    with pytest.warns(RuntimeWarning, match="out-of-design"):
        lab.attach(client, lambda _: 99.0, [{"row": 60}])
    pd.testing.assert_frame_equal(rank_pool(client), before)


def test_numbers_can_be_categories_and_columns_can_be_ignored(lab):
    table = lab.table.assign(solvent=lab.table["solvent"].map({"water": 1, "oil": 2, "gin": 3}))
    client = Client()
    configure_pool(client, table, categorical="solvent", ignore=["u", "v"])
    client.configure_optimization("y")
    found = recommend(lab.attach(client, lab.of_row, lab.rows(20))).inclusion_probabilities
    assert list(found.index) == ["heat", "time", "solvent"]
    (card,) = client.compute_analyses([ComponentPlot(features="solvent")], display=False)
    assert list(card.df["value"]) == ["1", "2", "3"]


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda t: t[:0], {}, ValueError, "table is empty"),
        (lambda t: t[:1], {}, ValueError, "table needs at least two rows"),
        (lambda t: t.to_numpy(), {}, TypeError, "table must be a pandas DataFrame"),
        (lambda t: t.assign(u=t["u"].mask(t.index == 3)), {}, ValueError, "Row 3, column 'u'"),
        (lambda t: t.assign(u=np.inf), {}, ValueError, "column 'u'.*inf"),
        (lambda t: t, {"ignore": ["hat"]}, ValueError, "no column 'hat'"),
        (lambda t: t, {"seed": -1}, ValueError, "seed"),
        (lambda t: t, {"repeats": "no"}, ValueError, "repeats"),
        (lambda t: t, {"repeat": False}, TypeError, "repeat"),
    ],
)
def test_a_bad_pool_is_named_and_leaves_the_client_unused(lab, change, options, error, message):
    client = Client()
    with pytest.raises(error, match=message):
        configure_pool(client, change(lab.table), **options)
    configure_pool(client, lab.table)


def test_bad_changes_to_a_pool_are_named_and_leave_it_as_it_was(lab):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(6))
    before = rank_pool(client)
    for table, message in [
        (lab.table.drop(columns="u"), "lacks the pool's columns 'u'"),
        (lab.table.assign(w=1), "that the pool lacks: 'w'"),
        (lab.table[:2].assign(u=np.nan), "Row 60, column 'u'"),
    ]:
        with pytest.raises(ValueError, match=message):
            add_candidates(client, table)
    for rows in ([1, 60], [-1], [1.5], lab.table["u"] > 0.5):
        with pytest.raises(ValueError, match="rows must be numbers from 0 to 59"):
            exclude_rows(client, rows)
    with pytest.raises(UnsupportedError, match="already configured"):
        configure_pool(client, lab.table[:5])
    pd.testing.assert_frame_equal(rank_pool(client), before)


def test_results_say_what_is_missing(lab):
    with pytest.raises(ValueError, match="no experiment"):
        recommend(Client())
    with pytest.raises(DataRequiredError, match="No completed trial"):
        recommend(lab.pool())
    client = lab.attach(lab.space(), lab.bowl, lab.points(1))
    assert set(recommend(client).parameters) == {"x0", "x1", "x2"}
    for call in (rank_pool, lambda client: exclude_rows(client, 0)):
        with pytest.raises(ValueError, match="no pool"):
            call(client)
    client.configure_generation_strategy()
    with pytest.raises(ValueError, match="sparse_kg_strategy"):
        recommend(client)
