"""A run as the command shows it: its progress, notices, and how to resume."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from simstudy.api.progress import Progress
from simstudy.cli.arguments import command_line, notify
from simstudy.errors import InputError
from simstudy.store import folder


class Terminal(Progress):
    path: Path | None = None

    def opened(self, path: Path) -> None:
        self.path = path

    def notify(self, message: str) -> None:
        notify(message)


def resume_hint(arguments: Sequence[str], path: Path | None) -> str:
    """`path` is None where the arguments name the folders well enough."""
    again = list(arguments)
    if path is not None:
        again = [*(x for x in again if not x.startswith("out=")), f"out={folder.shown(path)}"]
    return f"Finished work is kept. To go on:\n  {command_line('run', *again)}"


@contextmanager
def resumable(terminal: Terminal, arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if terminal.path and not isinstance(error, InputError):
            error.add_note(resume_hint(arguments, terminal.path))
        raise
