"""CSV and its relatives.

The csv module splits quoted cells, because pandas cannot say on which line a row stands, pads short
rows in silence, and cannot be stopped at a limit.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice

from botorch_sparsekg._tables.charsets import decode
from botorch_sparsekg._tables.grid import (
    HEAD_ROWS,
    Grid,
    Row,
    check_size,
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
    fits = {d: _fit(text[:_HEAD_CHARACTERS], d, target) for d in _DELIMITERS}
    delimiter = max(fits, key=fits.__getitem__)
    _check_size_early(text, delimiter, width=fits[delimiter][1])
    grid = collect(_split(text, delimiter), delimiter)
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


def _lines(text: str) -> Iterator[str]:
    """With their endings. `StringIO` would hold four bytes for each character."""
    data = io.BytesIO(text.encode(errors="surrogatepass"))
    return io.TextIOWrapper(data, "utf-8", "surrogatepass", newline="")


def _check_size_early(text: str, delimiter: str, width: int) -> None:
    """Counts rows without splitting them, which would take seconds and gigabytes."""
    rows, in_quotes = 0, False
    for line in _lines(text):
        rows += not in_quotes and bool(line.strip(f'{delimiter}" \t\r\n'))
        in_quotes ^= line.count('"') % 2 == 1
        check_size(rows - HEAD_ROWS, width)


def _split(text: str, delimiter: str, *, strict: bool = True) -> Iterator[tuple[int, Row]]:
    # Strict parsing catches an unclosed quote, which would swallow rows, but not a stray space.
    text = re.sub(rf'" +(?=[{delimiter}\r\n]|\Z)', '"', text)
    lines, number = _lines(text), 1
    try:
        for line in lines:
            # A quoted cell may run on into further lines, and an overlong one is refused.
            if '"' in line or len(line) > csv.field_size_limit():
                rest = chain([line], lines)
                reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=strict)
                row, height = next(reader), reader.line_num
            else:
                row, height = line.split(delimiter), 1
            yield number, list(map(str.strip, row))
            number += height
    except csv.Error as error:
        raise ValueError(
            f"Line {number} cannot be split into cells ({error}). "
            "Look for an unmatched quote there."
        ) from None
