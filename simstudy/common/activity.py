"""Show which of the user's functions this process is running, and on which data set.

A process that hangs or crashes cannot be asked, so it writes that on a board before every call.
A worker's board is in memory that it shares with its parent.
"""

import json
import mmap
from typing import NamedTuple, TypeAlias

BOARD_BYTES = 512
_COUNTERS_BYTES = 32
_CALLS, _REPLICATION, _FINISHED, _INTERRUPT = range(4)

MODEL, SCENARIO_STEP, VECTORISED = "model", "per-scenario step", "vectorised estimator"
ESTIMATOR, STEP, SCORE = "estimator", "step", "score"
CONFINED_KINDS = (ESTIMATOR, STEP, SCORE)
"""The kinds of function whose crash or timeout fails one data set. Any other stops the run."""


class Site(NamedTuple):
    """One of the user's functions."""

    kind: str
    name: str
    variant: str = ""
    """It tells apart the uses of one function with different factors."""
    estimator: str = ""
    """For a score, the estimator that it scores."""

    def encode(self) -> bytes:
        size = BOARD_BYTES - _COUNTERS_BYTES
        return json.dumps(self, ensure_ascii=False).encode().ljust(size)[:size]


FatalCalls: TypeAlias = dict[tuple[Site, int], str]
"""What happened to each call that crashed or overran, by its site and its macroreplication."""


class Status(NamedTuple):
    site: Site | None
    """The function that is running, or None while simstudy's own code is."""
    replication: int
    calls: int
    """The number of calls so far, which stands still while one call goes on."""
    finished: int
    """The macroreplication after the last one that every estimator has finished."""


class Interrupted(BaseException):
    """The task was asked to stop, because other processes will take it over."""


class Board:
    def __init__(self, memory: mmap.mmap | bytearray | None = None) -> None:
        self._memory = bytearray(BOARD_BYTES) if memory is None else memory
        self._counters = memoryview(self._memory)[:_COUNTERS_BYTES].cast("q")
        self.has_time_limit = False

    def enter(self, encoded_site: bytes) -> None:
        """Name the function that the next calls are of."""
        self._memory[_COUNTERS_BYTES:] = encoded_site

    def leave(self) -> None:
        self._memory[_COUNTERS_BYTES] = 0

    def begin_call(self, replication: int) -> None:
        counters = self._counters
        if counters[_INTERRUPT]:
            raise Interrupted
        counters[_CALLS] += 1
        counters[_REPLICATION] = replication

    def finish(self, replication: int) -> None:
        self._counters[_FINISHED] = replication + 1

    def reset(self) -> None:
        self.leave()
        self._counters[_FINISHED] = self._counters[_INTERRUPT] = 0

    def close(self) -> None:
        """Let go of the board's file, which Windows cannot remove while it is mapped."""
        if isinstance(self._memory, mmap.mmap):
            self._counters.release()
            self._memory.close()
            # A watch may still read the board.
            self._memory = bytearray(BOARD_BYTES)
            self._counters = memoryview(self._memory)[:_COUNTERS_BYTES].cast("q")

    def interrupt(self) -> None:
        self._counters[_INTERRUPT] = 1

    def read(self) -> Status:
        try:
            site = Site(*json.loads(bytes(self._memory[_COUNTERS_BYTES:])))
        except (ValueError, TypeError):  # No function is running, or its name is being written.
            site = None
        counters = self._counters
        return Status(site, counters[_REPLICATION], counters[_CALLS], counters[_FINISHED])


board = Board()
"""The board of this process."""
