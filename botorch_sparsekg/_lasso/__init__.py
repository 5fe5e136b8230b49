"""The recursive l1,inf group Lasso."""

from botorch_sparsekg._lasso.homotopy import GroupLassoHomotopy

__all__ = ["GroupLassoHomotopy"]
