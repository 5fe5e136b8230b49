import io
import os
import subprocess
import sys
from contextlib import suppress
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

from botorch_sparsekg._cli import main


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)

    def handle_data(self, data):
        self.text.append(data)


def test_the_report_is_self_contained_and_keeps_text_as_text(run, started):
    name, level = "<u>solvent</u>", "</script><img src=x>"
    table = started.replace("THF", level).rename(columns={"solvent": name})
    table["yield"] += 10 * table.tilt * table.stir.map({1: -1, 2: 1})
    assert run(table, "--report", "report.html", "--interactions").status == 0
    page = Page("report.html")
    assert not page.tags & {"img", "u", "link", "iframe"}
    assert not page.attributes & {"src", "href"}
    assert {name, "What matters", "Effects", "Interaction: tilt × stir"} <= set(page.text)
    assert sum("Plotly.newPlot(" in text for text in page.text) >= 4
    assert sorted(os.listdir()) == ["report.html", "table.csv"]


@pytest.mark.parametrize("command", ["suggest", "compare"])
@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_the_report_never_lands_on_the_table(run, started, command, link):
    started.to_csv("table.html", index=False)
    before = Path("table.html").read_bytes()
    if link:
        with suppress(OSError):
            link("table.html", "link.html")
        if not os.path.exists("link.html"):
            pytest.skip("This system makes no such links, or not for this user.")
    report = "link.html" if link else "./table.html"
    result = run(None, "--report", report, command=command, name="table.html")
    assert (result.status, Path("table.html").read_bytes()) == (1, before)
    assert "never overwritten" in result.err


def test_output_is_never_appended_to_the_table(run, started, monkeypatch):
    started.to_csv("table.csv", index=False)
    before = Path("table.csv").read_bytes()
    with open("table.csv", "a") as table, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", table)
        assert main(["suggest", "table.csv", "--target", "yield"]) == 1
    assert Path("table.csv").read_bytes() == before


def test_files_are_told_apart_on_a_drive_that_does_not_number_them(run, started, monkeypatch):
    def unnumbered(path, **options):
        mode, _, *rest = found = os.stat(path, **options)
        return os.stat_result([mode, 0, *rest], {"st_mtime": found.st_mtime})

    monkeypatch.setattr(Path, "stat", unnumbered)
    Path("report.html").write_text("earlier")
    assert run(started, "--report", "report.html", name="table.html").status == 0
    assert "What matters" in Page("report.html").text
    assert "never overwritten" in run(None, "--report", "table.html", name="table.html").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--report", "other.csv"], "ending in .html"),
        (["--report", "nowhere/a.html"], "missing or read-only"),
        (["--ignore", "tlit"], "Did you mean 'tilt'"),
        (["--noise", "solvent"], "Row 0 (line 2), column 'solvent'"),
    ],
)
def test_a_refusal_is_one_line_and_status_one(run, started, options, message):
    result = run(started, *options)
    assert (result.status, result.out, result.err.count("\n")) == (1, "", 1)
    assert message in result.err


def test_a_missing_file_and_unusable_tables_are_named(run):
    with pytest.raises(FileNotFoundError) as missing:  # Each system has its own words for it.
        os.stat("table.csv")
    assert f"table.csv: {missing.value.strerror}" in run(None).err
    assert "nothing to choose" in run(pd.DataFrame({"x": [1, 1], "yield": [2, None]})).err
    assert "5,000 measured rows" in run(pd.DataFrame({"x": range(5001), "yield": 1})).err


@pytest.mark.parametrize("options", [["-n", "0"], ["-n", "two"], ["--seed", "-1"]])
def test_a_bad_option_is_status_two(run, options):
    with pytest.raises(SystemExit, match="2"):
        run(None, *options)


def test_a_closed_pipe_ends_the_command_quietly(run, started, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        result = run(started)
    assert result.status == 141
    assert "error" not in result.err


def test_redirected_output_is_utf8_and_messages_hold_no_control_codes(run, started, monkeypatch):
    started.rename(columns={"heat": "温度\x1b[2J"}).to_csv("table.csv", index=False)
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    assert "温度\\x1b[2J" in run(None).err
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        assert main(["suggest", "table.csv", "--target", "yield"]) == 0
    assert stream.buffer.getvalue().decode().startswith("row,温度")


@pytest.mark.parametrize(
    ("arguments", "status", "heavy"),
    [(["--help"], 0, {"numpy", "torch"}), ([__file__, "--target", "?!"], 1, {"torch"})],
)
def test_help_and_refusals_import_nothing_heavy(arguments, status, heavy):
    command = [sys.executable, "-X", "importtime", "-m", "botorch_sparsekg", "suggest", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert result.returncode == status
    assert "botorch_sparsekg._cli.arguments" in imported
    assert not imported & heavy


def test_torchs_notice_about_botorchs_imports_stays_out_of_the_summary(tmp_path, started):
    started.to_csv(tmp_path / "table.csv", index=False)
    # Python hides this notice by default with older releases of torch, and shows it with newer.
    python = [sys.executable, "-W", "always:`torch.jit.script`"]
    command = [*python, "-m", "botorch_sparsekg", "suggest", "table.csv", "--target", "yield"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Best predicted" in result.stderr
    assert "torch.jit" not in result.stderr


def test_torchs_notice_stays_out_of_the_workers_too(tmp_path, started):
    started.to_csv(tmp_path / "table.csv", index=False)
    options = ["--target", "yield", "--replications", "1", "--budget", "6", "--jobs", "2"]
    command = [sys.executable, "-m", "botorch_sparsekg", "compare", "table.csv", *options]
    env = os.environ | {"PYTHONWARNINGS": "always:`torch.jit.script`"}
    result = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=True)
    assert b"3/3" in result.stderr
    assert b"torch.jit" not in result.stderr


def test_compare_replays_three_policies_on_the_measured_rows(run, started):
    result = run(started, "--replications", 2, "--budget", 6, command="compare")
    assert result.status == 0
    assert "6/6" in result.err
    assert "leaves out the 137 unmeasured rows" in result.err
    page = Page("sparsekg-compare.html")
    for policy in ("sparsekg", "gp", "random"):
        assert f"| {policy} " in result.out
        assert policy in page.text


def test_compare_needs_measurements(run, started):
    result = run(started[25:], command="compare")
    assert result.status == 1
    assert "needs measured rows" in result.err
