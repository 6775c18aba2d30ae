"""A run as the terminal shows it: a progress bar, notices, and how to resume."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from simstudy.cli.common import command_line, notify
from simstudy.engine.runner import Observer
from simstudy.errors import InputError
from simstudy.tables.numbers import printable


class Terminal(Observer):
    def __init__(self, label: str) -> None:
        self.path: Path | None = None
        self._bar = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task(printable(label)[:40], total=1)

    def opened(self, path: Path) -> None:
        self.path = path
        if sys.stderr.isatty():
            self._bar.start()

    def advanced(self, share: float) -> None:
        self._bar.update(self._task, completed=share)

    def notify(self, message: str) -> None:
        notify(message)

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


def resume_hint(arguments: Sequence[str], path: Path) -> str:
    again = [x for x in arguments if not x.startswith("out=")]
    return f"Finished work is kept. To go on:\n  {command_line('run', *again, f'out={path}')}"


@contextmanager
def resumable(terminal: Terminal, arguments: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if terminal.path and not isinstance(error, InputError):
            error.add_note(resume_hint(arguments, terminal.path))
        raise
