"""Cutting what is left of one unit into tasks. How they are cut changes no result."""

from simstudy.engine.ledger import Ledger
from simstudy.engine.stretch import STRIDE
from simstudy.engine.task import Done, Task
from simstudy.measures.until import next_look

_KEPT_IN_A_TASK = 100_000
_SEEDING_IS_FREE = 0.05  # seconds of a block, beside which seeding the global generators is little
_OVERHEADS_IN_A_TASK = 5


class Cutter:
    def __init__(self, ledger: Ledger) -> None:
        self.ledger, unit = ledger, ledger.unit
        self._handed_out = 0
        self._seconds_each: float | None = None  # of a macroreplication
        self._overhead = 0.0  # of a task within a block, which must draw all of that block
        self._uses_globals = False
        divisible = not unit.one_by_one and any(method.one_by_one for method in unit.methods)
        self._grain = min(STRIDE, unit.block) if divisible else unit.block

    def rewind(self) -> None:
        """Forget the tasks that were handed out: none of them is still to come back."""
        self._handed_out = 0

    def learn(self, task: Task, done: Done) -> None:
        count, block = task.stop - task.start, self.ledger.unit.block
        self._uses_globals |= done.used_globals
        if count < block and self._grain < block:
            self._overhead = done.seconds - done.function_seconds
            self._seconds_each = done.function_seconds / count + self._overhead / block
        else:
            self._seconds_each = done.seconds / count

    @property
    def seconds_each(self) -> float | None:
        return self._seconds_each

    def wanted(self) -> dict[int, list[range]]:
        """What each series needs: kept macroreplications that are missing, and new ones."""
        ledger, found = self.ledger, {}
        block, m = ledger.unit.block, ledger.settings.m
        for position, series in enumerate(ledger.unit.series):
            ranges, kept = [], ledger.kept(position)
            if not series.extra and kept < (
                due := min(ledger.settings.keep, ledger.reached(position))
            ):
                ranges.append(range(kept // block * block, min(m, -(-due // block) * block)))
            if not ledger.finished(position):
                ranges.append(range(ledger.next(position), m))
            if ranges:
                found[position] = ranges
        return found

    def next_task(self, seconds: float, workers: int) -> Task | None:
        """One of about this length. None if all that is worth starting has been handed out."""
        ledger, unit, m = self.ledger, self.ledger.unit, self.ledger.settings.m
        wanted = self.wanted()
        ranges = [own for owns in wanted.values() for own in owns]
        if not (ahead := [own.start for own in ranges if own.stop > self._handed_out]):
            return None
        start = max(self._handed_out, min(ahead))
        edges = {edge for own in ranges for edge in (own.start, own.stop)}
        end = min(edge for edge in (*edges, m // unit.block * unit.block) if edge > start)
        if until := ledger.settings.until:
            # Work past a stopping point is wasted, so look no further ahead than half again.
            done = min(own.start for own in ranges)
            if self._handed_out and start >= max(until.minimum, 1.5 * done) + workers * unit.block:
                return None
            end = min(end, unit.block * next_look(max(start, until.minimum - 1) // unit.block))
        floors = {
            i: ledger.floors(i) for i, owns in wanted.items() if any(start in x for x in owns)
        }
        self._handed_out = stop = self._stop(start, end, self._size(seconds, start, len(floors)))
        fast = (self._seconds_each or 1) * min(unit.block, STRIDE) < _SEEDING_IS_FREE
        seeding = self._uses_globals or not fast or not start
        return Task(unit, start, stop, m, ledger.settings.keep, floors, seeding, ledger.hashing)

    def _size(self, seconds: float, start: int, series: int) -> int:
        if self._seconds_each is None:
            return self._grain
        size = int(
            max(seconds, _OVERHEADS_IN_A_TASK * self._overhead) / max(self._seconds_each, 1e-9)
        )
        if start < self.ledger.settings.keep:
            size = min(size, max(self.ledger.unit.frame, _KEPT_IN_A_TASK // series))
        return max(size, self._grain)

    def _stop(self, start: int, end: int, size: int) -> int:
        """A task is whole frames, or lies within one."""
        frame = self.ledger.unit.frame
        if start % frame == 0 and (frames := min(size, end - start) // frame):
            return start + frames * frame
        return min(end, (start // frame + 1) * frame, start + size // self._grain * self._grain)
