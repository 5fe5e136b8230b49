"""The comparison on a user's table."""

from collections.abc import Hashable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from botorch_sparsekg._checks import as_count
from botorch_sparsekg.benchmarks._comparison import Comparison
from botorch_sparsekg.benchmarks._measured import TableProblem
from botorch_sparsekg.benchmarks._policies import named_policies
from botorch_sparsekg.benchmarks._replay import Settings
from botorch_sparsekg.benchmarks._runner import plan, run_all


def compare(
    table: pd.DataFrame,
    target: Hashable,
    *,
    minimize: bool = False,
    categorical: Iterable[Hashable] = (),
    ignore: Iterable[Hashable] = (),
    policies: Sequence[str] = ("sparsekg", "gp", "random"),
    replications: int = 24,
    seed: int = 0,
    budget: int = 50,
    starts: int = 5,
    alternatives: int | None = 400,
    known_noise: bool = True,
    directory: str | PathLike[str] | None = None,
    jobs: int = 1,
    dask_client: Any = None,
    progress: bool = True,
) -> Comparison:
    """Replays policies on a table whose rows have all been measured.

    Rows with equal features are one alternative, whose true value is their mean. Where most
    alternatives have replicates, a measurement is one of them. Elsewhere it is the true value plus
    Gaussian noise with a standard deviation of 5% of the range. In a replication all policies
    share the alternatives, the starts and the noise, and may measure a row again.

    Args:
        table: One measurement in each row.
        target: The column of outcomes. The others are the features.
        minimize: Whether smaller outcomes are better.
        categorical: Columns to take as categories, whatever they hold.
        ignore: Columns to leave out.
        policies: From "sparsekg", "random", and three GPs with qLogNEI: "gp" (`SingleTaskGP`),
            "map-saas" (`EnsembleMapSaasSingleTaskGP`) and "additive-gp" (`OrthogonalAdditiveGP`).
            The first is the one that the others are compared with.
        replications: How many times each policy runs.
        seed: The seed of the first replication; the others count up from it.
        budget: The number of measurements in a run, starts included.
        starts: The number of random measurements before the first suggestion.
        alternatives: How many designs each replication draws from the table, or None for all.
        known_noise: Whether policies are told the variance of added noise.
        directory: Where to keep each finished run. Runs found there are not done again.
        jobs: The number of processes, or -1 for one on each core.
        dask_client: A `distributed.Client` with single-threaded workers, to run on instead.
        progress: Whether to show a progress bar on standard error.
    """
    factories = named_policies(policies)
    settings = Settings(budget, starts, known_noise)
    seeds = range(as_count(seed, "seed"), seed + as_count(replications, "replications", 1))
    problem = TableProblem(
        table,
        target,
        minimize=minimize,
        alternatives=alternatives,
        categorical=categorical,
        ignore=ignore,
    )
    runs = run_all(
        plan([problem], factories, seeds, settings),
        factories,
        directory=None if directory is None else Path(directory),
        jobs=jobs,
        dask_client=dask_client,
        progress=progress,
    )
    return Comparison(runs, reference=next(iter(factories)))
