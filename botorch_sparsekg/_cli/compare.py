"""`sparsekg compare`."""

from argparse import Namespace

import pandas as pd

from botorch_sparsekg import benchmarks
from botorch_sparsekg._cli.output import tell
from botorch_sparsekg._cli.report import Section, write_report
from botorch_sparsekg._cli.summary import reading_lines
from botorch_sparsekg._streams import show
from botorch_sparsekg._tables.reading import Table


def run(table: Table, options: Namespace) -> None:
    tell(*reading_lines(table))
    measured, encoding = table.measured, table.encoding
    if len(measured) < 2:
        raise ValueError(f"A replay needs measured rows, and {table.target!r} has {len(measured)}.")
    if unmeasured := len(table.outcomes) - len(measured):
        tell(f"Note: The replay leaves out the {unmeasured:,} unmeasured rows.")
    # Neutral names, so that the columns are taken exactly as they were just reported.
    frame = pd.DataFrame(encoding.values[measured]).add_prefix("x")
    frame[target := f"{table.target} (target)"] = table.outcomes[measured]
    comparison = benchmarks.compare(
        frame,
        target,
        minimize=options.minimize,
        categorical=[f"x{feature}" for feature in encoding.categorical_features],
        replications=options.replications,
        seed=options.seed,
        budget=options.budget,
        starts=options.starts,
        alternatives=options.alternatives,
        jobs=options.jobs,
    )
    rows = [["Policy", "Runs", "Final cost", "Cost over the second half", "Seconds to suggest"]]
    for policy, row in comparison.summary().iterrows():
        costs = [_with_error(row[c], row[f"{c}_se"]) for c in ("final_cost", "second_half_cost")]
        rows.append([str(policy), f"{row.seeds:.0f}", *costs, f"{row.wall_seconds:.2f}"])
    caption = (
        "The cost is how far the row that a policy believes best falls short of the true best, in "
        "percent of the range; lower is better. Bands and ± are one standard error."
    )
    figure = comparison.plot().update_layout(margin_t=30, margin_b=20)
    section = Section("Opportunity cost", caption, table=rows, figure=figure)
    goal = "minimise" if options.minimize else "maximise"
    try:
        show(f"{comparison}\n")
    finally:  # Minutes of work should outlast a closed pipe, and the summary a full disk.
        title = f"{options.table.name}: policies that {goal} {table.target}"
        write_report(options.report, title, [], [section], table)


def _with_error(value: float, error: float) -> str:
    return f"{value:.2f}" if pd.isna(error) else f"{value:.2f} ± {error:.2f}"
