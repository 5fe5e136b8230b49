"""How the outcome depends on one feature, or on two."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import plotly.graph_objects as go
import torch
from plotly.subplots import make_subplots
from torch import Tensor

from botorch_sparsekg._checks import as_count
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.plots._features import Columns, Features
from botorch_sparsekg.plots._style import BAND, BLUE, GREY, literal, styled

_Z95 = 1.96
_PANELS_PER_ROW = 3
_PANEL_PIXELS, _GAP_PIXELS = 210, 70
_LEVEL_CHARACTERS, _TICK_CHARACTERS = 16, 120  # in one level's name, and across the figure
_SUBTRACTED_TERMS = 20


def components(
    model: SparseAdditiveModel,
    columns: Columns = None,
    pool: Tensor | None = None,
    *,
    features: Sequence[int | str] | None = None,
    top: int = 6,
    outcome: str = "outcome",
) -> go.Figure:
    """One panel for each feature: its centred effect, a 95% band, and the data.

    The data are partial residuals: measurements less the estimated effects of other likely terms.

    Args:
        model: A fitted model.
        columns: The `d` features' names.
        pool: `M x d` candidates, which set the ranges.
        features: Names or positions to show; by default the `top` most likely to matter.
        top: How many features to show by default.
        outcome: The outcome's name.
    """
    known = Features(model, columns, pool)
    if features is None:
        ranked = model.inclusion_probabilities.argsort(descending=True, stable=True).tolist()
        singles = [model.groups[g][0] for g in ranked if len(model.groups[g]) == 1]
        chosen = singles[: as_count(top, "top", 1)]
    else:
        chosen = [known.index(f) for f in ([features] if isinstance(features, str) else features)]
    if not chosen:
        raise ValueError("There is no feature with a term of its own to show.")

    residuals = _residuals(model, known, chosen)
    width = min(len(chosen), _PANELS_PER_ROW)
    height = -(-len(chosen) // width)
    grids = [known.grid(feature, 40) for feature in chosen]
    axes = [_axis(known, feature, grid) for feature, grid in zip(chosen, grids, strict=True)]
    gap = _GAP_PIXELS
    for axis in axes:
        names = axis.get("ticktext", [])
        longest = max(map(len, names), default=0)
        if longest * len(names) > _TICK_CHARACTERS / width:
            axis["tickangle"] = -90
            gap = max(gap, _GAP_PIXELS + 7 * min(longest, _LEVEL_CHARACTERS))
    pixels = height * (_PANEL_PIXELS + gap)
    figure = make_subplots(
        height,
        width,
        shared_yaxes="all",  # one scale, so that a weak effect looks weak
        horizontal_spacing=0.04,
        vertical_spacing=gap / (pixels - gap),
    )
    for panel, (feature, grid, axis) in enumerate(zip(chosen, grids, axes, strict=True)):
        place = {"row": panel // width + 1, "col": panel % width + 1}
        for trace in _panel(model, known, feature, grid, residuals):
            figure.add_trace(trace.update(legendgroup=trace.name, showlegend=panel == 0), **place)
        figure.update_xaxes(**axis, **place)
    figure.update_yaxes(title=f"Effect on {literal(outcome, 24)}", col=1)
    return styled(figure, 36 + pixels)


def interaction(
    model: SparseAdditiveModel,
    pair: Sequence[int | str],
    columns: Columns = None,
    pool: Tensor | None = None,
    *,
    outcome: str = "outcome",
) -> go.Figure:
    """The joint effect of two features, with the measured points.

    The surface is the sum of both main effects and whatever interaction the model has found.

    Args:
        model: A fitted model.
        pair: Two names or positions, for the horizontal and the vertical axis.
        columns: The `d` features' names.
        pool: `M x d` candidates, which set the ranges.
        outcome: The outcome's name.
    """
    known = Features(model, columns, pool)
    chosen = [known.index(feature) for feature in pair]
    if len(chosen) != 2 or chosen[0] == chosen[1]:
        raise ValueError(f"pair must be two different features, not {pair!r}.")
    grids = {feature: known.grid(feature, 13) for feature in chosen}
    across, up = (_effect(model, (feature,), grid)[0] for feature, grid in grids.items())
    surface = across + up[:, None]
    mesh = np.stack(np.meshgrid(*grids.values()), -1)
    # A pair that is none of the model's groups may still have an effect, or may be refused.
    with suppress(ValueError):
        surface += _effect(model, tuple(chosen), mesh)[0].reshape(surface.shape)
    x, y = (_positions(known, f, grid, grid) for f, grid in grids.items())
    kind = go.Heatmap if any(map(known.is_categorical, chosen)) else go.Contour
    figure = go.Figure(
        kind(
            x=x.tolist(),
            y=y.tolist(),
            z=surface.tolist(),
            colorscale="RdBu_r",
            zmid=0,
            colorbar={"title": {"text": f"Effect on {literal(outcome, 24)}", "side": "right"}},
            name="Effect",
        )
    )
    figure.update_traces(contours_coloring="heatmap", line_color=GREY, selector={"type": "contour"})
    x, y = (_positions(known, f, grid, known.measured[:, f]) for f, grid in grids.items())
    marker = {"color": "white", "size": 6, "line": {"color": "black", "width": 1}}
    figure.add_scatter(x=x.tolist(), y=y.tolist(), mode="markers", marker=marker, name="Measured")
    figure.update_xaxes(**_axis(known, chosen[0], grids[chosen[0]]), showgrid=False)
    figure.update_yaxes(**_axis(known, chosen[1], grids[chosen[1]]), showgrid=False)
    return styled(figure.update_layout(showlegend=True), 440)


def _effect(
    model: SparseAdditiveModel, group: tuple[int, ...], values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    with torch.no_grad():
        mean, sd = model.component(group, torch.tensor(values).reshape(-1, len(group)))
    return mean.numpy(), sd.numpy()


def _residuals(model: SparseAdditiveModel, known: Features, chosen: list[int]) -> np.ndarray:
    """Outcomes less the likely terms and those shown.

    The posterior mean would not do: it bends towards each measurement, and would hide the scatter.
    """
    residuals = model.train_Y[:, 0].numpy()
    if len(residuals) == 0:
        return residuals
    terms = zip(model.inclusion_probabilities.tolist(), model.groups, strict=True)
    likely = [group for p, group in sorted(terms, reverse=True)[:_SUBTRACTED_TERMS] if p > 0.1]
    for group in dict.fromkeys([*likely, *((feature,) for feature in chosen)]):
        residuals = residuals - _effect(model, group, known.measured[:, list(group)])[0]
    return residuals - residuals.mean()


def _panel(
    model: SparseAdditiveModel,
    known: Features,
    feature: int,
    grid: np.ndarray,
    residuals: np.ndarray,
) -> list[go.Scatter]:
    measured = known.measured[:, feature]
    mean, sd = _effect(model, (feature,), np.append(grid, measured))
    partial = mean[len(grid) :] + residuals
    mean, reach = mean[: len(grid)], _Z95 * sd[: len(grid)]
    x = _positions(known, feature, grid, grid).tolist()
    data = go.Scatter(
        x=_positions(known, feature, grid, measured).tolist(),
        y=partial.tolist(),
        mode="markers",
        marker={"color": GREY, "size": 5},
        name="Measured, less other effects",
    )
    estimate = go.Scatter(x=x, y=mean.tolist(), name="Effect, with 95% interval")
    if known.is_categorical(feature):
        # Set beside the estimate and fanned out, so that neither hides the other.
        data.update(
            x=(np.array(data.x) + 0.12 + 0.2 * (0.618 * np.arange(len(measured)) % 1)).tolist()
        )
        estimate.update(
            mode="markers",
            marker={"color": BLUE, "size": 9, "symbol": "diamond"},
            error_y={"array": reach.tolist(), "color": BLUE, "thickness": 1.5},
            hovertext=list(map(literal, known.level_names(feature, grid))),
            hoverinfo="text+y",
        )
        return [data, estimate]
    band = go.Scatter(
        x=x + x[::-1],
        y=np.append(mean + reach, (mean - reach)[::-1]).tolist(),
        mode="none",
        fill="toself",
        fillcolor=BAND,
        hoverinfo="skip",
        name="95% interval",
    )
    return [band, data, estimate.update(mode="lines", line_color=BLUE, name="Effect")]


def _positions(known: Features, feature: int, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    if known.is_categorical(feature):
        return np.searchsorted(grid, values)
    return known.shown(feature, values)


def _axis(known: Features, feature: int, grid: np.ndarray) -> dict[str, Any]:
    column = known.columns[feature]
    axis = {"title": {"text": literal(column.name, 36), "standoff": 6}, "zeroline": False}
    if not known.is_categorical(feature):
        return axis | {"type": "log" if column.log10 else "linear"}
    ticks = np.arange(0, len(grid), 1 + len(grid) // 25)
    names = [literal(name, _LEVEL_CHARACTERS) for name in known.level_names(feature, grid[ticks])]
    return axis | {
        "tickvals": ticks.tolist(),
        "ticktext": names,
        "tickfont": {"size": 11},
        "range": [-0.5, len(grid) - 0.5],
    }
