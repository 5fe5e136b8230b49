import numpy as np
import pytest
from ax.api.client import Client
from ax.api.protocols.metric import IMetric
from ax.api.protocols.runner import IRunner
from ax.core.base_trial import TrialStatus

from botorch_sparsekg.ax import configure_pool, recommend, sparse_kg_strategy

UPDATES = pytest.mark.parametrize("update", ["evidence", "fusion"])


def assert_is_fresh(lab, client, outcomes, **options):
    """The belief is that of a new client given these outcomes of rows, in this order."""
    fresh = lab.pool(**options)
    for row, outcome in outcomes:
        lab.report(fresh, fresh.attach_trial({"row": row}), outcome)
    expected = lab.predictions(fresh, lab.rows(60))
    np.testing.assert_allclose(lab.predictions(client, lab.rows(60)), expected, atol=1e-6)


def noisy(lab, count):
    return list(enumerate(lab.truth[:count] + np.random.default_rng(0).normal(0, 0.2, count)))


@UPDATES
def test_completion_out_of_order_gives_the_belief_of_trial_order(lab, steps, update):
    client, outcomes = lab.pool(update=update), noisy(lab, 12)
    for row, _ in outcomes:
        client.attach_trial({"row": row})
    for index in [3, 7, 0, 11, 5, 1, 10, 2, 9, 4, 8, 6]:
        lab.report(client, index, outcomes[index][1])
        recommend(client)
    if update == "evidence":
        assert sorted(steps) == sorted(y for _, y in outcomes)
    assert_is_fresh(lab, client, outcomes, update=update)


@UPDATES
def test_corrected_data_and_trials_that_fail_with_data_leave_no_trace(lab, update):
    client, outcomes = lab.pool(update=update), noisy(lab, 10)
    for row, y in outcomes:
        lab.report(client, client.attach_trial({"row": row}), 50.0 if row == 2 else y)
    doomed = [client.attach_trial({"row": row}) for row in (40, 41)]
    for index in doomed:
        client.attach_data(index, {"y": -70.0})
    assert lab.predictions(client, [{"row": 40}])[0, 0] < 0
    client.attach_data(2, {"y": outcomes[2][1]})
    recommend(client)
    client.mark_trial_failed(doomed[0])
    client.mark_trial_abandoned(doomed[1])
    assert_is_fresh(lab, client, outcomes, update=update)


def test_repeats_and_mixed_sems_reach_the_model_as_they_were_given(lab):
    client = lab.pool()
    for row, outcome in [(4, (1.0, 0.5)), (4, 2.0), (9, (3.0, 0.0)), (4, (1.0, 0.5))]:
        lab.report(client, client.attach_trial({"row": row}), outcome)
    model = client._generation_strategy.adapter.generator.model("y")
    assert model.train_Y.flatten().tolist() == [1.0, 2.0, 3.0, 1.0]
    np.testing.assert_equal(model.train_Yvar.flatten().numpy(), [0.25, np.nan, 0.0, 0.25])
    assert model.train_X[:, 0].tolist() == lab.table["heat"][[4, 4, 9, 4]].tolist()


@pytest.mark.parametrize("kind", ["pool", "space"])
def test_batches_are_distinct_and_equal_to_one_at_a_time(lab, kind):
    make, truth = (lab.pool, lab.of_row) if kind == "pool" else (lab.space, lab.bowl)
    together, singly = make(), make()
    for size in (9, 3):  # The first batch outruns the initial design with nothing completed.
        trials = together.get_next_trials(size)
        assert len({str(parameters) for parameters in trials.values()}) == size
        assert list(trials.values()) == [lab.next(singly) for _ in range(size)]
        for client in (together, singly):
            for index, parameters in trials.items():
                lab.report(client, index, truth(parameters))


def test_a_failed_row_may_be_tried_again_and_an_abandoned_one_may_not(lab):
    client = lab.attach(lab.pool(table=lab.table[:12]), lab.of_row, lab.rows(8))
    ((index, first),) = client.get_next_trials(1).items()
    client.mark_trial_failed(index)
    ((index, again),) = client.get_next_trials(1).items()
    assert again == first
    client.mark_trial_abandoned(index)
    assert first not in client.get_next_trials(13).values()


def test_attached_data_counts_towards_the_initial_design(lab):
    def suggestions(attached):
        arms = lab.points(attached)
        clients = (lab.attach(lab.space(), lambda p, s=s: s * p["x0"], arms) for s in (1, -1))
        return [lab.next(client) for client in clients]

    up, down = suggestions(4)
    assert up == down
    up, down = suggestions(5)
    assert up != down


