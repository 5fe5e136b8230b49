"""Columns that name or annotate the rows without describing them."""

import re

import numpy as np
import pandas as pd

from botorch_sparsekg._tables.columns import BLANK, is_date

# Only a name made of these alone marks a counter: "run number" does, "carbon number" does not.
_COUNTER_WORDS = frozenset(
    re.findall(
        r"\w+",
        "id idx index no nr num number entry row run trial sample experiment exp expt serial "
        "barcode key record candidate design reaction rxn test compound order unnamed 0",
    )
)
_NOTES = re.compile(r"(note|comment|remark)s?", re.IGNORECASE)
_MANY_LEVELS = 20


def has_identifier_name(name: str) -> bool:
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
    if name.startswith("Unnamed: ") or not name.strip("#№ "):
        return True
    # A DataFrame made from an array has a column called 0, and "order" may be a filter's.
    if words in ([], ["0"], ["order"]):
        return False
    return words[-1] in ("id", "uid", "uuid", "cid") or _COUNTER_WORDS.issuperset(words)


def is_counter(name: str, values: np.ndarray) -> bool:
    """Whether numbers label their rows. It takes the name to tell 1, 2, 3... from a sweep."""
    if not has_identifier_name(name):
        return False
    filled = values[~np.isnan(values)]
    return bool((filled == filled.round()).all()) and 2 * len(np.unique(filled)) > len(filled)


def annotation(name: str, codes: np.ndarray, levels: tuple[str, ...]) -> str | None:
    """Why a column of text is no feature, or None if it is one."""
    named = [level for level in levels if level != BLANK]
    if _NOTES.fullmatch(name):
        return "notes"
    if all(map(is_date, named)):
        return "dates"
    # A few blanks, or rows copied for a repeat, do not turn identifiers into categories.
    share = 0.5 if has_identifier_name(name) else 0.9 if len(codes) >= _MANY_LEVELS else 1.0
    if len(named) > 2 and len(named) >= share * len(codes) + (share == 0.5):
        return "identifier"
    return None


def names_the_designs(name: str, codes: np.ndarray, others: list[np.ndarray]) -> bool:
    """Whether `codes` has one value for each distinct row of `others`, shared by its repeats."""
    _, first, inverse = np.unique(codes, return_index=True, return_inverse=True)
    if len(others) < 2 or len(first) < (3 if has_identifier_name(name) else _MANY_LEVELS):
        return False
    if not all(np.array_equal(values, values[first][inverse]) for values in others):
        return False
    return not pd.DataFrame(np.column_stack([v[first] for v in others])).duplicated().any()
