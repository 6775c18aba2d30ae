"""Time functions and commands for the benchmark, and format the lines that it prints."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import psutil

import simstudy

_SIMSTUDY = (sys.executable, "-m", "simstudy")


class Line(NamedTuple):
    """One printed line: what was measured, the result, and whether it meets its target."""

    title: str
    figure: str
    is_met: bool | None = None  # It is None if there is no target.


def at_most(title: str, ratio: float, target: float, detail: str = "") -> Line:
    return Line(f"{title} (<= {target:g})", f"{ratio:.2f}x {detail}", ratio <= target)


def at_least(title: str, ratio: float, target: float) -> Line:
    return Line(f"{title} (>= {target:g})", f"{ratio:.2f}x", ratio >= target)


def time_actions(*actions: Callable[[], object], repeats: int = 1) -> list[float]:
    """Return the least time of each action. The actions take turns, so that noise hits all."""
    best = [float("inf")] * len(actions)
    for _ in range(repeats):
        for i, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def prepare_run(**keys: Any) -> Callable[[], simstudy.Results]:
    """Return a function that runs the default study on one model, with these keys changed."""
    return lambda: simstudy.run(**{"models": "normal_a", "n": 60, "workers": 1, **keys})


class Usage(NamedTuple):
    seconds: float
    megabytes: float  # This is the peak of the largest process.
    processes: int


@contextmanager
def _start_command(
    arguments: Sequence[str], program: Sequence[str] = _SIMSTUDY
) -> Iterator[psutil.Popen]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen([*program, *arguments], cwd=folder, **quiet)
        yield process
        if process.wait():
            raise SystemExit(f"simstudy {' '.join(arguments)} failed.")


def run_command(*arguments: str) -> None:
    with _start_command(arguments):
        pass


def watch_command(*arguments: str, program: Sequence[str] = _SIMSTUDY) -> Usage:
    """Run a command, and return its time, its peak memory and its largest number of processes.

    Watching takes a few percent of a core, which slows only a command that uses them all.
    """
    start, peak, count = time.perf_counter(), 0, 0
    with _start_command(arguments, program) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(member.memory_info().rss for member in family))
                count = max(count, len(family))
            time.sleep(0.1)
    return Usage(time.perf_counter() - start, peak / 1e6, count)
