"""Tables as Markdown."""

from collections.abc import Iterable, Mapping

import numpy as np
from tabulate import tabulate


def table(rows: Iterable[Mapping[str, object]]) -> str:
    """The rows under their keys, without the columns that are blank throughout."""
    rows = list(rows)
    names = [name for name in rows[0] if any(row[name] != "" for row in rows)]
    cells = [[str(row[name]).replace("|", r"\|") for name in names] for row in rows]
    return tabulate(cells, names, tablefmt="github", disable_numparse=True)


def number(value: float, form: str = ".2f", error: float = np.nan) -> str:
    """`value ± error`, leaving out what is NaN."""
    if np.isnan(value):
        return ""
    return f"{value:{form}}" + ("" if np.isnan(error) else f" ± {error:{form.lstrip('+')}}")