def test_tracking_metrics_are_predicted_and_cost_a_suggestion_nothing(lab, steps):
    def outcomes(p):
        return {"y": lab.of_row(p)} | ({"cost": 1e3 + p["row"] % 2} if p["row"] % 3 else {})

    client = lab.pool()
    tried = lab.run(client, outcomes, 9)
    assert steps == [lab.of_row(p) for p in tried[:8]]
    assert tried == lab.run(lab.pool(), lab.of_row, 9)
    assert lab.predictions(client, lab.rows(3), "cost")[:, 0] == pytest.approx(1e3, abs=3)
    lab.run(client, outcomes, 9)  # Until the fit cross-validates well, Ax reports raw data.
    assert set(client.get_best_parameterization()[1]) == {"y", "cost"}


def test_a_metric_seen_once_and_a_trial_without_the_objective_break_nothing(lab):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(12))
    before = lab.predictions(client, lab.rows(60))
    lab.attach(client, lambda _: {"note": 1.0}, [{"row": 30}])
    lab.attach(client, lambda _: float("nan"), [{"row": 31}])
    assert (lab.predictions(client, lab.rows(60)) == before).all()
    assert client.get_best_parameterization()[0] in lab.rows(12)
    assert lab.next(client)["row"] not in (30, 31)


@pytest.mark.parametrize("bad", [float("inf"), (1.0, float("inf")), (1.0, -0.5)])
def test_bad_data_names_its_trial_and_can_be_corrected(lab, bad, tmp_path):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(6))
    before = lab.predictions(client, lab.rows(60))
    client.attach_data(3, {"y": bad})
    with pytest.raises(ValueError, match="Trial 3 needs a finite mean for 'y'"):
        client.get_next_trials(1)
    client.save_to_json_file(str(tmp_path / "still saved.json"))
    client.attach_data(3, {"y": lab.truth[3]})
    assert (lab.predictions(client, lab.rows(60)) == before).all()
    assert len(client.summarize()) == 6


def test_a_trial_with_a_progression_counts_once_it_has_ended_at_its_last_reading(lab, steps):
    client = lab.pool()
    for row in range(7):
        index = client.attach_trial({"row": row})
        for epoch in range(1, 3 if row == 4 else 4):
            client.attach_data(index, {"y": lab.truth[row] - 3 + epoch}, progression=epoch)
            if row == 6:
                assert recommend(client).sem > 0
                assert len(steps) == 6
        if row == 6:
            client.should_stop_trial_early(index)
            assert {"row": 6} not in client.get_next_trials(3).values()
        client.mark_trial_early_stopped(index) if row == 4 else client.complete_trial(index)
    assert_is_fresh(lab, client, [(row, lab.truth[row] - (row == 4)) for row in range(7)])


def test_the_strategy_can_take_over_from_the_default_and_hand_back(lab, steps):
    client = Client(random_seed=0)
    client.configure_experiment(lab.ranges(2))
    client.configure_optimization("y")
    tried = lab.run(client, lab.bowl, 5)
    client.set_generation_strategy(sparse_kg_strategy())
    tried += lab.run(client, lab.bowl, 2)
    assert steps == [lab.bowl(p) for p in tried[:6]]
    client.configure_generation_strategy(method="random_search")
    lab.run(client, lab.bowl, 1)
    assert list(client.summarize()["generation_node"]).count("SparseKG") == 2


def test_constant_outcomes_keep_exploring(lab):
    tried = lab.run(lab.pool(), lambda _: (0.0, 0.0), 8)
    assert len({p["row"] for p in tried}) == 8


def test_a_batch_trial_of_several_arms_is_generated_and_learnt_from(lab, steps):
    client = lab.attach(lab.pool(), lab.of_row, lab.rows(6))
    experiment = client._experiment
    run = client._generation_strategy.gen_single_trial(experiment, n=3)
    trial = experiment.new_batch_trial(generator_run=run).mark_running(no_runner_required=True)
    assert len(trial.arms) == 3
    trial.attach_batch_trial_data(
        {arm.name: {"y": lab.of_row(arm.parameters)} for arm in trial.arms}
    )
    trial.mark_completed()
    recommend(client)
    assert sorted(steps[6:]) == sorted(lab.of_row(arm.parameters) for arm in trial.arms)


def test_run_trials_stops_when_the_pool_is_used_up(lab):
    class Runner(IRunner):
        def run_trial(self, trial_index, parameterization):
            return dict(parameterization)

        def poll_trial(self, trial_index, trial_metadata):
            return TrialStatus.COMPLETED

    class Outcome(IMetric):
        def fetch(self, trial_index, trial_metadata):
            return 0, (lab.of_row(trial_metadata), 0.0)

    client = Client()
    configure_pool(client, lab.table[:9], repeats=False)
    client.configure_optimization("y")
    client.configure_runner(Runner())
    client.configure_metrics([Outcome(name="y")])
    client.run_trials(max_trials=12, parallelism=2, initial_seconds_between_polls=0)
    assert sorted(client.summarize()["row"]) == list(range(9))
    assert recommend(client).parameters == {"row": int(lab.truth[:9].argmax())}
