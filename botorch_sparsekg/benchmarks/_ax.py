"""Whole runs through Ax on a continuous space, and the time of a call beside Ax's default."""

import argparse
import logging
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import torch
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels
from tqdm import tqdm

from botorch_sparsekg._compile import serial_blas
from botorch_sparsekg.ax import recommend, sparse_kg_strategy
from botorch_sparsekg.ax._fits import Fits
from botorch_sparsekg.ax._policy import Policy
from botorch_sparsekg.benchmarks import _machine, _truths
from botorch_sparsekg.benchmarks._markdown import number, table

_ACTIVE = 5
_RANDOM_POINTS = 2_000
_TIMED_CALLS = 3


class _Problem:
    """A few smooth curves among many idle parameters, scaled so that outcomes span 0 to 100."""

    def __init__(self, parameters: int, noise: float, seed: int) -> None:
        self.seed, self.noise, self.rng = seed, noise, np.random.default_rng(seed)
        self.names = [f"x{j}" for j in range(parameters)]
        self.active = self.rng.choice(parameters, _ACTIVE, replace=False)
        self._grid = np.linspace(0, 1, 2_001)
        curves = np.array([_truths.additive(self._grid[:, None], self.rng) for _ in self.active])
        self._curves = 100 * (curves - curves.min(1, keepdims=True)) / np.ptp(curves, axis=1).sum()

    def cost(self, parameters: Mapping[str, Any]) -> float:
        pairs = zip(self.active, self._curves, strict=True)
        return 100 - sum(np.interp(parameters[f"x{j}"], self._grid, curve) for j, curve in pairs)

    def random_points(self, count: int) -> list[dict[str, float]]:
        X = self.rng.random((count, len(self.names)))
        return [dict(zip(self.names, x, strict=True)) for x in X.tolist()]

    def client(self, ours: bool) -> Client:
        client = Client(random_seed=self.seed)
        client.configure_experiment([RangeParameterConfig(n, (0, 1), "float") for n in self.names])
        client.configure_optimization("y")
        if ours:
            client.set_generation_strategy(sparse_kg_strategy(self.seed))
        else:
            # Only so that the attached trials are not followed by the centre of the space.
            client.configure_generation_strategy(initialize_with_center=False)
        return client

    def complete(self, client: Client, index: int, parameters: Mapping[str, Any]) -> None:
        outcome = 100 - self.cost(parameters) + self.noise * self.rng.standard_normal()
        client.complete_trial(index, {"y": outcome})


def search(parameters: int, trials: int, noise: float, seed: int) -> dict[str, float]:
    """Opportunity costs, as a percentage of the range, after one campaign."""
    problem = _Problem(parameters, noise, seed)
    random = [problem.cost(point) for point in problem.random_points(_RANDOM_POINTS)]
    client, tried = problem.client(ours=True), []
    for _ in range(trials):
        ((index, point),) = client.get_next_trials(1).items()
        problem.complete(client, index, point)
        tried.append(problem.cost(point))
    return {
        "recommend": problem.cost(recommend(client).parameters),
        "get_best_parameterization": problem.cost(client.get_best_parameterization()[0]),
        f"Best of {trials} trials": min(tried),
        f"Best of {_RANDOM_POINTS:,} random points": min(random),
    }


def timing(parameters: int, trials: int, noise: float, seed: int, ours: bool) -> dict[str, float]:
    """Mean CPU seconds of each call, after `trials` random trials and one suggestion."""
    problem = _Problem(parameters, noise, seed)
    client = problem.client(ours)
    for point in problem.random_points(trials - 1):
        problem.complete(client, client.attach_trial(point), point)
    seconds = dict.fromkeys(["get_next_trials", "Model and search in it"], 0.0)

    def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            start, before = time.process_time(), seconds[name]
            result = function(*arguments, **options)
            seconds[name] = before + (time.process_time() - start) / _TIMED_CALLS  # nested: once
            return result

        return call

    problem.complete(client, *client.get_next_trials(1).popitem())
    with (
        patch.object(Policy, "suggestion", timed("Model and search in it", Policy.suggestion)),
        patch.object(Fits, "model", timed("Model and search in it", Fits.model)),
    ):
        for _ in range(_TIMED_CALLS):
            problem.complete(client, *timed("get_next_trials", client.get_next_trials)(1).popitem())
    start = time.process_time()
    client.get_best_parameterization()
    return seconds | {"get_best_parameterization": time.process_time() - start}


def _search_table(runs: pd.DataFrame) -> str:
    return table(
        {
            "Opportunity cost, % of range": name,
            "Median": number(costs.median()),
            "Mean": number(costs.mean(), error=costs.sem()),
            "Runs ahead of random": f"{(costs < runs.iloc[:, -1]).sum()} of {len(runs)}"
            if name != runs.columns[-1]
            else "",
        }
        for name, costs in runs.items()
    )


def _timing_table(ours: pd.DataFrame, default: pd.DataFrame) -> str:
    def cell(values: pd.Series) -> str:
        return number(values.mean(), error=values.sem()) if values.all() else ""

    return table(
        {
            "CPU seconds": name,
            "sparse_kg_strategy": cell(ours[name]),
            "Ax default": cell(default[name]),
            "Default / ours": cell(default[name] / ours[name]),
        }
        for name in ours
    )


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks ax", description=__doc__
    )
    add = parser.add_argument
    add("--only", choices=["search", "timing"], help="run one part")
    add("--seeds", type=int, help="runs of each part (10 searches, 3 timings)")
    add("--parameters", type=int, default=100, help=f"of which {_ACTIVE} matter (%(default)s)")
    add("--trials", type=int, help="80 in a search, 100 before a timing")
    add("--noise", type=float, default=2.0, help="its sd, in %% of the range (%(default)s)")
    options = parser.parse_args(argv)
    for name, least in {"seeds": 1, "parameters": _ACTIVE, "trials": 6, "noise": 0}.items():
        if getattr(options, name) is not None and getattr(options, name) < least:
            parser.error(f"--{name} must be at least {least}")

    torch.set_num_threads(1)
    set_ax_logger_levels(logging.ERROR)
    with serial_blas(), warnings.catch_warnings(action="ignore"):
        print(_machine.describe())
        if options.only != "timing":
            problem = (options.parameters, options.trials or 80, options.noise)
            seeds = tqdm(range(options.seeds or 10), "Searches", disable=None)
            print("\n" + _search_table(pd.DataFrame([search(*problem, seed) for seed in seeds])))
        if options.only != "search":
            problem = (options.parameters, options.trials or 100, options.noise)
            runs = [
                [timing(*problem, seed, ours) for ours in (True, False)]
                for seed in tqdm(range(options.seeds or 3), "Timings", disable=None)
            ]
            print("\n" + _timing_table(*map(pd.DataFrame, zip(*runs, strict=True))))
