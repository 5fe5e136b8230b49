"""A homotopy step against a solve from scratch, and how often steps need repair on real tables."""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, SplineBasis
from botorch_sparsekg._beliefs.base import Observations
from botorch_sparsekg._beliefs.lasso_path import LassoPath
from botorch_sparsekg._compile import serial_blas
from botorch_sparsekg._lasso import GroupLassoHomotopy
from botorch_sparsekg._tables import encode
from botorch_sparsekg.benchmarks._markdown import number, table

_SIZES = ((50, 100), (200, 1000), (2000, 100), (100, 5000))
_TIMED_STEPS = 10


def _unknown_noise(X: Tensor, y: Tensor) -> Observations:
    return Observations(X, y, torch.full_like(y, torch.nan))


def time_steps(rows: int, groups: int, seed: int) -> tuple[float, float, int]:
    """Mean CPU seconds of a step and of a solve from scratch, at the model's default penalty.

    Four of the spline groups matter. Also returns how many end up active.
    """
    rng = np.random.default_rng(seed)
    X = torch.from_numpy(rng.random((rows + _TIMED_STEPS, groups)))
    y = torch.sin(6 * X[:, :4]).sum(1) + 0.3 * torch.from_numpy(rng.standard_normal(len(X)))
    basis = SplineBasis(torch.tensor([[0.0], [1.0]]).repeat(1, groups))
    data, design = _unknown_noise(X, y), basis(X)
    path = LassoPath.fit(basis, data[:rows], None)
    penalties, steps, solves = [], [], []
    for n in range(rows, len(X)):
        path = path.advanced(data[n : n + 1])
        penalties.append(path.homotopy.penalty)
    # Solved again, so that no other copy has taken the room for new rows.
    homotopy = LassoPath.fit(basis, data[:rows], None).homotopy
    for n, penalty in enumerate(penalties, start=rows):
        start = time.process_time()
        homotopy.update(design[n], y[n], penalty=penalty)
        steps.append(time.process_time() - start)
    for n, penalty in enumerate(penalties, start=rows + 1):
        start = time.process_time()
        GroupLassoHomotopy.from_data(
            basis.column_groups, design[:n], y[:n], penalty=penalty, intercept=True
        )
        solves.append(time.process_time() - start)
    return float(np.mean(steps)), float(np.mean(solves)), len(homotopy.active_groups)


def count_repairs(basis: Basis, data: Observations, steps: int, seed: int) -> tuple[int, float]:
    """Repairs, and the worst optimality residual, over random rows of which a fifth are repeats."""
    rng = np.random.default_rng(seed)
    rows = rng.integers(len(data), size=steps)
    path, worst = LassoPath.fit(basis, data[:0], None), 0.0
    for n in range(steps):
        if n and rng.random() < 0.2:
            rows[n] = rows[rng.integers(n)]
        path = path.advanced(data[torch.from_numpy(rows[n : n + 1])])
        worst = max(worst, path.homotopy.kkt_residual)
    return path.homotopy.repairs, worst


def _timing_row(rows: int, groups: int, seeds: int) -> dict[str, object]:
    runs = pd.DataFrame([time_steps(rows, groups, seed) for seed in range(seeds)])
    step, solve, active = (runs[column] for column in runs)
    return {
        "Rows": rows,
        "Groups": groups,
        "Active": number(active.mean(), ".0f"),
        "Step, ms": number(1e3 * step.mean(), ".2f", 1e3 * step.sem()),
        "From scratch, ms": number(1e3 * solve.mean(), ".1f", 1e3 * solve.sem()),
        "Ratio": number(solve.mean() / step.mean(), ".1f"),
    }


def _repair_row(path: Path, steps: int, seeds: int) -> dict[str, object]:
    frame = pd.read_csv(path)
    encoding = encode(frame.iloc[:, :-1])
    basis = encoding.basis()
    data = _unknown_noise(encoding.X, torch.tensor(frame.iloc[:, -1].to_numpy(float)))
    repairs, residuals = zip(
        *(count_repairs(basis, data, steps, seed) for seed in range(seeds)), strict=True
    )
    return {
        "Table": path.name,
        "Groups": len(basis.groups),
        "Columns": len(basis.column_groups),
        "Steps": steps * seeds,
        "Repairs": sum(repairs),
        "Worst kkt_residual": f"{max(residuals):.0e}",
    }


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks homotopy", description=__doc__
    )
    add = parser.add_argument
    add("tables", nargs="*", type=Path, help="CSV files whose last column is the outcome")
    add("--seeds", type=int, default=5, help="runs of each size and table (%(default)s)")
    add("--steps", type=int, default=200, help="rows in a run on a table (%(default)s)")
    add("--quick", action="store_true", help="time the smallest size only")
    options = parser.parse_args(argv)
    if options.seeds < 1 or options.steps < 1:
        parser.error("--seeds and --steps must be at least 1")
    if missing := [str(path) for path in options.tables if not path.is_file()]:
        parser.error(f"no such file: {', '.join(missing)}")

    torch.set_num_threads(1)
    with serial_blas():
        time_steps(10, 10, seed=0)  # Compiles the kernels.
        sizes = _SIZES[:1] if options.quick else _SIZES
        print(table(_timing_row(rows, groups, options.seeds) for rows, groups in sizes))
        if options.tables:
            print()
            print(table(_repair_row(path, options.steps, options.seeds) for path in options.tables))
