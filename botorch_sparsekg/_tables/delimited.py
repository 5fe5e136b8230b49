"""CSV and its relatives.

The csv module splits the cells, because pandas cannot say on which line a row stands, pads short
rows in silence, and cannot be stopped at a limit.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from botorch_sparsekg._tables.charsets import decode
from botorch_sparsekg._tables.grid import (
    HEAD_ROWS,
    Grid,
    Row,
    collect,
    header_with,
    likely_header,
    tidy,
)

_DELIMITERS = ",;\t|"
_HEAD_CHARACTERS = 1 << 20


def read_delimited(data: bytes, target: str, encoding: str | None) -> Grid:
    text, guess = decode(data, encoding, target)
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", head := text[:4096])) > len(head) / 20:
        raise ValueError("The file is not a table in a known format. Save it as CSV or xlsx.")
    if not text.isascii() or "\x00" in text:
        text = tidy(text)
    delimiter = max(_DELIMITERS, key=lambda d: _fit(text[:_HEAD_CHARACTERS], d, target))
    grid = collect(_split(text, delimiter))
    grid.delimiter = delimiter
    if guess:
        grid.notes.append(f"The text was read as {guess}. If names look wrong, give --encoding.")
    return grid


def _fit(head: str, delimiter: str, target: str) -> tuple[bool, int]:
    """Whether `delimiter` reveals a header with `target`, and how many columns it gives."""
    rows: list[Row] = []
    with suppress(ValueError):  # The wrong delimiter, or the cut, may break a quoted cell.
        for _, row in islice(_split(head, delimiter, strict=False), HEAD_ROWS):
            rows.append(row)
    if not rows:
        return False, 0
    header = header_with(target, rows)
    return header is not None, len(rows[likely_header(rows) if header is None else header])


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, Row]]:
    # Strict parsing catches an unclosed quote, which would swallow rows, but not a stray space.
    text = re.sub(rf'" +(?=[{delimiter}\r\n]|\Z)', '"', text)
    lines = (line[0] for line in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, list(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"Line {line} cannot be split into cells ({error}). Look for an unmatched quote there."
        ) from None
