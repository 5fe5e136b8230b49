import numpy as np
import pandas as pd
import pytest
import torch
from botorch.optim import optimize_acqf_discrete

from botorch_sparsekg import SparseAdditiveModel, SparseKnowledgeGradient
from botorch_sparsekg._tables import encode

FEATURES = ["heat", "solvent", "tilt", "stir"]
RESULTS = ["predicted_mean", "predicted_sd", "knowledge_gradient"]


def test_suggestions_are_distinct_unmeasured_rows_with_the_users_cells(run, started, measured):
    result = run(started, "-n", 4)
    rows = result.rows
    assert list(rows) == ["row", *started, *RESULTS]
    assert rows.row.nunique() == 4
    assert rows.row.min() >= 25
    assert rows[FEATURES].values.tolist() == started.loc[rows.row, FEATURES].values.tolist()
    error = rows.predicted_mean - measured["yield"][rows.row].to_numpy()
    assert (error.abs() < 4 * np.hypot(rows.predicted_sd, 1)).all()
    assert f"in row {started['yield'].idxmax()} " in result.err
    matter = result.err.split("Features that matter")[1].split()
    assert {"heat", "solvent"} <= set(matter)


def test_the_command_agrees_with_the_library_and_takes_noise_as_a_deviation(run, started):
    sd = np.where(started.index % 2, 3.0, np.nan)
    rows = run(started.assign(sd=sd), "--noise", "sd", "--seed", 5, "--repeats").rows
    encoding = encode(started[FEATURES])
    Y, Yvar = torch.tensor(started["yield"][:25])[:, None], torch.tensor(sd[:25, None] ** 2)
    model = SparseAdditiveModel(encoding.X[:25], Y, Yvar, basis=encoding.basis(), seed=5)
    acquisition = SparseKnowledgeGradient(model, encoding.X)
    x, value = optimize_acqf_discrete(acquisition, q=1, choices=encoding.X)
    assert encoding.X[rows.row[0]].tolist() == x[0].tolist()
    posterior = model.posterior(x)
    expected = [posterior.mean.item(), posterior.variance.sqrt().item(), value.item()]
    assert rows.loc[0, RESULTS].tolist() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_following_the_advice_from_an_empty_table_finds_the_best(run, measured, sign):
    table = measured.assign(**{"yield": np.nan})
    for count in (6, 4, 4, 4, 1):
        result = run(table, "-n", count, *["--minimize"] * (sign < 0))
        table.loc[result.rows.row, "yield"] = sign * measured["yield"]
    best = measured.loc[int(result.err.split("Best predicted")[1].split("row ")[1].split()[0])]
    assert best.solvent == "THF"
    assert abs(best.heat - 70) <= 10


def test_with_nothing_measured_the_rows_cover_every_level(run, measured):
    empty = measured.assign(**{"yield": np.nan})
    result = run(empty, "-n", 6)
    assert "Nothing is measured yet" in result.err
    assert result.rows.solvent.value_counts().tolist() == [2, 2, 2]
    assert result.rows.heat.nunique() >= 5
    assert run(empty, "-n", 6).out == result.out
    assert run(empty, "-n", 6, "--seed", 1).out != result.out


@pytest.mark.parametrize("count", [0, 1, 2, 3, 5])
def test_asking_for_too_many_gives_each_design_once_by_its_empty_row(run, count):
    outcomes = np.where(np.arange(6) < count, 7.0, np.nan)
    result = run(pd.DataFrame({"x": [1, 2, 3, 4, 5, 1], "yield": outcomes}), "-n", 9)
    assert sorted(result.rows.row) == ([1, 2, 3, 4, 5] if count else [0, 1, 2, 3, 4])
    assert result.rows["yield"][0] == ""
    assert "only 5 distinct rows" in result.err
    assert np.isfinite(result.rows[RESULTS]).all(axis=None)


def test_repeats_sharpen_the_prediction_of_their_design(run):
    x = np.repeat([1, 2, 3], [20, 1, 1])
    table = pd.DataFrame({"x": x, "yield": np.random.default_rng(0).normal(10 * (x % 2), 1)})
    result = run(table.assign(sample=[f"s{i}" for i in range(22)]), "-n", 3)
    sd = result.rows.set_index("x").predicted_sd
    assert sd[1] < sd[3] / 2
    assert "Suggested again" in result.err
    assert "not a feature (identifier)" in result.err


@pytest.mark.parametrize("names", [["a", "b"], list("abcdef")])
def test_a_table_of_names_alone_is_enough(run, names):
    table = pd.DataFrame({"name": names, "yield": [*range(len(names) - 1), None]})
    assert run(table).rows.name.tolist() == names[-1:]


def test_a_workbook_gives_the_same_output_as_its_csv(run, started):
    started.to_excel("table.xlsx", startrow=2)
    assert run(None, name="table.xlsx").out == run(started).out


def test_a_large_offset_does_not_swallow_the_predictions_digits(run, started):
    plain = run(started).rows
    shifted = run(started.assign(**{"yield": started["yield"] + 1e8})).rows
    assert shifted.predicted_mean[0] - 1e8 == pytest.approx(plain.predicted_mean[0], abs=3)


def test_text_is_never_a_formula_and_negative_numbers_stay_numbers(run):
    cells = ["=1+1", "+A1", "-A1", "@SUM(A1)", "a;=B1", "-2.5e-3"]
    table = pd.DataFrame({"=x": cells, "row": range(-6, 0), "t": range(-6, 0), "yield": np.nan})
    rows = run(table, "-n", 6).rows.sort_values("row")
    assert rows["'=x"].tolist() == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "a;'=B1", "-2.5e-3"]
    assert rows["row (table)"].tolist() == rows.t.tolist() == list(range(-6, 0))
