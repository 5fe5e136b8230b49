import re

from botorch_sparsekg.benchmarks import _ax


def test_the_search_benchmark_reports_costs_within_the_range(capsys):
    _ax.main(["--only", "search", "--seeds", "1", "--parameters", "6", "--trials", "6"])
    rows = re.findall(r"\| (\w[^|]*?) +\| (\d+\.\d+) ", capsys.readouterr().out)
    assert [name for name, _ in rows][::3] == ["recommend", "Best of 2,000 random points"]
    assert all(0 <= float(cost) <= 100 for _, cost in rows)


def test_our_share_of_a_call_is_part_of_the_call():
    seconds = _ax.timing(parameters=6, trials=6, noise=1.0, seed=0, ours=True)
    assert 0 < seconds["Model and search in it"] <= seconds["get_next_trials"]
