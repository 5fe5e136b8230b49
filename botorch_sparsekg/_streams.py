"""Standard output that behaves alike on every system."""

import errno
import io
import sys


def prepare_streams() -> None:
    """Files and pipes get UTF-8 on any system; a console gets escapes for what it cannot show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def show(text: str) -> None:
    """Writes at once. A closed pipe raises BrokenPipeError, where Windows raises another."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL:
            raise BrokenPipeError from error
        raise
