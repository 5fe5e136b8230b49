"""One column at a time: numbers or categories, and errors that name the cell."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

BLANK = "(blank)"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_DATE = re.compile(
    r"(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(\d{4}|\d\d))([ T]\d\d?:\d\d.*)?", re.ASCII
)


@dataclass(frozen=True)
class Column:
    """How one feature is shown to the user.

    Attributes:
        name: The user's name for it.
        levels: For a categorical feature, the names of the codes 0, 1, ...
        log10: Whether the feature is the base-10 logarithm of the user's value.
    """

    name: str
    levels: tuple[str, ...] | None = None
    log10: bool = False


class CellError(ValueError):
    """A cell that cannot be read without guessing. `row` is its 0-based position."""

    def __init__(self, row: int | np.integer, column: str, problem: str) -> None:
        super().__init__(int(row), column, problem)
        self.row, self.column, self.problem = int(row), column, problem

    def __str__(self) -> str:
        return f"Row {self.row}, column {self.column!r}: {self.problem}"


def fold(name: str) -> str:
    """`name` without its case, its spacing and its choice among equivalent characters."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_column(wanted: Hashable, names: Sequence[str]) -> str:
    """The name that equals `wanted`, or else differs from it only in case and spacing."""
    if (text := str(wanted)) in names:
        return text
    folded, key = list(map(fold, names)), fold(text)
    matches = [name for name, other in zip(names, folded, strict=True) if other == key]
    if len(matches) > 1:
        raise ValueError(f"{text!r} could mean {listing(matches)}. Give the exact name.")
    if not matches:
        close = [names[folded.index(near)] for near in get_close_matches(key, folded, n=1)]
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ValueError(f"There is no column {text!r}.{hint} The columns are {listing(names)}.")
    return matches[0]


def listing(names: Sequence[str], limit: int = 12) -> str:
    """The first few `names`, quoted."""
    more = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(map(quoted, names[:limit])) + more


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def label(value: Any) -> str:
    """A cell as text, the same whether 3 was stored as an integer, a float or a string."""
    if isinstance(value, float | np.floating):
        return str(value).removesuffix(".0")
    return str(value).strip()


def categories(series: pd.Series, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Codes and the levels that occur. Blanks are the first level; the rest are sorted."""
    try:
        codes, values = pd.factorize(series, sort=isinstance(series.dtype, pd.CategoricalDtype))
    except TypeError:
        row = next(i for i, value in enumerate(series) if not pd.api.types.is_hashable(value))
        problem = f"a {type(series.iloc[row]).__name__} is neither a number nor a category."
        raise CellError(row, name, f"{problem} Give each feature a column of its own.") from None
    labels = [label(value) or BLANK for value in values]
    if (codes < 0).any():
        labels.append(BLANK)  # where the code -1 points
    levels = list(dict.fromkeys(labels))
    if not isinstance(series.dtype, pd.CategoricalDtype):
        levels.sort(key=lambda level: (float(level) if is_number(level) else np.inf, level))
    levels.sort(key=lambda level: level != BLANK)
    position = {level: code for code, level in enumerate(levels)}
    return np.array([position[text] for text in labels])[codes], tuple(levels)


def numbers(series: pd.Series, name: str) -> np.ndarray | None:
    """The column as floats, with NaN for blanks, or None if it is one of categories."""
    if series.dtype.kind == "m":
        return series.dt.total_seconds().to_numpy(dtype=np.float64, na_value=np.nan)
    if series.dtype.kind in "bM" or isinstance(series.dtype, pd.CategoricalDtype):
        return None
    values, words = numbers_and_words(series)
    if not words.any():
        return values
    parsed = values[~np.isnan(values)]
    # Counted by cells and by distinct values: "rt" may well outnumber 40, 60 and 80.
    if len(parsed) < words.sum() and len(np.unique(parsed)) < series[words].map(str).nunique():
        return None
    row = int(words.argmax())
    raise CellError(
        row,
        name,
        f"{quoted(label(series.iloc[row]))} is not a number, unlike {len(parsed)} other cells of "
        "the column. Correct it, or list the column as categorical or to be ignored.",
    )


def numbers_and_words(series: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Each cell as a float, and whether it is neither a number nor blank. Both give NaN."""
    words = np.zeros(len(series), dtype=bool)
    if series.dtype.kind in "iuf":
        return series.to_numpy(dtype=np.float64, na_value=np.nan), words
    cells, values = series.to_numpy(dtype=object), np.full(len(series), np.nan)
    with suppress(TypeError, ValueError):  # Anything but plain numbers as text goes the slow way.
        # Python's float() also reads "nan", "inf" and "1_2"; these characters spell none of them.
        if re.fullmatch(r"[-+.eE0-9 ]*", "".join(cells.tolist())):
            filled = cells.astype(bool)
            values[filled] = cells[filled].astype(float)
            return values, words
    for row in np.flatnonzero(~pd.isna(cells)):
        cell = cells[row]
        text = label(cell)
        if is_number(text) or (isinstance(cell, Number) and text.lstrip("-") == "inf"):
            values[row] = float(text)
        else:
            words[row] = text != ""
    return values, words
