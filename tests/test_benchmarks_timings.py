import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.stats import norm

from botorch_sparsekg.benchmarks.__main__ import main
from botorch_sparsekg.benchmarks._kernel import sorted_gains


def tables(text):
    """Each Markdown table, as a list of rows by heading."""
    found = []
    for block in text.split("\n\n"):
        if block.startswith("|"):
            names, _, *rows = (re.split(r" *\| *", line)[1:-1] for line in block.splitlines())
            found.append([dict(zip(names, row, strict=True)) for row in rows])
    return found


@given(lines=st.lists(st.tuples(st.integers(-3, 3), st.integers(-3, 3)), min_size=1, max_size=9))
def test_the_sort_based_routine_matches_quadrature_ties_included(lines):
    a, b = np.array(lines, dtype=float).T.copy()
    z = np.linspace(-9, 9, 18_001)
    expected = trapezoid((a + np.outer(z, b)).max(axis=1) * norm.pdf(z), z) - a.max()
    assert sorted_gains(a, b[None])[0] == pytest.approx(expected, abs=1e-6)


def test_the_kernel_benchmark_finds_that_both_routines_agree(capsys):
    main(["kernel", "--quick"])
    (rows,) = tables(capsys.readouterr().out)
    assert {row["M"] for row in rows} == {"2,000", "10,000"}
    assert max(float(row["Relative difference"]) for row in rows) < 1e-10


def test_the_speed_benchmarks_ratios_are_those_of_its_times(capsys):
    main(["speed", "--quick"])
    total = tables(capsys.readouterr().out)[0][-1]
    wall = {name: float(re.match(r"[\d.]+", cell)[0]) for name, cell in list(total.items())[2:]}
    for peer in ("gp", "map-saas"):
        ratio = wall[peer] / wall["sparsekg"]
        assert wall[f"{peer} / ours"] == pytest.approx(ratio, rel=0.2, abs=0.1)


@pytest.mark.parametrize("options", [[], ["--family", "skewed"]])
def test_the_scale_benchmark_reports_stages_memory_and_the_loss_from_screening(capsys, options):
    main(["scale", "--quick", *options])
    (growth,), (screening,) = tables(capsys.readouterr().out)
    stages = sum(float(growth[stage]) for stage in ("Basis", "Fit", "Set-up", "Choice"))
    assert float(growth["Total"]) == pytest.approx(stages, abs=0.003)
    assert 0.05 < float(growth["Peak GB"]) < 50  # the unit is right
    assert float(screening["Worst loss"].rstrip("%")) < 20


def test_the_ablation_shows_that_branin_needs_the_joint_term(capsys):
    main(["ablation", "branin-2-5-low", "--replications", "2"])
    (rows,) = tables(capsys.readouterr().out)
    ratios = {row["Variant"]: float(row["hidden"].split()[0]) for row in rows}
    assert ratios["No joint term"] > 1.5
