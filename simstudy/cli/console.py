"""Write messages to the user. They go to standard error, so that results can be piped."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from simstudy.text import format_command, printable


def notify(message: str) -> None:
    for line in message.splitlines():
        print(printable(line), file=sys.stderr, flush=True)


def describe_how_to_resume(arguments: Sequence[str], out: str | Path | None) -> str:
    """Return the command that resumes a run. `out` is None if the arguments name its folders."""
    if out is not None:
        arguments = [argument for argument in arguments if not argument.startswith("out=")]
        arguments.append(f"out={out}")
    command = format_command([name_program(), "run", *arguments])
    return f"Finished work is kept. To go on:\n  {command}"


def name_program() -> str:
    """Return what the user types to start simstudy. A wrapper script sets the variable."""
    return os.environ.get("SIMSTUDY_COMMAND", "simstudy")
