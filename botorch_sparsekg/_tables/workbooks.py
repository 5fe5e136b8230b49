"""Excel workbooks.

openpyxl is used directly, because pandas reads an error such as #DIV/0! as a blank cell.
"""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

from openpyxl import load_workbook
from openpyxl.utils import range_boundaries

from botorch_sparsekg._tables.columns import fold, label, listing
from botorch_sparsekg._tables.grid import (
    HEAD_ROWS,
    MAX_CELLS,
    Grid,
    Row,
    collect,
    header_with,
    tidy,
    too_large,
)

MAX_UNPACKED_MEGABYTES = 100
_SHEET_ROWS = 1 << 20
_DAMAGE = (
    BadZipFile,
    ZlibError,
    EOFError,
    LookupError,
    OSError,
    RuntimeError,
    SyntaxError,
    TypeError,
)


def read_workbook(data: bytes, target: str, sheet_name: str | None) -> Grid:
    try:
        with ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED_MEGABYTES * 1e6:
                limit = f"{MAX_UNPACKED_MEGABYTES} MB for an unpacked workbook"
                raise too_large(limit, "Save the sheet as CSV.")
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose(book.worksheets, target, sheet_name)
            grid = collect(_rows(sheet))
            # Read-only mode, the one that streams, shows neither merged cells nor stale formulas.
            xml = archive.read(sheet._worksheet_path)
            if re.search(rb"</(\w+:)?f>\s*(<(\w+:)?v ?/>|<(\w+:)?v></|</(\w+:)?c>)", xml):
                _check_formulas(sheet, load_workbook(io.BytesIO(data), read_only=True)[sheet.title])
            _fill_merged(grid, xml, target)
    except _DAMAGE as error:
        raise ValueError(
            f"The file cannot be read as an xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from None
    if len(book.worksheets) > 1:
        grid.notes.append(f"The table was read from the sheet {sheet.title!r}.")
    return grid


def _choose(sheets: list[Any], target: str, name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if fold(sheet.title) == fold(name):
                return sheet
        raise ValueError(f"There is no sheet {name!r}, only {listing([s.title for s in sheets])}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    heads = [collect(islice(_rows(sheet), HEAD_ROWS)).rows for sheet in visible]
    found = [s for s, h in zip(visible, heads, strict=True) if header_with(target, h) is not None]
    if len(found) > 1:
        titles = listing([sheet.title for sheet in found])
        raise ValueError(f"The sheets {titles} each have a column {target!r}. Give --sheet.")
    return found[0] if found else visible[heads.index(max(heads, key=len))]


def _rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    sheet.reset_dimensions()  # The stated ones may be wrong, and would cut the table short.
    cells = 0
    for line, values in enumerate(islice(sheet.iter_rows(values_only=True), _SHEET_ROWS), 1):
        if (cells := cells + len(values)) > MAX_CELLS:
            raise too_large(f"{MAX_CELLS:,} cells")
        row = ["" if value is None else _cell(value) for value in values]
        while row and row[-1] == "":
            row.pop()
        yield line, row


def _cell(value: Any) -> str | float:
    if isinstance(value, float):
        return value
    return tidy(str(value)).strip()


def _check_formulas(values: Any, formulas: Any) -> None:
    formulas.reset_dimensions()
    for results, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        for result, source in zip(results, sources, strict=True):
            if source.data_type == "f" and result.value is None and result.data_type != "str":
                raise ValueError(
                    f"Cell {source.coordinate} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it again."
                )


def _fill_merged(grid: Grid, xml: bytes, target: str) -> None:
    """Copies a cell merged down a column into each row, unless it is a measurement."""
    header = header_with(target, grid.rows)
    if header is None:
        return
    names = [fold(label(cell)) for cell in grid.rows[header]]
    position = {line: i for i, line in enumerate(grid.lines) if i > header}
    for reference in set(re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)):
        column, top, _, bottom = range_boundaries(reference.decode())
        if top not in position or column > len(names) or names[column - 1] == fold(target):
            continue
        first = position[top]
        value = grid.rows[first][column - 1 : column] or [""]
        for i in range(first + 1, len(grid.rows)):
            if grid.lines[i] > bottom:
                break
            row = [*grid.rows[i], *[""] * (column - len(grid.rows[i]))]
            grid.rows[i] = [*row[: column - 1], *value, *row[column:]]
