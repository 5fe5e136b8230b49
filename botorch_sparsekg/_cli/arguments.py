"""The command's options."""

from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

_LIMITS = (
    "Limits: 100,000 rows, 5,000 features, 25 million cells, 500 MB (100 MB for an unpacked "
    "workbook), and for suggest 5,000 measured rows."
)


def parser() -> ArgumentParser:
    top = ArgumentParser(
        prog="sparsekg",
        description="Choose the next experiments from a spreadsheet of candidates. "
        "The table is the only state, and is never changed.",
        epilog="Example: sparsekg suggest reactions.csv --target yield -n 4",
    )
    commands = top.add_subparsers(dest="command", required=True)

    suggest = commands.add_parser(
        "suggest",
        help="print the rows to measure next",
        description="Prints the rows to measure next as CSV, and a summary on standard error. "
        "Rows with an empty target are unmeasured; rows with equal features are repeats.",
        epilog=_LIMITS,
    )
    _add_shared(suggest)
    add = suggest.add_argument
    add("-n", type=_at_least(1), default=1, metavar="K", help="how many rows (%(default)s)")
    add("--repeats", action="store_true", help="also consider measuring a row again")
    add("--interactions", action="store_true", help="look for pairs of columns that act together")
    add("--report", type=Path, metavar="FILE.html", help="write a self-contained page of plots")

    compare = commands.add_parser(
        "compare",
        help="replay policies on a measured table",
        description="Replays the sparse knowledge gradient, a Gaussian process and random search "
        "on the measured rows. Prints a summary and writes a plot.",
        epilog=_LIMITS,
    )
    _add_shared(compare)
    add = compare.add_argument
    for flag, minimum, default, meaning in (
        ("--replications", 1, 10, "runs of each policy"),
        ("--budget", 2, 30, "measurements in a run"),
        ("--starts", 1, 5, "random measurements that begin a run"),
        ("--alternatives", 2, 400, "designs drawn from the table for a run"),
        ("--jobs", 1, 1, "processes"),
    ):
        add(
            flag,
            type=_at_least(minimum),
            default=default,
            metavar="N",
            help=f"{meaning} ({default})",
        )
    add(
        "--report",
        type=Path,
        default=Path("sparsekg-compare.html"),
        metavar="FILE.html",
        help="the page with the plot (%(default)s)",
    )
    return top


def _add_shared(command: ArgumentParser) -> None:
    add = command.add_argument
    add("table", type=Path, metavar="TABLE", help="a CSV, TSV, gzip or xlsx file")
    add("--target", required=True, metavar="COLUMN", help="the outcome")
    add("--minimize", action="store_true", help="lower outcomes are better")
    add("--seed", type=_at_least(0), default=0, help="for everything random (%(default)s)")

    add = command.add_argument_group("reading the table").add_argument
    add("--noise", metavar="COLUMN", help="each measurement's standard deviation; may have blanks")
    for flag, meaning in (("--ignore", "leave out"), ("--categorical", "treat as categories")):
        add(flag, nargs="+", action="extend", default=[], metavar="COLUMN", help=meaning)
    add("--sheet", metavar="NAME", help="a workbook's sheet (the one with the target)")
    add("--encoding", metavar="NAME", help="such as cp1250 (detected)")
    add("--decimal", choices=["point", "comma"], help="the decimal mark (detected)")


def _at_least(minimum: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not text.isdecimal() or not minimum <= int(text) < 2**32:
            raise ArgumentTypeError(f"{text!r} is not a whole number from {minimum} to 2**32 - 1")
        return int(text)

    return convert
