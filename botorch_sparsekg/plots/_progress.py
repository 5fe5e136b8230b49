"""How the search is going."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go
from torch import Tensor

from botorch_sparsekg._checks import as_float64
from botorch_sparsekg.plots._style import BLUE, GREY, literal, styled


def progress(
    values: Tensor | np.ndarray | Sequence[float],
    *,
    minimize: bool = False,
    outcome: str = "outcome",
) -> go.Figure:
    """Each measurement in turn, and the best so far.

    Args:
        values: `n` or `n x 1` outcomes in the order measured, such as `model.train_Y`.
        minimize: Whether lower is better.
        outcome: The outcome's name.
    """
    y = as_float64(values, "values").detach().numpy()
    if y.ndim == 0 or y.size != len(y):
        raise ValueError(f"values must have shape n or n x 1, not {y.shape}.")
    y = y.ravel()
    best = (np.minimum if minimize else np.maximum).accumulate(y)
    x = list(range(1, len(y) + 1))
    line = {"color": BLUE, "shape": "hv"}
    figure = go.Figure()
    figure.add_scatter(x=x, y=y.tolist(), mode="markers", marker_color=GREY, name="Measured")
    figure.add_scatter(x=x, y=best.tolist(), mode="lines", line=line, name="Best so far")
    figure.update_xaxes(title="Measurement", dtick=1 if len(y) < 12 else None, zeroline=False)
    figure.update_yaxes(title=literal(outcome, 36))
    return styled(figure, 320)
