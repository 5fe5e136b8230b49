"""The `sparsekg` command. Each step imports what it needs, so that help and refusals are quick."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from botorch_sparsekg._cli.arguments import parser
from botorch_sparsekg._cli.output import check_destinations, tell
from botorch_sparsekg._streams import prepare_streams

_MAX_FEATURES = 5_000
_MAX_MEASUREMENTS = 5_000
_NOTICE = "`torch.jit.script` is"


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the command and returns its exit status."""
    prepare_streams()
    options = parser().parse_args(argv)
    _hide_torchs_notice()
    try:
        _run(options)
    except BrokenPipeError:
        # Python flushes once more on exit, and would complain again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        tell("sparsekg: interrupted")
        return 130
    except OSError as error:
        tell(f"sparsekg: error: {error.filename or 'output'}: {error.strerror or error}")
        return 1
    except MemoryError:
        tell("sparsekg: error: out of memory. Keep fewer candidates or fewer columns.")
        return 1
    except ValueError as error:
        tell(f"sparsekg: error: {error}")
        return 1
    return 0


def _hide_torchs_notice() -> None:
    """Importing BoTorch draws it, and the user can do nothing about it."""
    warnings.filterwarnings("ignore", _NOTICE)
    # Worker processes take their filters from the environment.
    if _NOTICE not in (filters := os.environ.get("PYTHONWARNINGS", "")):
        os.environ["PYTHONWARNINGS"] = f"{filters},ignore:{_NOTICE}".lstrip(",")


def _run(options: Namespace) -> None:
    from botorch_sparsekg._tables.grid import too_large
    from botorch_sparsekg._tables.reading import read_table

    check_destinations(options.table, options.report)
    table = read_table(
        options.table,
        options.target,
        noise=options.noise,
        categorical=options.categorical,
        ignore=options.ignore,
        sheet=options.sheet,
        encoding=options.encoding,
        decimal={"point": ".", "comma": ","}.get(options.decimal),
    )
    if len(table.encoding.columns) > _MAX_FEATURES:
        raise too_large(f"{_MAX_FEATURES:,} features", "Leave out some columns.")
    if (table.encoding.values == table.encoding.values[0]).all():
        raise ValueError("No two rows differ in their features, so there is nothing to choose.")
    if options.command == "compare":
        from botorch_sparsekg._cli.compare import run
    elif len(table.measured) > _MAX_MEASUREMENTS:
        raise too_large(
            f"{_MAX_MEASUREMENTS:,} measured rows",
            "Average the repeats, or replay a finished campaign with sparsekg compare.",
        )
    else:
        from botorch_sparsekg._cli.suggest import run
    run(table, options)
