"""Show which of the user's functions this process is running, and on which data set.

A process that hangs or crashes cannot be asked, so it writes that on a board before every call.
A worker's board is in memory that it shares with its parent.
"""

import json
import mmap
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

BOARD_BYTES = 1 << 16
_COUNTERS_BYTES = 32
_CALLS, _REPLICATION, _FINISHED, _INTERRUPT = range(4)

MODEL, SCENARIO_STEP = "model", "per-scenario step"
ESTIMATOR, STEP, SCORE = "estimator", "step", "score"
VECTORISED = "vectorised "
"""It stands before the kind of a function that is being called on several data sets at once."""
CONFINED_KINDS = [x + kind for x in ("", VECTORISED) for kind in (ESTIMATOR, STEP, SCORE)]
"""The kinds of function whose crash or timeout fails a data set. Any other stops the run."""


class Site(NamedTuple):
    """One of the user's functions."""

    kind: str
    name: str
    variant: str = ""
    """It tells apart the uses of one function with different factors."""
    estimator: str = ""
    """For a score, the estimator that it scores."""

    @property
    def title(self) -> str:
        is_truth = self.name == "truth" and self.kind.endswith(STEP)
        return "the truth" if is_truth else f"{self.kind} {self.name}"

    def encode(self) -> bytes:
        return json.dumps(self).encode() + b"\0"


FatalCalls: TypeAlias = dict[tuple[Site, int], str]
"""What happened to each call that crashed or overran, by its site and its macroreplication."""


class Status(NamedTuple):
    site: Site | None
    """The function that is running, or None while simstudy's own code is."""
    replication: int
    calls: int
    """A counter that tells apart calls of one function on one macroreplication."""
    finished: int
    """The macroreplication after the last one that every estimator has finished."""

    @property
    def call(self) -> tuple[object, ...]:
        """A value that stays the same for as long as one call goes on."""
        return self.site, self.replication, self.calls


class Interrupted(BaseException):
    """The task was asked to stop, because other processes will take it over."""


class Board:
    """A few counters, followed by the encoded `Site` of the function that is running."""

    def __init__(self, memory: mmap.mmap | bytearray | None = None) -> None:
        self._use(bytearray(BOARD_BYTES) if memory is None else memory)
        self.has_time_limit = False

    def _use(self, memory: mmap.mmap | bytearray) -> None:
        self._memory = memory
        self._counters = memoryview(memory)[:_COUNTERS_BYTES].cast("q")
        self._site = memoryview(memory)[_COUNTERS_BYTES:]  # A view is the fastest to write to.

    def enter(self, encoded_site: bytes) -> None:
        """Show that a call of this function begins."""
        self._site[: len(encoded_site)] = encoded_site
        self._counters[_CALLS] += 1

    def leave(self) -> None:
        self._site[0] = 0

    def begin_call(self, replication: int) -> None:
        """Show that a further call of the same function begins."""
        if self._counters[_INTERRUPT]:
            raise Interrupted
        self._counters[_CALLS] += 1
        self._counters[_REPLICATION] = replication

    def track(self, replications: range, is_last_use: bool = False) -> Iterator[int]:
        """Show and yield each macroreplication. The last use of one finishes it."""
        counters = self._counters
        for replication in replications:
            if counters[_INTERRUPT]:
                raise Interrupted
            counters[_REPLICATION] = replication
            yield replication
            if is_last_use:
                counters[_FINISHED] = replication + 1

    def reset(self) -> None:
        self.leave()
        self._counters[_FINISHED] = self._counters[_INTERRUPT] = 0

    def close(self) -> None:
        """Let go of the board's file, which Windows cannot remove while it is mapped."""
        if isinstance(self._memory, mmap.mmap):
            self._counters.release()
            self._site.release()
            self._memory.close()
            self._use(bytearray(BOARD_BYTES))  # A watch may still read the board.

    def interrupt(self) -> None:
        self._counters[_INTERRUPT] = 1

    def read(self) -> Status:
        try:
            site = Site(*json.loads(self._memory[_COUNTERS_BYTES:].partition(b"\0")[0]))
        except (ValueError, TypeError):  # No function is running, or its name is being written.
            site = None
        counters = self._counters
        return Status(site, counters[_REPLICATION], counters[_CALLS], counters[_FINISHED])


board = Board()
"""The board of this process."""
