"""The result of a comparison, as a table, a text and a plot."""

from collections.abc import Mapping
from html import escape
from itertools import cycle
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb, qualitative
from plotly.subplots import make_subplots

from botorch_sparsekg.benchmarks import _statistics
from botorch_sparsekg.benchmarks._markdown import number, table
from botorch_sparsekg.benchmarks._policies import GP_PEERS
from botorch_sparsekg.benchmarks._replay import Run
from botorch_sparsekg.benchmarks._runner import Replication


class Comparison:
    """What `compare` returns. Printing it gives the summary as Markdown.

    A cost is the best true value less that of the policy's pick, in percent of the true range.
    """

    def __init__(self, runs: Mapping[Replication, Run], reference: str) -> None:
        self._runs, self._reference = runs, reference
        self._scores = _statistics.scores(runs)

    def summary(self) -> pd.DataFrame:
        """One row for each policy, and each problem where there are several.

        Columns, those ending in `_se` being standard errors over seeds:
            seeds: The number of finished runs.
            final_cost, second_half_cost: After the last measurement, and averaged over the
                second half of the budget.
            final_difference, second_half_difference: That cost less the first policy's on the
                same seeds. Positive means that the first policy did better.
            coverage: The share of all true values inside their 95% interval, in the second half.
            features: How many features the policy believes to matter at the end; split into
                true_features and false_features where the truth is known.
            cpu_seconds, wall_seconds: For one update and suggestion.
            failed_fits, unfinished: Totals of failed model fits, and of runs cut short.
        """
        summary = _statistics.summarize(self._scores, self._reference)
        return summary.droplevel("problem") if self._scores.problem.nunique() == 1 else summary

    def curves(self) -> pd.DataFrame:
        """The cost of each finished run after each number of measurements, one in each row."""
        return pd.DataFrame(
            [
                (task.problem.name, task.policy, task.seed, count, cost)
                for task, run in self._runs.items()
                if run.stopped_at is None
                for count, cost in enumerate(run.costs, task.settings.starts)
            ],
            columns=["problem", "policy", "seed", "measurements", "cost"],
        )

    def plot(self) -> go.Figure:
        """Mean cost against measurements, in a band of one standard error."""
        problems = list(self._scores.problem.unique())
        width = min(3, len(problems))
        height = -(-len(problems) // width)
        titles = [escape(name) for name in problems] if len(problems) > 1 else None
        figure = make_subplots(height, width, subplot_titles=titles)
        colors = dict(zip(self._scores.policy.unique(), cycle(qualitative.D3)))
        named = set()
        for (problem, policy), runs in self.curves().groupby(["problem", "policy"], sort=False):
            row, column = divmod(problems.index(problem), width)
            traces = _curve(runs, policy, colors[policy], legend=policy not in named)
            figure.add_traces(traces, rows=row + 1, cols=column + 1)
            named.add(policy)
        figure.update_xaxes(title="Measurements", row=height)
        figure.update_yaxes(rangemode="nonnegative")
        figure.update_yaxes(title="Opportunity cost (% of range)", col=1)
        return figure.update_layout(template="plotly_white", height=150 + 300 * height)

    def __str__(self) -> str:
        summary = _statistics.summarize(self._scores, self._reference).reset_index()
        several = self._scores.problem.nunique() > 1
        parts = [
            "Opportunity cost in % of the range, ± one standard error. A difference is the "
            f"policy's cost less that of {self._reference} on the same seeds.",
            table(_summary_row(row, several) for row in summary.itertuples()),
        ]
        ratios = _statistics.ratios(self._scores, self._reference, GP_PEERS)
        if several and not ratios.empty:
            by_problem = (ratios.scope == "problem") & (ratios.rival == _statistics.BEST_PEER)
            parts += [
                f"Second-half cost of {self._reference} against others, on the seeds that both "
                "have. A problem's best GP is the one that it does worst against, of those with "
                "two seeds or more.",
                table(map(_ratio_row, ratios[by_problem | (ratios.scope == "suite")].itertuples())),
            ]
        commits: dict[str, dict[str, None]] = {}
        for task, run in self._runs.items():
            commits.setdefault(task.policy, {})[run.commit] = None
        code = "; ".join(f"{policy} at {', '.join(found)}" for policy, found in commits.items())
        return "\n\n".join([*parts, f"Code: {code}."])

    __repr__ = _repr_markdown_ = __str__


def _summary_row(row: Any, with_problem: bool) -> dict[str, object]:
    split = f"{row.true_features:.1f} true, {row.false_features:.1f} false"
    return {
        "Problem": row.problem if with_problem else "",
        "Policy": row.policy,
        "Seeds": f"{row.seeds} (+{row.unfinished} out of time)" if row.unfinished else row.seeds,
        "Final": number(row.final_cost, ".2f", row.final_cost_se),
        "Final difference": number(row.final_difference, "+.2f", row.final_difference_se),
        "Second half": number(row.second_half_cost, ".2f", row.second_half_cost_se),
        "Difference": number(row.second_half_difference, "+.2f", row.second_half_difference_se),
        "Coverage": number(row.coverage, ".0%"),
        "Features": number(row.features, ".1f") if pd.isna(row.true_features) else split,
        "CPU s": number(row.cpu_seconds, ".3f"),
        "Wall s": number(row.wall_seconds, ".3f"),
        "Failed fits": row.failed_fits or "",
    }


def _ratio_row(row: Any) -> dict[str, object]:
    return {
        "On": row.name if row.scope == "problem" else f"suite: {row.name} ({row.problems})",
        "Against": row.rival + (f" ({row.policies})" if row.rival != row.policies else ""),
        "Pairs": row.pairs,
        "Its cost": number(row.own),
        "Theirs": number(row.other),
        "Its less theirs": number(row.difference, "+.2f", row.difference_se),
        "Ratio": number(row.ratio, ".2f", row.ratio_se),
    }


def _curve(runs: pd.DataFrame, policy: str, color: str, *, legend: bool) -> list[go.Scatter]:
    costs = runs.groupby("measurements").cost
    mean, error = costs.mean(), costs.sem().fillna(0)
    outline = pd.concat([mean + error, (mean - error).iloc[::-1]])
    shared = {"name": escape(policy), "legendgroup": policy, "mode": "lines"}
    band = go.Scatter(
        x=outline.index,
        y=outline,
        fill="toself",
        fillcolor=f"rgba{(*hex_to_rgb(color), 0.15)}",
        line_width=0,
        hoverinfo="skip",
        showlegend=False,
        **shared,
    )
    return [band, go.Scatter(x=mean.index, y=mean, line_color=color, showlegend=legend, **shared)]
