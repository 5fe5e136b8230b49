"""Opportunity cost against GP-based optimisation and random search."""

import argparse
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pandas as pd

from botorch_sparsekg._checks import as_count
from botorch_sparsekg.benchmarks._comparison import Comparison
from botorch_sparsekg.benchmarks._measured import TableProblem
from botorch_sparsekg.benchmarks._policies import POLICIES, PolicyFactory, named_policies
from botorch_sparsekg.benchmarks._problems import SUITE, Problem, SyntheticProblem
from botorch_sparsekg.benchmarks._replay import Settings
from botorch_sparsekg.benchmarks._runner import load_all, plan, run_all


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks compare", description=__doc__
    )
    add = parser.add_argument
    add(
        "problems",
        nargs="*",
        default=["synthetic"],
        help="'synthetic' for the standard suite, a name such as additive-3-100-low, or the path "
        "of a CSV file whose last column is to be maximised",
    )
    add(
        "--policies",
        nargs="+",
        default=["sparsekg", "gp", "random"],
        help=f"from {', '.join(POLICIES)}, or NAME=module:factory; the first is the reference",
    )
    add("--replications", type=int, default=24, help="seeds for each problem (%(default)s)")
    add("--seed", type=int, default=0, help="the first seed (%(default)s)")
    add("--budget", type=int, default=50, help="measurements in a run (%(default)s)")
    add("--starts", type=int, default=5, help="random ones among them (%(default)s)")
    add("--alternatives", type=int, default=400, help="the size of a pool (%(default)s)")
    add("--all-rows", action="store_true", help="use all of a table's designs")
    add("--unknown-noise", action="store_true", help="withhold the noise variance")
    add("--time-limit", type=float, metavar="SECONDS", help="CPU time for one run")
    add("--results", type=Path, default=Path("results"), help="where runs are kept (%(default)s)")
    add("--jobs", type=int, default=1, help="processes, or -1 for all cores (%(default)s)")
    add("--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    add("--plot", type=Path, metavar="FILE.html", help="write the cost curves here")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--rerun", action="store_true", help="replace saved runs")
    mode.add_argument("--saved", action="store_true", help="run nothing; summarise saved runs")
    return parser


def load_problems(
    names: Sequence[str], alternatives: int = 400, all_rows: bool = False
) -> list[Problem]:
    as_count(alternatives, "alternatives", 2)
    problems: list[Problem] = []
    expanded = [each for name in names for each in (SUITE if name == "synthetic" else [name])]
    for name in dict.fromkeys(expanded):
        if Path(name).suffix:
            table, label = pd.read_csv(name), Path(name.removesuffix(".gz")).stem
            size = None if all_rows else alternatives
            problems.append(TableProblem(table, table.columns[-1], name=label, alternatives=size))
        else:
            problems.append(SyntheticProblem(name, alternatives=alternatives))
    name, count = Counter(problem.name for problem in problems).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} problems are called {name!r}. Rename one of the files.")
    return problems


def _factories(specifications: Sequence[str]) -> dict[str, PolicyFactory]:
    factories: dict[str, PolicyFactory] = {}
    for specification in specifications:
        name, _, source = specification.partition("=")
        if source and name in POLICIES:
            raise ValueError(f"{name!r} is a built-in policy. Give yours another name.")
        factories |= {name: resolve_name(source)} if source else named_policies([name])
    return factories


def _dask_client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise SystemExit("--dask needs: pip install 'botorch-sparsekg[dask]'") from None
    return Client(address)


def main(argv: Sequence[str]) -> None:
    parser = _parser()
    options = parser.parse_args(argv)
    try:
        factories = _factories(options.policies)
        first = as_count(options.seed, "seed")
        replications = plan(
            load_problems(options.problems, options.alternatives, options.all_rows),
            factories,
            range(first, first + as_count(options.replications, "replications", 1)),
            Settings(options.budget, options.starts, not options.unknown_noise),
        )
    except (ValueError, OSError, ImportError, AttributeError) as error:
        parser.error(str(error))
    if options.saved:
        if not (runs := load_all(replications, options.results)):
            parser.error(f"{options.results} holds no runs with these settings.")
    else:
        with _dask_client(options.dask) as client:
            runs = run_all(
                replications,
                factories,
                directory=options.results,
                rerun=options.rerun,
                time_limit=options.time_limit,
                jobs=options.jobs,
                dask_client=client,
            )
    comparison = Comparison(runs, reference=next(iter(factories)))
    print(comparison)
    if options.plot:
        options.plot.parent.mkdir(parents=True, exist_ok=True)
        comparison.plot().write_html(options.plot)
