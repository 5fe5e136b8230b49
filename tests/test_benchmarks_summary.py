import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from botorch_sparsekg.benchmarks import Comparison
from botorch_sparsekg.benchmarks._problems import SyntheticProblem
from botorch_sparsekg.benchmarks._replay import Run, Settings
from botorch_sparsekg.benchmarks._runner import Replication
from botorch_sparsekg.benchmarks._statistics import BEST_PEER, ratios, scores

FIRST, SECOND = SyntheticProblem("linear-2-4-low"), SyntheticProblem("additive-2-4-low")
SETTINGS = Settings(budget=6, starts=2)


def runs(problem, policy, curves, **fields):
    """A run for each seed, from its five costs or from one that stays the same."""
    return {
        Replication(problem, policy, seed, SETTINGS): Run(
            [], list(np.broadcast_to(curve, 5)), cpu_seconds=[1, 2], wall_seconds=[3, 4], **fields
        )
        for seed, curve in enumerate(curves)
    }


def ratio(all_runs, name, rival):
    table = ratios(scores(all_runs), "ours", ["gp", "map-saas"])
    return table.set_index(["name", "rival"]).loc[name, rival]


@given(seed=st.integers(0, 10**6), shared=st.integers(2, 8))
def test_differences_are_those_of_a_paired_t_test_on_the_shared_seeds(seed, shared):
    rng = np.random.default_rng(seed)
    ours, theirs = rng.uniform(size=(8, 5)), rng.uniform(size=(shared, 5))
    summary = Comparison(runs(FIRST, "gp", theirs) | runs(FIRST, "ours", ours), "ours").summary()
    assert list(summary.seeds.items()) == [("ours", 8), ("gp", shared)]
    # The curves run over 2 to 6 measurements, so the second half is their last three values.
    for name, part in (("final", slice(4, 5)), ("second_half", slice(2, 5))):
        own, other = ours[:, part].mean(axis=1), theirs[:, part].mean(axis=1)
        assert summary.loc["ours", f"{name}_cost"] == pytest.approx(own.mean())
        assert summary.loc["ours", f"{name}_cost_se"] == pytest.approx(stats.sem(own))
        t = summary[f"{name}_difference"] / summary[f"{name}_difference_se"]
        assert t["gp"] == pytest.approx(stats.ttest_rel(other, own[:shared]).statistic)


def test_features_coverage_times_and_failures_are_reported():
    fields = {"features": [0, 1, 3], "active": [1, 2], "coverage": [0, 0, 0.7, 0.8, 0.9]}
    row = Comparison(runs(FIRST, "ours", [1, 2], failed_fits=3, **fields), "ours").summary().iloc[0]
    expected = {"true_features": 1, "false_features": 2, "coverage": 0.8, "failed_fits": 6}
    expected |= {"cpu_seconds": 1.5, "wall_seconds": 3.5}
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_a_run_out_of_time_is_shown_but_has_no_cost():
    result = Comparison(runs(FIRST, "ours", [1]) | runs(FIRST, "gp", [0], stopped_at=9), "ours")
    row = result.summary().loc["gp"]
    assert (row.seeds, row.unfinished, row.cpu_seconds) == (0, 1, 1.5)
    assert np.isnan(row.final_cost)
    assert "0 (+1 out of time)" in str(result)
    assert {trace.name for trace in result.plot().data} == {"ours"}


def test_the_best_peer_is_judged_on_shared_seeds_and_a_suite_weighs_problems_equally():
    all_runs = runs(FIRST, "ours", [8, 8, 0, 0]) | runs(FIRST, "random", [0, 0, 0, 0])
    all_runs |= runs(FIRST, "gp", [9, 9, 1, 1]) | runs(FIRST, "map-saas", [5, 7])
    all_runs |= runs(SECOND, "ours", [1, 1, 1]) | runs(SECOND, "gp", [3, 4, 5])
    all_runs |= runs(SECOND, "map-saas", [0])
    best = ratio(all_runs, FIRST.name, BEST_PEER)
    assert (best.policies, best.pairs, best.ratio) == ("map-saas", 2, pytest.approx(8 / 6))
    assert ratio(all_runs, SECOND.name, BEST_PEER).policies == "gp"
    assert ratio(all_runs, "sparse", BEST_PEER).ratio == pytest.approx((8 + 1) / (6 + 4))
    assert np.isnan(ratio(all_runs, FIRST.name, "random").ratio)
    assert "best GP (map-saas, gp)" in str(Comparison(all_runs, "ours"))


def test_a_suites_standard_error_agrees_with_the_bootstrap():
    rng = np.random.default_rng(0)
    theirs = rng.exponential(size=(2, 200)) * [[1], [3]]
    ours = 0.4 * theirs + rng.exponential(0.3, size=(2, 200))
    all_runs = {}
    for problem, own, other in zip((FIRST, SECOND), ours, theirs, strict=True):
        all_runs |= runs(problem, "ours", own) | runs(problem, "gp", other)
    draws = np.arange(2)[:, None], rng.integers(200, size=(4000, 2, 200))
    resampled = ours[draws].mean(axis=(1, 2)) / theirs[draws].mean(axis=(1, 2))
    assert ratio(all_runs, "sparse", "gp").ratio_se == pytest.approx(resampled.std(), rel=0.05)


def test_others_are_summarised_before_the_reference_has_run():
    result = Comparison(runs(FIRST, "gp", [1, 3]) | runs(SECOND, "gp", [5, 7]), "ours")
    assert result.summary().final_cost.tolist() == [2, 6]
    assert "6.00 ± 1.00" in str(result)


def test_the_plot_shows_the_mean_in_a_band_of_one_standard_error():
    band, line = Comparison(runs(FIRST, "ours", [[9, 7, 5, 3, 1], 3]), "ours").plot().data
    assert list(line.x) == [2, 3, 4, 5, 6]
    assert list(line.y) == [6, 5, 4, 3, 2]
    assert list(band.y) == pytest.approx([9, 7, 5, 3, 3, 1, 3, 3, 3, 3])
