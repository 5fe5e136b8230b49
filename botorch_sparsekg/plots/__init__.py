"""Plotly figures of a fitted model, in the user's own names and units."""

from botorch_sparsekg.plots._effects import components, interaction
from botorch_sparsekg.plots._inclusion import inclusion
from botorch_sparsekg.plots._progress import progress

__all__ = ["components", "inclusion", "interaction", "progress"]
