"""A DataFrame of candidates as a matrix of features."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from botorch_sparsekg._tables import identifiers
from botorch_sparsekg._tables.columns import (
    BLANK,
    CellError,
    Column,
    categories,
    find_column,
    listing,
    numbers,
)

if TYPE_CHECKING:
    from torch import Tensor

    from botorch_sparsekg._bases import SplineBasis

_MAX_LEVELS = 2_000
_Feature = tuple[Column, np.ndarray]


@dataclass(frozen=True, eq=False)
class Encoding:
    """The features of a table.

    Attributes:
        values: `M x d`, one column for each feature, with categories as codes from 0.
        columns: The `d` features' names and levels.
        skipped: The reason for each of the table's columns that is no feature.
    """

    values: np.ndarray
    columns: tuple[Column, ...]
    skipped: dict[str, str]

    @property
    def X(self) -> "Tensor":
        """`values` as a float64 tensor that shares their memory."""
        import torch

        return torch.from_numpy(self.values)

    @property
    def categorical_features(self) -> tuple[int, ...]:
        return tuple(j for j, column in enumerate(self.columns) if column.levels is not None)

    def basis(self, **options: Any) -> "SplineBasis":
        """`SplineBasis.from_pool` for these features."""
        from botorch_sparsekg._bases import SplineBasis

        return SplineBasis.from_pool(
            self.X, categorical_features=self.categorical_features, **options
        )


def encode(
    frame: pd.DataFrame, *, categorical: Iterable[Hashable] = (), ignore: Iterable[Hashable] = ()
) -> Encoding:
    """Reads each column as numbers, as categories, or as no feature.

    Rows are counted by position from 0, whatever the index. Names become strings.

    Args:
        frame: One candidate in each row.
        categorical: Columns to take as categories, whatever they hold.
        ignore: Columns to leave out.
    """
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"The table must be a pandas DataFrame, not {type(frame).__name__}.")
    if frame.empty:
        raise ValueError(f"The table is empty: {len(frame)} rows, {frame.shape[1]} columns.")
    names = [str(name) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is called {listing(repeated)}. Rename them.")
    forced, ignored = _select(categorical, names), _select(ignore, names)
    if both := sorted(forced & ignored):
        raise ValueError(f"{listing(both)} cannot be both categorical and ignored.")
    columns = {str(name): series for name, series in frame.items()}
    return encode_columns(names, columns.__getitem__, forced=forced, ignored=ignored)


def encode_columns(
    names: list[str], cells: Callable[[str], pd.Series], *, forced: set[str], ignored: set[str]
) -> Encoding:
    """`encode` for columns that are fetched one at a time, as a large file's must be."""
    features: dict[str, _Feature] = {}
    skipped: dict[str, str] = {}
    for name in names:
        reading = "ignored" if name in ignored else _read(cells(name), name, name in forced)
        if isinstance(reading, str):
            skipped[name] = reading
        else:
            features[name] = reading
    for name, (column, values) in list(features.items()):
        if name not in forced and (column.levels or identifiers.has_identifier_name(name)):
            others = [feature[1] for other, feature in features.items() if other != name]
            if identifiers.names_the_designs(name, values, others):
                del features[name]
                skipped[name] = "identifier"

    if not any(np.ptp(values) for _, values in features.values()):
        # Nothing else tells the rows apart, so they are unrelated alternatives known by name.
        labels = [name for name in names if skipped.get(name) == "identifier"]
        for name in labels[-1:]:
            features[name] = _categorical(cells(name), name)
            del skipped[name]
    if not features:
        reasons = "; ".join(f"{name!r}: {reason}" for name, reason in list(skipped.items())[:12])
        raise ValueError(f"No column is left to use as a feature ({reasons}).")

    columns, arrays = zip(*(features[name] for name in names if name in features), strict=True)
    for column in columns:
        if column.levels and len(column.levels) > _MAX_LEVELS:
            raise ValueError(
                f"Column {column.name!r} has {len(column.levels):,} categories, and the limit is "
                f"{_MAX_LEVELS:,}. Ignore it, or describe its categories by numeric columns."
            )
    return Encoding(np.stack(arrays, axis=1, dtype=np.float64), columns, skipped)


def _select(wanted: Iterable[Hashable], names: list[str]) -> set[str]:
    return {find_column(name, names) for name in ([wanted] if isinstance(wanted, str) else wanted)}


def _categorical(series: pd.Series, name: str) -> _Feature:
    codes, levels = categories(series, name)
    return Column(name, levels), codes


def _read(series: pd.Series, name: str, forced: bool) -> _Feature | str:
    """The column as a feature, or the reason why it is none."""
    if forced:
        return _categorical(series, name)
    try:
        values = numbers(series, name)
    except CellError:
        # Labels such as 1, 2, 2b, 3 mix numbers and words, and are no mistake.
        if identifiers.has_identifier_name(name) and 2 * series.nunique() > len(series):
            return "identifier"
        raise
    if values is None:
        codes, levels = categories(series, name)
        if levels == (BLANK,):
            return "empty"
        return identifiers.annotation(name, codes, levels) or (Column(name, levels), codes)
    if np.isnan(values).all():
        return "empty"
    if identifiers.is_counter(name, values):
        return "identifier"
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        found = "is blank" if np.isnan(values[bad[0]]) else f"holds {values[bad[0]]}"
        count = f" ({len(bad):,} cells lack one)" if len(bad) > 1 else ""
        raise CellError(
            bad[0],
            name,
            f"the cell {found}, but a numeric feature needs a finite number in every row{count}. "
            "Fill it in, or list the column as categorical or to be ignored.",
        )
    return Column(name), values
