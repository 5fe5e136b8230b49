"""The tutorials and the code in the manual, run as a reader would run them."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import jupytext
import numpy as np
import pandas as pd
import pytest

from botorch_sparsekg._cli import main

ROOT = Path(__file__).parents[1]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def _quick_and_elsewhere(monkeypatch, tmp_path):
    monkeypatch.setenv("SMOKE_TEST", "1")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("script", TUTORIALS, ids=lambda path: path.stem)
def test_tutorial_opens_as_a_notebook_and_runs(script, monkeypatch, capsys):
    assert {cell.cell_type for cell in jupytext.read(script).cells} == {"code", "markdown"}
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.strip()


def test_readme_loops_find_the_features_that_matter():
    names = {}
    for block in blocks(ROOT / "README.md", "python"):
        exec(block, names)
    assert set(names["best"].inclusion_probabilities.nlargest(2).index) == {"x7", "x42"}
    assert set(names["model"].inclusion_probabilities.topk(2).indices.tolist()) == {7, 42}


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.name
)
def test_the_code_of_a_manual_page_runs_and_prints(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out.strip()


def test_readme_command_suggests_unmeasured_rows(capsys):
    table = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["a", "b", "yield"])
    table.loc[10:, "yield"] = np.nan
    table.to_csv("runs.csv", index=False)
    commands = "".join(blocks(ROOT / "README.md", "sh"))
    (line,) = re.findall(r"^sparsekg (suggest .*)", commands, re.MULTILINE)
    assert not main(shlex.split(line, comments=True))
    rows = [int(row.split(",")[0]) for row in capsys.readouterr().out.splitlines()[1:]]
    assert len(rows) == 3
    assert min(rows) >= 10


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
