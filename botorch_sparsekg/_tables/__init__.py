"""From the user's columns to features. Importing this package does not import torch."""

from botorch_sparsekg._tables.columns import Column
from botorch_sparsekg._tables.encoding import Encoding, encode

__all__ = ["Column", "Encoding", "encode"]
