"""Replay the sparse knowledge gradient against other policies on a fully measured table.

`python -m botorch_sparsekg.benchmarks --help` lists the project's own benchmarks.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from botorch_sparsekg.benchmarks._api import compare
    from botorch_sparsekg.benchmarks._comparison import Comparison

__all__ = ["Comparison", "compare"]

# Loaded on first use, so that a benchmark imports only what it measures.
_MODULES = {"Comparison": "_comparison", "compare": "_api"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
