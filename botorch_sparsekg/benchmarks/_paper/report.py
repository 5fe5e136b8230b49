"""The results as Markdown tables."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from botorch_sparsekg.benchmarks._markdown import number, table
from botorch_sparsekg.benchmarks._paper.runner import Results

Runs = dict[str, dict[str, Any]]  # by label

# From the paper's table: mean opportunity cost of KGSpLin and of KGLin.
_PUBLISHED = {
    "Matyas 1": (0.0104, 0.0284),
    "Matyas 10": (0.2772, 0.3451),
    "Matyas 20": (0.7658, 1.7155),
    "Trid 1": (2.1422, 2.7092),
    "Trid 10": (9.8196, 9.9787),
    "Trid 20": (15.7164, 16.8911),
    "Bohachevsky 1": (0.0746, 0.0853),
    "Bohachevsky 10": (0.3585, 0.5611),
    "Bohachevsky 20": (1.8224, 1.9668),
    "Six-hump camel 1": (0.0023, 0.0117),
    "Six-hump camel 10": (0.0895, 0.1293),
    "Six-hump camel 20": (0.4922, 0.6183),
}
BOUND_SLOPES = {"Theorem 1": -1.0, "Theorem 2": -2 / 3}


def _mean(values: np.ndarray, form: str = ".2f") -> str:
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return number(values.mean(), form, error)


def _cost_row(runs: Runs, labels: Sequence[str], n: int) -> dict[str, object]:
    """Each policy's mean cost after `n`, and paired differences from KGLin."""
    costs = {
        label: run["cost"][:, run["sizes"].index(n)]
        for label, run in runs.items()
        if n in run["sizes"]
    }
    row: dict[str, object] = {key: _mean(costs[key]) if key in costs else "" for key in labels}
    for label in ("Evidence", "Fusion"):
        pairs = list(zip(costs.get(label, ()), costs.get("KGLin", ()), strict=False))
        row[f"{label} − KGLin"] = _mean(np.subtract(*np.transpose(pairs)), "+.2f") if pairs else ""
    fewest, most = min(map(len, costs.values())), max(map(len, costs.values()))
    return row | {"Runs": fewest if fewest == most else f"{fewest} to {most}"}


def _labels(problems: dict[str, Runs]) -> list[str]:
    return list(dict.fromkeys(label for runs in problems.values() for label in runs))


def _costs(problems: dict[str, Runs]) -> Iterator[str]:
    rows = []
    for problem, runs in problems.items():
        sizes = sorted({n for run in runs.values() for n in run["sizes"]})
        for n in sizes if len(sizes) <= 4 else [n for n in sizes if n in (25, 50, 100, 200)]:
            rows.append({"Problem": problem, "n": n, **_cost_row(runs, _labels(problems), n)})
    yield table(rows)
    yield "Misclassified groups at the end:"
    yield table(
        {"Problem": problem}
        | {
            label: _mean(runs[label]["misclassified"][:, -1], ".1f") if label in runs else ""
            for label in _labels(problems)
        }
        for problem, runs in problems.items()
    )


def _test_functions(problems: dict[str, Runs]) -> Iterator[str]:
    rows, spreads, labels = [], [], _labels(problems)
    for problem, runs in problems.items():
        name = dict(zip(("Function", "σ"), problem.rsplit(" ", 1), strict=True))
        published = zip(("Paper's KGSpLin", "Paper's KGLin"), _PUBLISHED[problem], strict=True)
        n = next(iter(runs.values()))["sizes"][-1]
        rows.append({**name, **dict(published), **_cost_row(runs, labels, n)})
        costs = {label: run["cost"][:, -1] for label, run in runs.items()}
        cells = {key: f"{cost.std():.2f} / {np.median(cost):.2f}" for key, cost in costs.items()}
        spreads.append(name | dict.fromkeys(labels, "") | cells)
    yield table(rows)
    yield "Standard deviation / median:"
    yield table(spreads)


def _penalties(problems: dict[str, Runs]) -> Iterator[str]:
    yield table(
        {
            "Penalty constant": label,
            "Misclassified groups": _mean(run["misclassified"][:, -1], ".1f"),
            "Cost": _mean(run["cost"][:, -1]),
            "Runs": len(run["cost"]),
        }
        for runs in problems.values()
        for label, run in runs.items()
    )


def _rates(problems: dict[str, Runs]) -> Iterator[str]:
    rows = []
    for theorem, runs in problems.items():
        sizes, errors, groups = (runs["Fusion"][key] for key in ("sizes", "error", "groups"))
        # A run in which no group was selected throughout has no error to measure.
        logs = np.log(errors[(errors > 0).all(1)])
        slopes = np.array([np.polyfit(np.log(sizes), row, 1)[0] for row in logs])
        rows.append(
            {
                "Bound": theorem,
                **{
                    f"n = {n}": _mean(error, ".3g")
                    for n, error in zip(sizes, errors.T, strict=True)
                },
                "Slope": _mean(slopes) if len(slopes) else "",
                "Slope of the bound": f"{BOUND_SLOPES[theorem]:.2f}",
                "Groups": f"{groups.min():.0f} to {groups.max():.0f}",
                "Runs": len(errors),
            }
        )
    yield table(rows)


_SECTIONS = {
    "linear": ("Sparse linear problem: opportunity cost, % of range", _costs),
    "penalty": ("Sparse linear problem: fusion against its penalty", _penalties),
    "table": ("Test functions in 200 dimensions: opportunity cost, % of range", _test_functions),
    "anova": ("Functional ANOVA: opportunity cost, % of range", _costs),
    "rates": ("Squared estimation error", _rates),
}


def report(results: Results) -> str:
    """Means with their standard errors."""
    parts: list[str] = []
    for experiment, (title, section) in _SECTIONS.items():
        if experiment in results:
            parts += [f"## {title}", *section(results[experiment])]
    return "\n\n".join(parts)
