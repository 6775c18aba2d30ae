"""The progress of one unit: what is done, what is left, and which task comes next."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Series, Unit
from simstudy.engine.mean_check import MeanCheck
from simstudy.engine.task import Done, Task
from simstudy.measures import tails
from simstudy.measures.definitions import evaluate
from simstudy.measures.record import Progress, Record
from simstudy.measures.until import MET, Until, is_look, next_look

_ROWS_IN_A_TASK = 100_000


@dataclass(eq=False)
class Ledger:
    unit: Unit
    m: int
    keep: int
    until: Until | None
    theory: dict[Series, dict[str, Any]]
    progress: dict[Series, Progress]
    stored: dict[Series, int]  # replications in the folder
    check: MeanCheck = field(default_factory=MeanCheck)
    checked: int = 0  # the macroreplication that the check has reached
    unstored: dict[Series, Array] = field(default_factory=dict)
    changed: bool = False
    seconds_per_block: float | None = None
    _looks: dict[int, tuple[int, bool]] = field(default_factory=dict)

    def finished(self, series: Series) -> bool:
        return self.progress[series].count >= self.m or self._precise(series.q)

    def completed(self) -> int:
        return sum(self.m if self.finished(s) else x.count for s, x in self.progress.items())

    def _precise(self, q: int) -> bool:
        if self.until is None:
            return False
        cell = {series: x for series, x in self.progress.items() if series.q == q}
        first, *others = cell.values()
        if any(x.count != first.count for x in others):
            return False  # some are still catching up
        if not is_look(first.whole.count // self.unit.block):
            return False
        if self._looks.get(q, (0, False))[0] != first.count:
            known = self.unit.model.truth is not None
            values = (
                evaluate(x.total(), known, self.theory[series])[self.until.measure]
                for series, x in cell.items()
                if not series.extra
            )
            self._looks[q] = first.count, all(self.until.status(x) == MET for x in values)
        return self._looks[q][1]

    def _kept(self, series: Series) -> int:
        waiting = self.unstored.get(series)
        return self.stored[series] + (0 if waiting is None else waiting.shape[1])

    def _wanted(self, series: Series) -> list[range]:
        """The blocks that the series needs: to store rows that are missing, and to go on."""
        size, progress, wanted = self.unit.block, self.progress[series], []
        due = 0 if series.extra else min(self.keep, progress.count)
        if self._kept(series) < due:
            wanted.append(range(self._kept(series) // size, -(-due // size)))
        if not self.finished(series):
            wanted.append(range(progress.whole.count // size, -(-self.m // size)))
        return wanted

    def blocks_left(self) -> int:
        return max(sum(map(len, self._wanted(series))) for series in self.progress)

    def tasks(self, packed: Unit | bytes, seconds: float, workers: int) -> Iterator[Task]:
        """Tasks of about this length, in order. How they are cut changes no result."""
        size = self.unit.block
        wanted = {series: self._wanted(series) for series in self.progress}
        edges = {edge for ranges in wanted.values() for x in ranges for edge in (x.start, x.stop)}
        for block, end in pairwise(sorted(edges | {self.m // size})):
            floors = {
                series: tails.floors(self.progress[series].whole.top)
                for series, ranges in wanted.items()
                if any(block in x for x in ranges)
            }
            # Work past a stopping point is wasted, so look no further ahead than half again.
            horizon = min(end, block + block // 2 + workers) if self.until else end
            while floors and block < horizon:
                step = max(1, int(seconds / (self.seconds_per_block or seconds)))
                if block * size < self.keep:
                    step = min(step, max(1, _ROWS_IN_A_TASK // (size * len(floors))))
                stop = min(block + step, next_look(block) if self.until else end, end)
                yield Task(packed, block * size, min(stop * size, self.m), self.keep, floors)
                block = stop
            if floors and block < end:
                return

    def absorb(self, task: Task, done: Done) -> None:
        """Each series moves by one assignment, so Ctrl-C can leave none half updated."""
        self.changed = True
        blocks = -(-(task.stop - task.start) // self.unit.block)
        self.seconds_per_block = done.seconds / blocks
        going = {series for series in done.records if not self.finished(series)}
        for series, record in done.records.items():
            whole = self.progress[series].whole
            if series in going and whole.count == task.start:
                partial = task.stop % self.unit.block
                self.progress[series] = (
                    Progress(whole, record) if partial else Progress(whole.then(record), Record())
                )
            first, last = self._kept(series), self.progress[series].count
            if task.start <= first < last:
                rows = done.kept[series][:, first - task.start : last - task.start]
                if rows.size:
                    earlier = self.unstored.get(series, np.empty((4, 0)))
                    self.unstored[series] = np.hstack([earlier, rows])
        if going and task.start >= self.checked:
            self.check, self.checked = self.check.then(done.check), task.stop
