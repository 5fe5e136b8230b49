"""Time and memory on large pools, many features and many observations."""

import argparse
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import numpy as np
import torch
from botorch.optim import optimize_acqf_discrete
from tqdm.auto import tqdm

from botorch_sparsekg import LogSparseKnowledgeGradient, SparseAdditiveModel, SplineBasis
from botorch_sparsekg.benchmarks import _machine
from botorch_sparsekg.benchmarks._markdown import table
from botorch_sparsekg.benchmarks._policies import SparseKG
from botorch_sparsekg.benchmarks._problems import SyntheticProblem
from botorch_sparsekg.benchmarks._replay import start


class Size(NamedTuple):
    alternatives: int = 400
    features: int = 200
    observations: int = 50


# Each size, with the one that its growth is measured from.
_CASES = {
    Size(): None,
    Size(alternatives=4_000): Size(),
    Size(features=2_000): Size(),
    Size(observations=500): Size(),
    Size(alternatives=10_000): Size(),
    Size(alternatives=100_000): Size(alternatives=10_000),
    Size(features=5_000): Size(),
    Size(features=256, observations=2_000): Size(),
}
_SMALL = Size(1_500, 10, 12)  # large enough to be screened, so that it loads every kernel
# How many of a pool are valued against all of it: all of 100,000 would take half an hour each time.
_RIVALS = {4_000: 4_000, 10_000: 10_000, 100_000: 2_000}
_STAGES = ("Basis", "Fit", "Set-up", "Choice")


def _seconds(family: str, size: Size, batch: int) -> dict[str, float]:
    """Wall seconds of each stage, from a pool to a suggestion and beyond."""
    M, d, n = size
    instance = SyntheticProblem(f"{family}-5-{d}-medium", alternatives=max(M, n + 1)).instance(0)
    X = torch.from_numpy(instance.X)
    Y = X.new_tensor([[instance.measure(row, 0)] for row in range(n + 1)])
    Yvar = X.new_tensor([[instance.noise_variance]] * (n + 1))
    pool, seconds = X[:M], {}

    def timed(stage: str, function: Callable[..., Any], *args: Any, **options: Any) -> Any:
        began = time.perf_counter()
        result = function(*args, **options)
        seconds[stage] = time.perf_counter() - began
        return result

    def set_up() -> LogSparseKnowledgeGradient:
        acquisition = LogSparseKnowledgeGradient(model, pool)
        acquisition(pool[:1, None])  # It prepares on first use.
        return acquisition

    def predict() -> tuple[torch.Tensor, torch.Tensor]:
        posterior = model.posterior(points)
        return posterior.mean, posterior.variance

    basis = timed("Basis", SplineBasis.from_pool, pool)
    model = timed("Fit", SparseAdditiveModel, X[:n], Y[:n], Yvar[:n], basis=basis)
    timed("Choice", optimize_acqf_discrete, timed("Set-up", set_up), q=1, choices=pool)
    timed("Update", model.condition_on_observations, X[n : n + 1], Y[n:], noise=Yvar[n:])
    if batch:
        points = torch.from_numpy(np.random.default_rng(0).uniform(size=(batch, 1, d)))
        timed("Posterior", predict)
    return seconds


def _measure(family: str, size: Size, batch: int) -> tuple[dict[str, float], float]:
    """The stages' seconds, and this process's peak resident memory in GB."""
    _seconds(family, _SMALL, batch=2)
    return _seconds(family, size, batch), _machine.peak_memory() / 1e9


def _growth(family: str, cases: Mapping[Size, Size | None], batch: int) -> str:
    rows = []
    totals, largest = {}, max(cases, key=lambda size: size.observations)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for size, base in tqdm(cases.items(), unit="size"):
            seconds, peak = fresh.submit(_measure, family, size, batch * (size == largest)).result()
            totals[size] = sum(seconds[stage] for stage in _STAGES)
            against = base and f"{totals[size] / totals[base]:.1f}x of {_label(base)}"
            rows.append(
                {"Alternatives x features x observations": _label(size)}
                | {stage: f"{seconds[stage]:.3f}" for stage in _STAGES}
                | {"Total": f"{totals[size]:.3f}", "Growth": against or ""}
                | {"Next update": f"{seconds['Update']:.3f}", "Peak GB": f"{peak:.2f}"}
                | {"Posterior": f"{seconds['Posterior']:.3f}" if size == largest else ""}
            )
    return table(rows)


def _label(size: Size) -> str:
    return " x ".join(f"{count:,}" for count in size)


def _screening(
    family: str, M: int, rivals: int, features: int, checks: Sequence[int], seeds: int
) -> dict[str, object]:
    """The screened choice's exact knowledge gradient over its best rival's, along real runs."""
    shares, bounds = [], []
    for seed in tqdm(range(seeds), unit="run"):
        instance = SyntheticProblem(f"{family}-5-{features}-medium", alternatives=M).instance(seed)
        policy, rows = start(SparseKG, instance, seed=seed), instance.starts(5)
        while len(policy.rows) < max(checks):
            policy.observe(rows, [instance.measure(row, policy.rows.count(row)) for row in rows])
            screened, ranked = policy.acquisition()(policy.X[:, None]).sort(descending=True)
            rows = [int(ranked[0])]
            if len(policy.rows) in checks:
                exact = LogSparseKnowledgeGradient(policy.model, policy.X, max_alternatives=M)
                values = exact(policy.X[ranked[_places(M, rivals)], None])
                shares.append(float((values[0] - values.max()).exp()))
                bounds.append(float((screened[0] - values[0]).exp()))
    return {
        "Alternatives": f"{M:,}",
        "Valued exactly": f"{rivals:,}",
        "Same choice": f"{shares.count(1.0)} of {len(shares)}",
        "Mean loss": f"{1 - np.mean(shares):.2%}",
        "Worst loss": f"{1 - min(shares):.2%}",
        "Most understated": f"{1 - min(bounds):.2%}",
    }


def _places(M: int, count: int) -> np.ndarray:
    """`count` places in a ranking of `M`: the first, then others spread evenly over the rest."""
    first = count // 2
    return np.r_[:first, np.linspace(first, M - 1, count - first).round().astype(int)]


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks scale", description=__doc__
    )
    parser.add_argument("--quick", action="store_true", help="small cases, as a check")
    parser.add_argument("--only", choices=["growth", "screening"], help="run one of the two parts")
    parser.add_argument(
        "--family",
        choices=["additive", "skewed"],
        default="additive",
        help="the generated problem: uniform features, or log-normal ones (default: additive)",
    )
    options = parser.parse_args(argv)
    if options.only != "screening":
        cases, batch = ({Size(100, 10, 20): None}, 8) if options.quick else (_CASES, 256)
        print(
            "Wall seconds and peak resident memory, each size in a fresh process with its kernels "
            f"loaded. The posterior is on {batch} x 1 x features inputs.",
            _growth(options.family, cases, batch),
            sep="\n\n",
            end="\n\n",
        )
    if options.only != "growth":
        pools, features, checks, seeds = (
            ({1_500: 1_500}, 10, [6], 1) if options.quick else (_RIVALS, 200, [10, 30, 50], 4)
        )
        print(
            f"Knowledge gradient lost to screening, at measurements {checks} of {seeds} run(s).",
            table(
                _screening(options.family, *pool, features, checks, seeds) for pool in pools.items()
            ),
            sep="\n\n",
            end="\n\n",
        )
    print(_machine.describe())
