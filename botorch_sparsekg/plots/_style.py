"""The look shared by all figures."""

from html import escape

import plotly.graph_objects as go

BLUE = "#2563a8"
BAND = "rgba(37, 99, 168, 0.16)"
ORANGE = "#f5b969"
GREY = "rgba(70, 78, 90, 0.45)"


def literal(text: str, limit: int = 200) -> str:
    """`text`, shortened, in a form that plotly shows as it is: no tags, links or LaTeX."""
    text = " ".join(text.split())
    if len(text) > limit:
        # Long names tend to differ at either end.
        text = f"{text[: limit // 2]}…{text[-((limit - 1) // 2) :]}"
    return escape(text, quote=False).replace("$", "&#36;")


def styled(figure: go.Figure, height: int) -> go.Figure:
    figure.update_layout(
        template="plotly_white",
        height=height,
        margin={"l": 20, "r": 20, "t": 36, "b": 20},
        font={"family": "system-ui, Arial, sans-serif", "size": 13},
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
    )
    return figure.update_xaxes(automargin=True).update_yaxes(automargin=True)
