"""The plain JSON in which options and pools are stored."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

VERSION = 1
# The key of the pool among the experiment's properties, and the JSON type of the strategy's node.
# Ax quotes a type it does not know, which tells the user what to import.
KEY = "botorch_sparsekg.ax"


def check_version(version: int) -> None:
    if version > VERSION:
        raise ValueError(
            f"This experiment was saved in format {version}, and this release of botorch_sparsekg "
            f"reads formats up to {VERSION}. Upgrade it: pip install -U botorch-sparsekg"
        )


def pack_option(value: Any, name: str) -> Any:
    """`value` with mappings as lists of pairs, since JSON would turn their keys into strings."""
    if isinstance(value, Mapping | pd.Series):
        return {"items": [pack_option(item, name) for item in value.items()]}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Sequence):
        return [pack_option(item, name) for item in value]
    raise TypeError(
        f"{name} is saved with the experiment, so it must be made of numbers, names, lists and "
        f"dicts, not a {type(value).__name__}."
    )


def unpack_option(value: Any) -> Any:
    if isinstance(value, dict):
        return dict(map(unpack_option, value["items"]))
    return tuple(map(unpack_option, value)) if isinstance(value, list) else value


def pack_table(table: pd.DataFrame) -> list[dict[str, Any]]:
    """One entry for each column. Numbers keep every bit; anything else becomes text."""
    return [{"name": str(name), **_pack_column(series)} for name, series in table.items()]


def unpack_table(columns: list[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame({column["name"]: _unpack_column(column) for column in columns})


def _pack_column(series: pd.Series) -> dict[str, Any]:
    if series.dtype.kind == "m":
        series = series.dt.total_seconds()
    if series.dtype.kind in "ib" and not series.hasnans:
        return _pack_array(series.to_numpy(dtype="?" if series.dtype.kind == "b" else "<i8"))
    if series.dtype.kind in "iuf":
        return _pack_array(series.to_numpy(dtype="<f8", na_value=np.nan))
    declared = isinstance(series.dtype, pd.CategoricalDtype)
    if declared:
        codes, levels = series.cat.codes.to_numpy(), series.cat.categories
    else:
        codes, levels = pd.factorize(series.astype(object).map(str, na_action="ignore"))
    return {"levels": list(map(str, levels)), "declared": declared} | _pack_array(
        codes.astype("<i4")
    )


def _pack_array(values: np.ndarray) -> dict[str, Any]:
    data = base64.b64encode(zlib.compress(values.tobytes())).decode()
    return {"dtype": values.dtype.str, "data": data}


def _unpack_column(column: dict[str, Any]) -> Any:
    values = np.frombuffer(zlib.decompress(base64.b64decode(column["data"])), column["dtype"])
    if "levels" not in column:
        return values
    categories = pd.Categorical.from_codes(values, column["levels"])
    return categories if column["declared"] else categories.astype(object)
