"""Numbers as they are written in different places: 1,234.5 and 1.234,5 and 45%."""

import re
import unicodedata
from collections.abc import Mapping
from itertools import islice

import numpy as np

from botorch_sparsekg._tables.cells import Cells
from botorch_sparsekg._tables.columns import CellError
from botorch_sparsekg._tables.identifiers import has_identifier_name

_MARKS = {".": "point", ",": "comma"}
_NOTATIONS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_SAMPLE_CELLS = 50_000


def plain_numbers(
    columns: Mapping[str, Cells], decimal: str | None, delimiter: str | None
) -> tuple[dict[str, np.ndarray], str]:
    """The columns with their numbers as Python reads them, and the decimal mark.

    A column of nothing but unadorned numbers and blanks becomes floats. The rest stay text.
    """
    decimal = decimal or _decimal_mark(columns, delimiter)
    plain = {}
    for name, cells in columns.items():
        # An identifier such as 007 is shown as it was written.
        values = None if has_identifier_name(name) else cells.floats(decimal)
        plain[name] = _respell(name, cells.array(), decimal) if values is None else values
    return plain, decimal


def _bare(cell: str) -> str:
    if not cell.isascii():
        # Superscripts stay, or 10² would become 102.
        wide = re.sub("[！-～]+", lambda run: unicodedata.normalize("NFKC", run[0]), cell)
        cell = wide.replace("−", "-").replace("–", "-")
    return cell.removesuffix("%").rstrip()


def _readings(cell: str) -> str:
    """The decimal marks under which `cell` is a number."""
    bare = _bare(cell)
    return "".join(mark for mark, notation in _NOTATIONS.items() if notation.fullmatch(bare))


def _decimal_mark(columns: Mapping[str, Cells], delimiter: str | None) -> str:
    """The mark that most cells prove. 1,200 and 1.200 prove nothing."""
    votes = dict.fromkeys(_MARKS, 0)
    doubt = None
    for name, cells in columns.items():
        for cell in islice(cells.marked(), _SAMPLE_CELLS // len(columns)):
            marks = _readings(cell)
            if marks in votes:
                votes[marks] += 1
            elif marks and not doubt and ("," in cell or delimiter == ";"):
                doubt = name, cell
    if doubt and not any(votes.values()):
        name, cell = doubt
        raise CellError(
            list(columns[name].array()).index(cell),
            name,
            f"{cell!r} may have a decimal mark or a thousands separator. "
            "Give --decimal point or --decimal comma.",
        )
    return max(votes, key=votes.__getitem__)


def _respell(name: str, cells: np.ndarray, decimal: str) -> np.ndarray:
    texts = [cell for cell in dict.fromkeys(cells) if isinstance(cell, str) and cell]
    notation, plain = _NOTATIONS[decimal], {}
    for cell in texts:
        if notation.fullmatch(bare := _bare(cell)):
            plain[cell] = bare.translate(_TO_PLAIN[decimal])
    others = [cell for cell in texts if cell not in plain]
    foreign = [cell for cell in others if _readings(cell)]
    if len(plain) + len(foreign) < len(others) - len(foreign):
        return cells  # categories, a few of which happen to look like numbers
    if foreign:
        raise CellError(
            list(cells).index(foreign[0]),
            name,
            f"{foreign[0]!r} does not fit the decimal {_MARKS[decimal]} of the table's other "
            "numbers. Correct it, or list the column as categorical or to be ignored.",
        )
    percent = [cell for cell in plain if cell.endswith(("%", "％"))]
    if percent and (len(percent) < len(plain) or any(isinstance(c, float) for c in cells)):
        raise CellError(
            list(cells).index(percent[0]),
            name,
            f"{percent[0]!r} has a percent sign and other numbers in the column have none, so "
            "they may be on different scales. Write them all the same way.",
        )
    return np.array([plain.get(cell, cell) for cell in cells], dtype=cells.dtype)
