"""Seconds for an update and a suggestion, side by side with the GPs on the same data."""

import argparse
import time
from collections.abc import Sequence
from itertools import product

import pandas as pd
from tqdm.auto import tqdm

from botorch_sparsekg._checks import as_count
from botorch_sparsekg.benchmarks import _machine
from botorch_sparsekg.benchmarks._markdown import table
from botorch_sparsekg.benchmarks._policies import POLICIES, SparseKG
from botorch_sparsekg.benchmarks._problems import SyntheticProblem
from botorch_sparsekg.benchmarks._replay import isolated, start

_POLICIES = ("sparsekg", "gp", "map-saas")


def _step(name: str, features: int, observations: int, seed: int) -> dict[str, object]:
    """The time from the last of some random measurements to the next suggestion."""
    instance = SyntheticProblem(f"additive-5-{features}-medium").instance(seed)
    rows = instance.starts(observations)
    values = [instance.measure(row, 0) for row in rows]
    with isolated(seed):
        policy = start(POLICIES[name], instance, seed=seed)
        # A GP is refitted from nothing at each step, so only ours has earlier work to do.
        done = observations - 1 if isinstance(policy, SparseKG) else 0
        if done:
            policy.observe(rows[:done], values[:done])
        cpu, wall = time.process_time(), time.perf_counter()
        policy.observe(rows[done:], values[done:])
        policy.suggest()
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
    return {"policy": name, "features": features, "n": observations, "cpu": cpu, "wall": wall}


def _row(features: object, observations: object, steps: pd.DataFrame) -> dict[str, object]:
    means = steps.groupby("policy")[["wall", "cpu"]].mean()
    row = {"Features": features, "Observations": observations}
    for name in _POLICIES:
        row[name] = "{:.3f} ({:.3f})".format(*means.loc[name])
    for name in _POLICIES[1:]:
        row[f"{name} / ours"] = "{:.1f}x ({:.1f}x)".format(*means.loc[name] / means.loc["sparsekg"])
    return row


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks speed", description=__doc__
    )
    parser.add_argument("--quick", action="store_true", help="one small case, as a check")
    parser.add_argument("--seeds", type=int, default=4, help="for each size (%(default)s)")
    options = parser.parse_args(argv)
    widths, counts, seeds = [100, 200], [10, 20, 30, 40, 50], as_count(options.seeds, "seeds", 1)
    if options.quick:
        widths, counts, seeds = [10], [10], 1

    for name in _POLICIES:  # Compiling and loading are paid once in a process, not at each step.
        _step(name, 10, 10, seed=0)
    # The policies take turns, so that a change in the machine's load falls on all of them.
    cases = list(product(range(seeds), widths, counts, _POLICIES))
    steps = pd.DataFrame(_step(name, d, n, seed) for seed, d, n, name in tqdm(cases, unit="step"))
    rows = [_row(d, n, part) for (d, n), part in steps.groupby(["features", "n"])]
    rows += [_row(d, "all", part) for d, part in steps.groupby("features")]
    print(
        f"Mean wall (CPU) seconds over {seeds} seed(s), with 400 alternatives, 5 active features "
        "and known noise.",
        table([*rows, _row("all", "all", steps)]),
        _machine.describe(),
        sep="\n\n",
    )
