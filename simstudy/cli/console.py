"""Write messages to the user. They go to standard error, so that results can be piped."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from simstudy.common.text import make_printable


def notify(message: str) -> None:
    for line in message.splitlines():
        print(make_printable(line), file=sys.stderr, flush=True)


def describe_how_to_resume(
    arguments: Sequence[str], out: str | Path | None, command: str = "run"
) -> str:
    """Return the command that resumes a run. `out` is None if the arguments name its folders."""
    if out is not None:
        arguments = [argument for argument in arguments if not argument.startswith("out=")]
        arguments.append(f"out={out}")
    # A wrapper script sets this variable to its own name.
    program = os.environ.get("SIMSTUDY_COMMAND", "simstudy")
    return f"Finished work is kept. To go on:\n  {shlex.join([program, command, *arguments])}"
