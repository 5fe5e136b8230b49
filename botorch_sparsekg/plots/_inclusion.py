"""Which terms matter."""

from dataclasses import dataclass

import plotly.graph_objects as go
from torch import Tensor

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._checks import as_count
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.plots._features import Columns, Features
from botorch_sparsekg.plots._style import BLUE, ORANGE, literal, styled
from botorch_sparsekg.plots._twins import Twins, find_twins


@dataclass(frozen=True)
class Term:
    """A feature or an interaction, and the probability that it affects the outcome."""

    group: tuple[int, ...]
    name: str
    probability: float
    twins: Twins


def leading_terms(model: SparseAdditiveModel, features: Features, top: int) -> list[Term]:
    probabilities = model.inclusion_probabilities.tolist()
    ranked = sorted(zip(probabilities, model.groups, strict=True), key=lambda term: -term[0])[:top]
    twins = find_twins(features, [group[0] for _, group in ranked if len(group) == 1])
    # A group of a LinearBasis is a sum of its features, not their product.
    joint = " × " if isinstance(model.basis, SplineBasis) else ", "
    return [
        Term(group, features.name(group, joint=joint), p, Twins() if group[1:] else twins[group[0]])
        for p, group in ranked
    ]


def inclusion(
    model: SparseAdditiveModel,
    columns: Columns = None,
    pool: Tensor | None = None,
    *,
    top: int = 12,
) -> go.Figure:
    """Bars for the terms most likely to affect the outcome.

    A feature that changes only together with others, in the pool or in the rows measured so far,
    is marked and the others are named: its probability may be shared with them.

    Args:
        model: A fitted model.
        columns: The `d` features' names.
        pool: `M x d` candidates.
        top: How many terms to show.
    """
    features = Features(model, columns, pool)
    terms = leading_terms(model, features, as_count(top, "top", 1))
    remarks = [term.twins.describe(features, limit=2) for term in terms]
    figure = go.Figure(
        go.Bar(
            x=[term.probability for term in terms],
            y=list(range(len(terms))),
            orientation="h",
            marker_color=[ORANGE if remark else BLUE for remark in remarks],
            width=0.45 if any(remarks) else 0.8,
            text=[f"{term.probability:.2f}" for term in terms],
            constraintext="none",
            textposition=["inside" if term.probability > 0.5 else "outside" for term in terms],
            cliponaxis=False,
            hovertext=[
                f"{literal(term.name)}: {term.probability:.3f}<br>"
                + literal(term.twins.describe(features, limit=6))
                for term in terms
            ],
            hoverinfo="text",
        )
    )
    for position, remark in enumerate(remarks):
        if remark:
            place = {"x": 0, "y": position + 0.2, "xanchor": "left", "yanchor": "top"}
            figure.add_annotation(text=literal(remark, 120), font_size=11, showarrow=False, **place)
    shown = f" (top {len(terms)} of {len(model.groups):,})" if top < len(model.groups) else ""
    figure.update_xaxes(range=[0, 1], title=f"Probability of affecting the outcome{shown}")
    # Positions, not categories: plotly would merge names that are the same once shortened.
    figure.update_yaxes(
        tickvals=list(range(len(terms))),
        ticktext=[literal(term.name, 40) for term in terms],
        ticks="outside",
        tickcolor="white",
        range=[len(terms) - 0.3, -0.5],
        showgrid=False,
        zeroline=False,
    )
    return styled(figure, 110 + (40 if any(remarks) else 26) * len(terms))
