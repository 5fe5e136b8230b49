"""The paper's figures, redrawn from our results."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from botorch_sparsekg.benchmarks._paper.report import BOUND_SLOPES, Runs
from botorch_sparsekg.benchmarks._paper.runner import Results

_STYLES: dict[str, dict[str, Any]] = {
    "Evidence": {"color": "#0072b2"},
    "Fusion": {"color": "#d55e00"},
    "Fusion, warm start": {"color": "#d55e00", "linestyle": "--"},
    "KGLin": {"color": "#009e73"},
    "KGLin, scaled": {"color": "#009e73", "linestyle": "--"},
    "Exploration": {"color": "#777777"},
}
_LEAST_COST = 0.01  # A mean of zero has no place on a logarithmic axis.


def draw(results: Results, directory: Path) -> list[Path]:
    """Write the figures for which there are results."""
    figures = {}
    if results.keys() & {"linear", "penalty", "rates"}:
        figures[directory / "paper-linear.png"] = _linear(results)
    if "components" in results:
        figures[directory / "paper-anova.png"] = _anova(results["components"]["camel"])
    for path, figure in figures.items():
        figure.savefig(path, dpi=80)
    return list(figures)


def _linear(results: Results) -> Figure:
    figure = Figure(figsize=(10, 7), layout="constrained")
    panels = iter(range(1, 5))
    for problem, runs in results.get("linear", {}).items():
        axes = figure.add_subplot(2, 2, next(panels), title=f"Sparse linear problem, {problem}")
        for label, run in runs.items():
            means = run["cost"].mean(0).clip(min=_LEAST_COST)
            axes.semilogy(run["sizes"], means, label=label, **_STYLES[label])
        axes.set(xlabel="Measurements", ylabel="Mean opportunity cost, % of range")
    for runs in results.get("penalty", {}).values():
        _misclassified(figure.add_subplot(2, 2, next(panels)), runs)
    if "rates" in results:
        axes = figure.add_subplot(2, 2, next(panels), title="Estimation error of fusion")
        for theorem, runs in results["rates"].items():
            sizes, error = np.array(runs["Fusion"]["sizes"]), runs["Fusion"]["error"].mean(0)
            (line,) = axes.loglog(sizes, error / (error[0] or 1.0), "o-", label=theorem)
            bound = (sizes / sizes[0]) ** BOUND_SLOPES[theorem]
            axes.loglog(sizes, bound, ":", color=line.get_color(), label="Rate of its bound")
            axes.set_xticks(sizes, map(str, sizes))
        axes.set_xticks([], minor=True)
        axes.set(xlabel="Measurements", ylabel="Squared error, relative to the first")
    for axes in figure.axes:
        axes.legend(frameon=False, loc="lower left", fontsize=8, labelspacing=0.2)
    return figure


def _misclassified(axes: Axes, runs: Runs) -> None:
    counts = {label: run["misclassified"][:, -1].mean() for label, run in runs.items()}
    if "KGLin" in counts:
        axes.axhline(counts.pop("KGLin"), label="KGLin", **_STYLES["KGLin"])
    constants = [float(label) for label in counts]
    axes.plot(constants, list(counts.values()), marker="o", label="Fusion", **_STYLES["Fusion"])
    axes.set(xscale="log", xlabel="Penalty constant", ylabel="Misclassified groups, of 10")
    axes.set(title="Sparse linear problem, noise 5%", ylim=(0, 10))


def _anova(runs: Runs) -> Figure:
    first = next(iter(runs.values()))
    truth, prior = first["truth"][0], first["prior"][0]
    surfaces = {"Truth": truth[0], "Prior": prior[0]}
    for label in [label for label in runs if label != "KGLin"]:
        for n, estimate in zip(first["sizes"], runs[label]["estimates"][0], strict=True):
            surfaces[f"{label}, n = {n}"] = estimate[0]

    figure = Figure(figsize=(12, 5.6), layout="constrained")
    grid = figure.add_gridspec(2, 1, height_ratios=[2, 3])
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    line = np.linspace(0, 1, len(truth[1]))
    levels = np.linspace(min(truth[0]), max(truth[0]) + 2, 15)
    panels = upper.subplots(1, len(surfaces), sharey=True)
    for axes, (title, surface) in zip(panels, surfaces.items(), strict=True):
        heights = np.reshape(surface, (len(line), -1)).T
        contours = axes.contourf(4 * line - 2, 4 * line - 2, heights, levels, extend="both")
        axes.set(title=title, aspect="equal", xlabel="$x_1$")
    panels[0].set_ylabel("$x_2$")
    upper.colorbar(contours, ax=panels, label="$-f_{12}$", format="%.0f", shrink=0.8)
    for index, axes in enumerate(lower.subplots(1, 3), start=1):
        axes.plot(line, truth[index], color="black", label="Truth")
        axes.plot(line, prior[index], ":", color="black", label="Prior")
        for label, run in runs.items():
            axes.plot(line, run["estimates"][0][-1][index], label=label, **_STYLES[label])
        axes.set(title=f"$f_{index + 2}$, n = {first['sizes'][-1]}", xlabel=f"$x_{index + 2}$")
    axes.legend(frameon=False)
    return figure
