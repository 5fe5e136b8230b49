import io
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from botorch_sparsekg._cli import main


@pytest.fixture
def measured():
    """Every combination of four columns; the yield peaks at heat 70 in THF."""
    rows = product(range(20, 101, 10), ["DMF", "THF", "None"], [-1, 0, 1], [1, 2])
    frame = pd.DataFrame(rows, columns=["heat", "solvent", "tilt", "stir"])
    frame["yield"] = 80 - (frame.heat - 70) ** 2 / 50 + 15 * (frame.solvent == "THF")
    frame["yield"] += np.random.default_rng(0).normal(0, 1, len(frame)).round(2)
    return frame.sample(frac=1, random_state=0, ignore_index=True)


@pytest.fixture
def started(measured):
    return measured.assign(**{"yield": measured["yield"].where(measured.index < 25)})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Saves a frame as table.csv in a fresh working folder, and runs a command on it."""
    monkeypatch.chdir(tmp_path)

    def run(frame, *options, command="suggest", name="table.csv"):
        if frame is not None:
            frame.to_csv(name, index=False)
        status = main([command, name, "--target", "yield", *map(str, options)])
        out, err = capsys.readouterr()
        parsed = status == 0 and command == "suggest"
        rows = pd.read_csv(io.StringIO(out), keep_default_na=False) if parsed else None
        return SimpleNamespace(status=status, out=out, err=err, rows=rows)

    return run
