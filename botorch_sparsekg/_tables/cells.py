"""A column of a file as one string.

An object for each of millions of cells would take gigabytes, and as long again for every pass.
"""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

SEPARATOR = "\x00"  # No cell holds it once tidied.
_MARKED = re.compile(r"(?<![^\x00])[^\x00.,]*+[.,][^\x00]*")
# Before 3.1, the quick parser of pandas can be wrong in the last digits.
_PANDAS_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_LONG_COLUMN = 2_000  # Beyond this many cells, that parser repays the cost of starting it.


@dataclass(frozen=True, eq=False)
class Cells:
    """A column of `M` cells.

    Attributes:
        text: The cells, joined by `SEPARATOR`.
        stored: For a workbook, the `M` cells that it stores as floats, and NaN for the others.
            These are blank in `text`, since no decimal mark applies to them.
    """

    text: str
    stored: np.ndarray | None = None

    @classmethod
    def of(cls, cells: Sequence[str | float]) -> Self:
        text = SEPARATOR.join(cell if isinstance(cell, str) else "" for cell in cells)
        stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells])
        return cls(text, None if np.isnan(stored).all() else stored)

    def array(self) -> np.ndarray:
        """Each cell as text, or as the float that was stored."""
        texts = self.text.split(SEPARATOR)
        if self.stored is None:
            return np.array(texts, np.dtypes.StringDType())  # a quarter of the size of objects
        return np.where(np.isnan(self.stored), np.array(texts, object), self.stored)

    def first_filled(self) -> int | None:
        if self.stored is not None:
            return next((int(row) for row in np.flatnonzero(self.array() != "")), None)
        rest = self.text.lstrip(SEPARATOR)
        return len(self.text) - len(rest) if rest else None

    def marked(self) -> Iterator[str]:
        """The text cells that hold a point or a comma."""
        if "." in self.text or "," in self.text:
            yield from (match[0] for match in _MARKED.finditer(self.text))

    def floats(self, decimal: str) -> np.ndarray | None:
        """NaN where blank. None unless the other cells are finite, unadorned numbers."""
        # NumPy also reads "nan" and "inf"; these characters spell neither.
        allowed = f"-+{decimal}eE0123456789{SEPARATOR}".encode()
        if not self.text.isascii() or self.text.encode().translate(None, allowed):
            return None
        spaced = f" {self.text} ".replace(SEPARATOR, " ").replace(",", ".")
        if "  " in spaced:  # Twice, since neighbouring blanks share a space.
            spaced = spaced.replace("  ", " nan ").replace("  ", " nan ")
        try:
            values = _parse(spaced)
        except ValueError:  # such as 1,2,3 or 10-20
            return None
        if self.stored is not None:
            values = np.where(np.isnan(self.stored), values, self.stored)
        # An empty column is shown as blanks, and an error should quote 1e999 as written.
        return None if np.isnan(values).all() or np.isinf(values).any() else values


def _parse(spaced: str) -> np.ndarray:
    """Numbers between single spaces, each rounded as `float` rounds it."""
    if _PANDAS_IS_EXACT and spaced.count(" ") > _LONG_COLUMN:
        lines = io.BytesIO(spaced.replace(" ", "\n").encode())
        return pd.read_csv(lines, header=None, dtype=float)[0].to_numpy(copy=True)
    return np.loadtxt([spaced], ndmin=1)
