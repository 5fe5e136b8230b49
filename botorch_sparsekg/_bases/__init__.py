"""Bases: from features to groups of columns."""

from botorch_sparsekg._bases.base import Basis, spectrum
from botorch_sparsekg._bases.families import Families
from botorch_sparsekg._bases.linear import LinearBasis
from botorch_sparsekg._bases.spline import SplineBasis
from botorch_sparsekg._bases.with_lines import with_lines

__all__ = ["Basis", "Families", "LinearBasis", "SplineBasis", "spectrum", "with_lines"]
