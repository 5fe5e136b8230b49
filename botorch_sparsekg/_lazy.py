"""Public names that are imported on first use."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, modules: dict[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the submodule that holds each name."""

    def get(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        try:
            module = import_module(f"{package}.{modules[name]}")
        except AttributeError as error:
            # Python would take it to mean that the name is missing, and drop the cause.
            raise ImportError(f"{package}.{name} could not be loaded: {error}") from error
        return getattr(module, name)

    return get, lambda: sorted({*vars(sys.modules[package]), *modules})
