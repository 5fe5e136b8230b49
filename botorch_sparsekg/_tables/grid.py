"""Cells as they lie in a file: where the header is, and how many cells are too many."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from botorch_sparsekg._tables.cells import SEPARATOR, Cells
from botorch_sparsekg._tables.columns import fold, is_number, label

MAX_ROWS = 100_000
MAX_COLUMNS = 5_100
MAX_CELLS = 25_000_000
HEAD_ROWS = 100  # how far down a header is looked for
_STRIP_ROWS = 32  # so few that their cells are still in the cache when they are joined
_SPACES = "\xa0\u202f\u2009"
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060\x00"

Row = Sequence[str | float]


@dataclass
class Grid:
    """The rows of a file that are not empty.

    Attributes:
        rows: Trimmed cells, "" where blank. Only a workbook holds floats. Of a text file these
            are the first `HEAD_ROWS` alone.
        strips: A text file's rows, a few at a time: their number, and the text of each column.
        lengths: Each row's number of cells, as it was read.
        lines: Each row's line number as an editor or a spreadsheet shows it.
        delimiter: None for a workbook.
        notes: What the user should know about how the file was read.
    """

    rows: list[Row] = field(default_factory=list)
    strips: list[tuple[int, list[str]]] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)

    def column(self, j: int, start: int) -> Cells:
        """From row `start` down, blank where a row is too short."""
        if not self.delimiter:
            return Cells.of([row[j] if j < len(row) else "" for row in self.rows[start:]])
        parts = (texts[j] if j < len(texts) else SEPARATOR * (n - 1) for n, texts in self.strips)
        return Cells(SEPARATOR.join(parts).split(SEPARATOR, start)[-1])


def collect(numbered_rows: Iterable[tuple[int, Row]], delimiter: str | None = None) -> Grid:
    """Gathers rows, and stops at the first one that is beyond a limit."""
    grid, width = Grid(delimiter=delimiter), 0
    strip: list[Row] = []
    for line, row in numbered_rows:
        if not any(row) and row.count("") == len(row):  # `any` is quick, but misses a 0.0.
            continue
        grid.lines.append(line)
        grid.lengths.append(len(row))
        width = max(width, len(row))
        check_size(len(grid.lines) - HEAD_ROWS, width)
        if not delimiter or len(grid.rows) < HEAD_ROWS:
            grid.rows.append(row)
        if delimiter:
            strip.append(row)
            if len(strip) == _STRIP_ROWS:
                grid.strips.append(_packed(strip))
                strip.clear()
    if strip:
        grid.strips.append(_packed(strip))
    return grid


def _packed(rows: list[Any]) -> tuple[int, list[str]]:
    return len(rows), list(map(SEPARATOR.join, zip_longest(*rows, fillvalue="")))


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS:
        raise too_large(f"{MAX_ROWS:,} rows")
    if columns > MAX_COLUMNS:
        raise too_large(f"{MAX_COLUMNS:,} columns")
    if rows * columns > MAX_CELLS:
        raise too_large(f"{MAX_CELLS:,} cells")


def too_large(limit: str, fix: str = "Keep fewer candidates or fewer columns.") -> ValueError:
    return ValueError(f"The table is too large: the limit is {limit}. {fix}")


def tidy(text: str) -> str:
    """`text` without the differences that nobody can see."""
    text = unicodedata.normalize("NFC", text)
    for character in _SPACES + _INVISIBLE:  # `translate` is far slower, unless all is ASCII.
        text = text.replace(character, " " if character in _SPACES else "")
    return text


def header_with(target: str, rows: Sequence[Row]) -> int | None:
    """The position of the row that names the columns, `target` among them."""
    key = fold(target)
    heads = [[label(cell) for cell in row if cell != ""] for row in rows[:HEAD_ROWS]]
    found = [i for i, cells in enumerate(heads) if len(cells) > 1 and key in map(fold, cells)]
    # A title may mention the target too, but is narrower; a data row may, but holds numbers.
    wide = [i for i in found if len(heads[i]) + 1 >= max(len(heads[j]) for j in found)]
    worded = [i for i in wide if not any(map(is_number, heads[i]))]
    return max(worded or wide[:1], key=lambda i: len(heads[i]), default=None)


def likely_header(rows: Sequence[Row]) -> int:
    """The first row that is about as full as any, for saying which columns there are."""
    counts = [len(row) - row.count("") for row in rows[:HEAD_ROWS]]
    return next(i for i, count in enumerate(counts) if count >= 0.6 * max(counts))
