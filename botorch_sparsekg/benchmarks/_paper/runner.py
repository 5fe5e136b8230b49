"""Runs the cells in parallel, keeping each replication in a file so that a run can resume."""

import json
import os
import re
import time
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from botorch_sparsekg._compile import serial_blas
from botorch_sparsekg.benchmarks._paper.experiments import Cell

# Experiment -> problem -> label -> "sizes", or a measure with one row for each seed.
Results = dict[str, dict[str, dict[str, dict[str, Any]]]]


def _path(directory: Path, cell: Cell, seed: int) -> Path:
    name = re.sub(r"\W+", "-", f"{cell.problem} {cell.label}".lower())
    digest = sha256(cell.settings.encode()).hexdigest()[:8]
    return directory / cell.experiment / f"{name}-{digest}" / f"{seed}.json"


def _load(path: Path) -> dict[str, Any] | None:
    try:
        return json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError):
        return None


def _run(cell: Cell, seed: int, path: Path) -> None:
    start = time.process_time()
    with serial_blas():
        result = cell.run(seed)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(f".{os.getpid()}.partial")
    partial.write_text(json.dumps(result | {"seconds": time.process_time() - start}))
    partial.replace(path)


def run_missing(cells: Sequence[Cell], first_seed: int, directory: Path, jobs: int) -> None:
    """Seed by seed, so that an interrupted run has covered all cells evenly."""
    tasks = [
        (cell, first_seed + index, _path(directory, cell, first_seed + index))
        for index in range(max(cell.replications for cell in cells))
        for cell in cells
        if index < cell.replications
    ]
    pending = [task for task in tasks if _load(task[2]) is None]
    finished = Parallel(jobs, return_as="generator_unordered")(
        delayed(_run)(*task) for task in pending
    )
    for _ in tqdm(finished, total=len(tasks), initial=len(tasks) - len(pending), unit="run"):
        pass


def load(cells: Sequence[Cell], first_seed: int, directory: Path) -> Results:
    """Each cell's saved runs up to its first missing seed, so that rows pair up between cells."""
    results: Results = {}
    for cell in cells:
        runs: list[dict[str, Any]] = []
        for seed in range(first_seed, first_seed + cell.replications):
            if (run := _load(_path(directory, cell, seed))) is None:
                break
            runs.append(run)
        if runs:
            measures: dict[str, Any] = {key: [run[key] for run in runs] for key in runs[0]}
            if cell.experiment != "components":  # Its grids differ in size.
                measures = {key: np.array(rows, dtype=float) for key, rows in measures.items()}
            problems = results.setdefault(cell.experiment, {})
            problems.setdefault(cell.problem, {})[cell.label] = {"sizes": cell.sizes, **measures}
    return results
