"""Write messages to the user. They go to standard error, so that data can be piped."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from simstudy.common.text import format_command, make_printable


def notify(message: str) -> None:
    for line in message.splitlines():
        print(make_printable(line), file=sys.stderr, flush=True)


def print_data(text: str) -> None:
    """Print a format such as CSV. If it is redirected, it is in UTF-8 whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    print(text, end="")


def describe_how_to_resume(
    arguments: Sequence[str], out: str | Path | None, command: str = "run"
) -> str:
    """Return the command that resumes a run. `out` is None if the arguments name its folders."""
    if out is not None:
        arguments = [argument for argument in arguments if not argument.startswith("out=")]
        arguments.append(f"out={out}")
    line = format_command([name_program(), command, *arguments])
    return f"Finished work is kept. To go on:\n  {line}"


def name_program() -> str:
    """Return what the user types to start simstudy. A wrapper script sets the variable."""
    return os.environ.get("SIMSTUDY_COMMAND", "simstudy")
