"""`python -m botorch_sparsekg.benchmarks COMMAND [options]`."""

import argparse
from collections.abc import Sequence
from importlib import import_module

from botorch_sparsekg._streams import prepare_streams

_COMMANDS = {
    "compare": "opportunity cost against GP-based optimisation and random search",
    "ablation": "what each part of the default belief contributes",
    "speed": "seconds for an update and a suggestion, beside the GPs",
    "scale": "time and memory on large pools, many features and many observations",
    "kernel": "the knowledge gradient kernel against a sort-based routine",
    "homotopy": "a homotopy step against a solve from scratch",
    "paper": "the paper's experiments",
    "ax": "whole runs through Ax",
}


def main(argv: Sequence[str] | None = None) -> None:
    prepare_streams()
    parser = argparse.ArgumentParser(
        prog="python -m botorch_sparsekg.benchmarks",
        epilog="\n".join(f"{name:10}{purpose}" for name, purpose in _COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", choices=_COMMANDS)
    parser.add_argument("options", nargs=argparse.REMAINDER, help="see COMMAND --help")
    arguments = parser.parse_args(argv)
    import_module(f"botorch_sparsekg.benchmarks._{arguments.command}").main(arguments.options)


if __name__ == "__main__":
    main()
