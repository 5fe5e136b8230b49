"""A saved table of experiments: its candidates, and what has been measured so far."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from botorch_sparsekg._tables.cells import Cells
from botorch_sparsekg._tables.columns import (
    CellError,
    find_column,
    fold,
    label,
    listing,
    numbers_and_words,
    quoted,
)
from botorch_sparsekg._tables.encoding import Encoding, encode_columns
from botorch_sparsekg._tables.files import read_grid
from botorch_sparsekg._tables.grid import Grid, check_size, header_with, likely_header, tidy
from botorch_sparsekg._tables.notation import plain_numbers

_MISSING = ("NA", "NaN", "nan")  # how R and NumPy write a blank
_SUMMARY = re.compile(r"((grand|sub) ?)?(totals?|sum|average|mean):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """A table of `M` rows.

    Attributes:
        cells: The user's columns, as floats or as text with numbers in plain notation.
        encoding: The features.
        target: The name of the outcome's column.
        outcomes: `M`, NaN where unmeasured.
        noise: The name of the column of standard deviations, if there is one.
        noise_sd: `M`, NaN where unknown.
        notes: What the user should know about how the file was read.
    """

    cells: dict[str, np.ndarray]
    encoding: Encoding
    target: str
    outcomes: np.ndarray
    noise: str | None
    noise_sd: np.ndarray
    notes: list[str]

    @property
    def measured(self) -> np.ndarray:
        """The positions of the measured rows."""
        return np.flatnonzero(~np.isnan(self.outcomes))

    def row(self, position: int) -> dict[str, str]:
        """One row as text, with each number spelled one way whatever file it came from."""
        shown = {name: label(cells[position]) for name, cells in self.cells.items()}
        values = zip(self.encoding.columns, self.encoding.values[position], strict=True)
        numeric = {column.name: value for column, value in values if column.levels is None}
        numeric[self.target] = self.outcomes[position]
        if self.noise:
            numeric[self.noise] = self.noise_sd[position]
        return shown | {name: "" if np.isnan(x) else label(x) for name, x in numeric.items()}


def read_table(
    path: Path,
    target: str,
    *,
    noise: str | None = None,
    categorical: Iterable[str] = (),
    ignore: Iterable[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Reads a CSV, TSV, gzip or xlsx file. Anything ambiguous raises a ValueError."""
    grid = read_grid(path, target, sheet=sheet, encoding=encoding)
    written, lines = _columns(grid, target)
    notes, delimiter = grid.notes, grid.delimiter
    del grid  # a second copy of the table
    names = list(written)
    target = find_column(tidy(target), names)
    noise = None if noise is None else find_column(tidy(noise), names)
    forced, ignored = _expand(categorical, names), _expand(ignore, names)
    roles = Counter([target, *filter(None, [noise]), *forced, *ignored])
    if clash := [name for name, count in roles.items() if count > 1]:
        raise ValueError(
            f"Column {listing(clash)} can be only one of target, noise, categorical and ignored."
        )
    # Beside the table, a column with no name holds jottings. At its left edge it is an index.
    unnamed = [n for n in names[1:] if re.fullmatch(r"Unnamed: \d+", n) and n not in roles]
    verbatim = {*forced, *ignored, *unnamed}
    try:
        _check_last_row(written, forced)
        parsed = {name: column for name, column in written.items() if name not in verbatim}
        plain, decimal = plain_numbers(parsed, decimal, delimiter)
        cells = {name: plain[name] if name in plain else written[name].array() for name in names}
        outcomes = _measurements(cells[target], target, notes)
        noise_sd = _noise(cells[noise], noise, notes) if noise else np.full(len(lines), np.nan)
        features = {name: cells[name] for name in names if name not in (target, noise)}
        if not features:
            raise ValueError(f"The table needs a column of features beside {target!r}.")
        encoded = encode_columns(
            list(features),
            lambda name: _series(features[name]),
            forced=set(forced),
            ignored={*ignored, *unnamed},
        )
    except CellError as error:
        where = f"{'line' if delimiter else 'sheet row'} {lines[error.row]}"
        raise ValueError(
            f"Row {error.row} ({where}), column {error.column!r}: {error.problem}"
        ) from None
    encoded = replace(encoded, skipped=encoded.skipped | dict.fromkeys(unnamed, "no name"))
    if decimal == ",":
        notes.append("Numbers were read with a decimal comma.")
    notes.extend(_look_alikes(encoded))
    if "Unnamed: 0" in encoded.skipped and all(str(c).isdigit() for c in cells["Unnamed: 0"]):
        del cells["Unnamed: 0"]  # a saved index, which the row number replaces
    return Table(cells, encoded, target, outcomes, noise, noise_sd, notes)


