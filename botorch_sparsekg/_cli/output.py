"""Output that harms neither the table nor whoever opens the result."""

import csv
import io
import os
import re
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from botorch_sparsekg._streams import show

_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Where a spreadsheet splits cells at semicolons or tabs, a formula can start inside ours.
_FORMULA = re.compile(r"^(?=[=+\-@＝＋－＠])|(?<=[;\t])(?=[=+\-@])")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def tell(*lines: str) -> None:
    """Writes to standard error, where a cell's control characters must not drive the terminal."""
    for line in lines:
        print(_CONTROL.sub(lambda found: repr(found[0])[1:-1], line), file=sys.stderr)


def print_csv(rows: Iterable[Sequence[str]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    show(text.getvalue())


def _inert(cell: str) -> str:
    cell = re.sub(r"\r\n?", "\n", cell)
    return cell if _SIGNED_NUMBER.fullmatch(cell) else _FORMULA.sub("'", cell)


def check_destinations(table: Path, report: Path | None) -> None:
    """Refuses, before any work, an output that would land on the table or cannot be written."""
    source = table.stat()
    with suppress(io.UnsupportedOperation):  # Standard output may be no file at all.
        if table.is_file() and _same_file(source, os.fstat(sys.stdout.fileno())):
            raise ValueError(f"The output is redirected to the table {table}. Use another file.")
    if report is None:
        return
    if report.exists() and _same_file(source, report.stat()):
        raise ValueError(f"--report {report} is the table itself, which is never overwritten.")
    destination = Path(os.path.realpath(report))
    if destination.suffix.lower() not in (".html", ".htm") or destination.is_dir():
        raise ValueError(f"--report must name a file ending in .html, not {destination}.")
    if not destination.parent.is_dir() or not os.access(destination.parent, os.W_OK):
        raise ValueError(f"--report: the folder {destination.parent} is missing or read-only.")


def _same_file(first: os.stat_result, second: os.stat_result) -> bool:
    # Some network and cloud drives give every file the number zero.
    alike = (first.st_size, first.st_mtime) == (second.st_size, second.st_mtime)
    return os.path.samestat(first, second) and (first.st_ino != 0 or alike)


def write_page(path: Path, page: str) -> None:
    """Replaces `path` in one step, so that a failure leaves an earlier report whole."""
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".sparsekg-{os.getpid()}.html")
    try:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
