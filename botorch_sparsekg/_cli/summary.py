"""How a table was read, in words."""

from botorch_sparsekg._tables.columns import listing
from botorch_sparsekg._tables.reading import Table

_LISTED_COLUMNS = 20


def readings(table: Table) -> dict[str, str]:
    """How each column was read, in the table's order."""
    found = {name: f"not a feature ({why})" for name, why in table.encoding.skipped.items()}
    values = table.encoding.values
    for column, low, high in zip(table.encoding.columns, values.min(0), values.max(0), strict=True):
        if low == high:
            found[column.name] = "the same in every row"
        elif column.levels is None:
            found[column.name] = f"numbers from {low:.6g} to {high:.6g}"
        else:
            found[column.name] = f"{len(column.levels):,} categories: {listing(column.levels, 4)}"
    found[table.target] = (
        f"target, measured in {len(table.measured):,} of {len(table.outcomes):,} rows"
    )
    if table.noise:
        found[table.noise] = "standard deviation of the noise"
    return {name: found[name] for name in table.cells}


def reading_lines(table: Table) -> list[str]:
    """`readings` for a terminal, with the plain numeric columns of a wide table on one line."""
    found = readings(table)
    numeric = [name for name, text in found.items() if text.startswith("numbers")]
    folded = set(numeric) if len(numeric) > _LISTED_COLUMNS else set()
    lines = aligned({name: text for name, text in found.items() if name not in folded})
    if folded:
        lines.append(f"  {len(numeric):,} columns of numbers: {listing(numeric, 6)}")
    return ["Columns:", *lines, *(f"Note: {note}" for note in table.notes)]


def aligned(entries: dict[str, str]) -> list[str]:
    width = min(44, max(map(len, entries), default=0))
    return [f"  {name:<{width}}  {text}" for name, text in entries.items()]


def describe_row(table: Table, position: int, first: list[str]) -> str:
    """A row by its number, its identifiers and a few of its features, those in `first` first."""
    labels = [name for name, why in table.encoding.skipped.items() if why == "identifier"]
    features = [column.name for column in table.encoding.columns]
    cells = table.row(position)
    names = [name for name in dict.fromkeys([*labels, *first, *features]) if name in cells]
    shown = [f"{name} = {_short(cells[name])}" for name in names[:5]]
    return f"row {position} ({', '.join(shown + ['...'] * (len(names) > 5))})"


def _short(text: str) -> str:
    return text[:37] + "..." if len(text) > 40 else text or "(blank)"
