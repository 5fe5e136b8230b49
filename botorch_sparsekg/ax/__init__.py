"""The sparse knowledge gradient on a stock `ax.api.client.Client`.

Importing this package registers it with Ax, which is all that loading a saved experiment needs.
"""

from botorch_sparsekg.ax import _modular, _storage  # noqa: F401
from botorch_sparsekg.ax._cards import ComponentPlot, InclusionPlot
from botorch_sparsekg.ax._pool_setup import add_candidates, configure_pool, exclude_rows
from botorch_sparsekg.ax._results import Recommendation, rank_pool, recommend
from botorch_sparsekg.ax._strategy import sparse_kg_strategy

__all__ = [
    "ComponentPlot",
    "InclusionPlot",
    "Recommendation",
    "add_candidates",
    "configure_pool",
    "exclude_rows",
    "rank_pool",
    "recommend",
    "sparse_kg_strategy",
]
