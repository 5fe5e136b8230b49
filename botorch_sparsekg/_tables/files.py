"""Opens a table's file by what it holds, whatever it is called."""

import gzip
import io
import os
import zlib
from pathlib import Path
from typing import BinaryIO

from botorch_sparsekg._tables.delimited import read_delimited
from botorch_sparsekg._tables.grid import MAX_ROWS, Grid, too_large

MAX_MEGABYTES = 500
_MAX_LINES = 1_100_000  # A spreadsheet may export its whole height of empty rows.
_CHUNK = 1 << 22


def read_grid(path: Path, target: str, *, sheet: str | None, encoding: str | None) -> Grid:
    with path.open("rb") as file:
        if os.fstat(file.fileno()).st_size > MAX_MEGABYTES * 1e6:
            raise too_large(f"{MAX_MEGABYTES} MB")
        data = _read(file)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _read(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"The gzip file is damaged or incomplete ({error}).") from None
    if data.startswith(b"PK\x03\x04"):
        from botorch_sparsekg._tables.workbooks import read_workbook  # slow to import

        return read_workbook(data, target, sheet)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("The file is an xls or a password-protected workbook. Save it as xlsx.")
    if sheet is not None:
        raise ValueError("The file is not a workbook, so --sheet does not apply.")
    return read_delimited(data, target, encoding)


def _read(file: BinaryIO | gzip.GzipFile) -> bytes:
    """Reads in pieces, so that a pipe or a small archive of a huge table is given up early."""
    chunks, size, lines = [], 0, 0
    while chunk := file.read(_CHUNK):
        chunks.append(chunk)
        size += len(chunk)
        lines += max(chunk.count(b"\n"), chunk.count(b"\r"))
        if size > MAX_MEGABYTES * 1e6:
            raise too_large(f"{MAX_MEGABYTES} MB")
        if lines > _MAX_LINES and not chunks[0].startswith((b"\x1f\x8b", b"PK\x03\x04")):
            raise too_large(f"{MAX_ROWS:,} rows")
    return b"".join(chunks)