def _columns(grid: Grid, target: str) -> tuple[dict[str, Cells], list[int]]:
    """The cells below the header by column name, and the line of each row."""
    if not grid.rows:
        raise ValueError("The table is empty.")
    top = header_with(target, grid.rows)
    top = likely_header(grid.rows) if top is None else top
    header = [" ".join(label(cell).split()) for cell in grid.rows[top]]
    needed = header.index(find_column(tidy(target), [name for name in header if name]))
    lines = grid.lines[top + 1 :]
    if not lines:
        raise ValueError("The table has a header but no rows. List the candidates below it.")
    if top:
        grid.notes.append(f"The header is on line {grid.lines[top]}; what is above was skipped.")
    width = len(header) if grid.delimiter else max(map(len, grid.rows[top:]))
    check_size(len(lines), width)
    if grid.delimiter:
        _check_lengths(grid, top + 1, needed, width)
    columns = [grid.column(j, top + 1) for j in range(width)]
    header += [""] * (width - len(header))
    used = [j for j, name in enumerate(header) if name or columns[j].first_filled() is not None]
    names = [header[j] or f"Unnamed: {position}" for position, j in enumerate(used)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is called {listing(repeated)}. Rename them.")
    return {name: columns[j] for name, j in zip(names, used, strict=True)}, lines


def _check_lengths(grid: Grid, start: int, needed: int, width: int) -> None:
    """Refuses the first row with fewer than `needed` cells, or a filled one beyond `width`."""
    lengths, lines = grid.lengths[start:], grid.lines[start:]
    # Cells from the target on may be left off, as when typing unmeasured rows by hand.
    short = [i for i, length in enumerate(lengths) if length < needed]
    beyond = (grid.column(j, start).first_filled() for j in range(width, max(lengths)))
    if wrong := short + [i for i in beyond if i is not None]:
        i = min(wrong)
        raise ValueError(
            f"Row {i} (line {lines[i]}) has {lengths[i]} cell(s), but the header has {width}. "
            f"Look for a missing or an unquoted {grid.delimiter!r}, or a note below the table."
        )


def _expand(options: Iterable[str], names: Sequence[str]) -> list[str]:
    """The columns named by options, each of which is one name or several joined by commas."""
    known = set(map(fold, names))
    wanted = [part for o in options for part in ([o] if fold(o) in known else o.split(","))]
    return list(dict.fromkeys(find_column(tidy(name).strip(), names) for name in wanted))


def _check_last_row(written: dict[str, Cells], categorical: list[str]) -> None:
    columns = ((name, cells.array()) for name, cells in written.items())
    name, column = next((name, column) for name, column in columns if column[-1] != "")
    last = label(column[-1])
    if _SUMMARY.fullmatch(last) and name not in categorical and last not in column[:-1]:
        raise CellError(
            len(column) - 1,
            name,
            f"{last!r} looks like a summary of the rows above, not an experiment. "
            "Delete the row, or list the column as categorical.",
        )


def _series(cells: np.ndarray) -> pd.Series:
    return pd.Series(cells, dtype=float if cells.dtype == float else object)


def _measurements(cells: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    values, words = numbers_and_words(_series(cells))
    for row in np.flatnonzero(words | np.isinf(values)):
        if cells[row] not in _MISSING:
            problem = f"{quoted(label(cells[row]))} is not a finite number."
            raise CellError(row, name, f"{problem} Enter one, or leave the cell empty.")
    if words.any():
        row = words.argmax()
        notes.append(f"Row {row}, column {name!r}: {cells[row]!r} counts as empty, here and below.")
    return values


def _noise(cells: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    values = _measurements(cells, name, notes)
    if (values < 0).any():
        raise CellError((values < 0).argmax(), name, "a standard deviation cannot be negative.")
    return values


def _look_alikes(encoding: Encoding) -> Iterator[str]:
    """Categories that may be one mistyped. They are kept apart, since Co is not CO."""
    for column, codes in zip(encoding.columns, encoding.values.T, strict=True):
        seen: dict[str, int] = {}
        for code, level in enumerate(levels := column.levels or ()):
            if (twin := seen.setdefault(fold(level).rstrip("."), code)) != code:
                rare, usual = sorted([twin, code], key=lambda c: np.count_nonzero(codes == c))
                yield (
                    f"Row {(codes == rare).argmax()}, column {column.name!r}: "
                    f"{quoted(levels[rare])} and {quoted(levels[usual])} count as different "
                    "categories. If they are the same, spell them alike."
                )
                break
