"""The experiments of Li, Liu and Powell, "The Knowledge Gradient Policy Using A Sparse Additive
Belief Model".
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import torch

from botorch_sparsekg.benchmarks._paper.experiments import EXPERIMENTS, POLICIES, cells
from botorch_sparsekg.benchmarks._paper.figures import draw
from botorch_sparsekg.benchmarks._paper.report import report
from botorch_sparsekg.benchmarks._paper.runner import load, run_missing


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks paper", description=__doc__
    )
    add = parser.add_argument
    add("--experiments", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS, help="(all)")
    add("--policies", nargs="+", choices=POLICIES, default=POLICIES, help="(all)")
    add("--replications", type=int, help="seeds for each policy and problem (100)")
    add("--budget", type=int, default=200, help="stop longer runs here (%(default)s measurements)")
    add("--seed", type=int, default=0, help="the first seed (%(default)s)")
    add("--quick", action="store_true", help="two replications of five measurements, as a check")
    add("--jobs", type=int, default=1, help="processes, or -1 for all cores (%(default)s)")
    add("--results", type=Path, default=Path("results"), help="where runs are kept (%(default)s)")
    add("--saved", action="store_true", help="run nothing; summarise saved runs")
    options = parser.parse_args(argv)
    if options.replications is None:
        options.replications = 2 if options.quick else 100
    if min(options.replications, options.budget) < 1 or options.seed < 0 or options.jobs == 0:
        parser.error("--replications and --budget must be >= 1, --seed >= 0, and --jobs not 0")
    chosen = [
        cell
        for cell in cells(options.replications, options.budget, options.quick)
        if cell.experiment in options.experiments and cell.kind in options.policies
    ]
    if not chosen:
        parser.error("none of these policies takes part in these experiments")

    directory = options.results / ("paper-quick" if options.quick else "paper")
    if not options.saved:
        torch.set_num_threads(1)
        run_missing(chosen, options.seed, directory, options.jobs)
    if not (results := load(chosen, options.seed, directory)):
        parser.error(f"{directory} holds no runs of these experiments")
    text = report(results)
    (directory / "report.md").write_text(text + "\n", encoding="utf-8")
    print(text)
    for path in [directory / "report.md", *draw(results, directory)]:
        print(f"\nWrote {path}")
