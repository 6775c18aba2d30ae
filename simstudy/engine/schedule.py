"""The main loop: keep the workers busy, absorb each unit's results in order, and checkpoint.

Tasks are cut from the ledgers alone. So the tasks and results in memory are bounded, and
recovering from a dead worker is nothing more than cutting them again.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import monotonic

from simstudy.engine.cutter import Cutter
from simstudy.engine.hopeless import Doubts
from simstudy.engine.ledger import Ledger
from simstudy.engine.observer import Observer
from simstudy.engine.task import Done, Task
from simstudy.engine.workers import WorkerDied, Workers
from simstudy.errors import RunError

CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_SHARE = 0.05  # of the time, at the most
_MOST_UNSTORED = 2_000_000  # kept macroreplications of one unit
_TASK_SECONDS = 0.5
_SHORTEST_TASK_SECONDS = 0.05
_TASKS_A_SECOND = 100  # what a coordinator and a Dask scheduler handle with ease
_WAITING_A_WORKER = 8  # results that may wait for an earlier one of their unit
_DEATHS_IN_A_ROW = 3
_DEATHS = 20


@dataclass(eq=False)
class _Open:
    """A unit that has work left."""

    cutter: Cutter
    left: float  # its share of the work that is not done
    handed_out: deque[Task] = field(default_factory=deque)
    begun: bool = False

    @property
    def ledger(self) -> Ledger:
        return self.cutter.ledger

    @property
    def weight(self) -> int:
        """In rough proportion to its time."""
        return (self.ledger.unit.n or 1) * self.ledger.settings.m


class Schedule:
    def __init__(
        self, workers: Workers, save: Callable[[Ledger], None], observer: Observer, doubts: Doubts
    ) -> None:
        self._workers, self._save, self._observer, self._doubts = workers, save, observer, doubts
        self._open: dict[_Open, None] = {}
        self._scouts: deque[_Open] = deque()
        self._owners: dict[Task, _Open] = {}
        self._arrived: dict[Task, Done] = {}
        self._total = self._left = self._worked = self._seconds = 0.0
        self._last_saved, self._saving_seconds = monotonic(), 0.0

    def add(self, ledgers: Iterable[Ledger]) -> float:
        """Returns the share of their work that is done already."""
        for ledger in ledgers:
            self._doubts.resume(ledger)
            ledger.refuse_repeats()
            unit = _Open(Cutter(ledger), 1 - ledger.share_done())
            self._total += unit.weight
            if unit.cutter.wanted():
                self._left += unit.weight * unit.left
                self._open[unit] = None
        # A little of each user's unit first, which finds a broken scenario at once.
        self._scouts.extend(unit for unit in self._open if unit.ledger.unit.runs_users_code)
        return 1 - self._left / self._total

    def run(self) -> None:
        deaths = in_a_row = 0
        try:
            while self._open:
                try:
                    self._hand_out()
                    self._receive(*self._workers.next_result())
                    in_a_row = 0
                except WorkerDied as error:
                    deaths, in_a_row = deaths + 1, in_a_row + 1
                    if in_a_row > _DEATHS_IN_A_ROW or deaths > _DEATHS:
                        raise RunError(
                            f"workers died {deaths} times, so the run gives up. A model or "
                            "estimator may crash, or memory may be short: try fewer workers. "
                            f"{error}"
                        ) from None
                    self._observer.notify("A worker died. Its blocks are run again on a new one.")
                    self._forget_tasks()
        finally:
            self._workers.abandon()
            self._save_all()

    def _forget_tasks(self) -> None:
        self._workers.abandon()
        self._owners.clear()
        self._arrived.clear()
        for unit in self._open:
            unit.handed_out.clear()
            unit.cutter.rewind()

    def _hand_out(self) -> None:
        seconds_left = self._seconds * self._left / self._worked if self._worked else 0.0
        self._workers.expect(seconds_left)
        count = self._workers.count()
        longest = max(_TASK_SECONDS, count / _TASKS_A_SECOND)
        seconds = min(longest, max(seconds_left / (4 * count), _SHORTEST_TASK_SECONDS))
        while self._workers.has_room() and len(self._arrived) < _WAITING_A_WORKER * count:
            while self._scouts and self._scouts[0].begun:
                self._scouts.popleft()
            for unit in [self._scouts[0]] if self._scouts else self._open:
                unit.begun = True
                if task := unit.cutter.next_task(seconds, count):
                    unit.handed_out.append(task)
                    self._owners[task] = unit
                    self._workers.submit(task)
                    break
            else:
                if not self._scouts:
                    return

    def _receive(self, task: Task, done: Done) -> None:
        unit, self._arrived[task] = self._owners.pop(task), done
        while unit.handed_out and unit.handed_out[0] in self._arrived:
            self._absorb(unit, first := unit.handed_out.popleft(), self._arrived.pop(first))
        if not unit.handed_out:
            unit.cutter.rewind()
            if not unit.cutter.wanted():
                unit.ledger.refuse_repeats()
                self._save(unit.ledger)
                del self._open[unit]
        if unit.ledger.unstored() > _MOST_UNSTORED:
            self._save(unit.ledger)
        # After a long task at once, since the next result may be far off.
        waited = max(monotonic() - self._last_saved, done.seconds)
        if waited >= CHECKPOINT_SECONDS * max(1, self._saving_seconds / (2 * _CHECKPOINT_SHARE)):
            self._save_all()

    def _absorb(self, unit: _Open, task: Task, done: Done) -> None:
        ledger = unit.ledger
        ledger.absorb(task, done)
        unit.cutter.learn(task, done)
        count = task.stop - task.start
        self._seconds += count * (unit.cutter.seconds_each or 0)
        self._worked += unit.weight * count / ledger.settings.m
        before, unit.left = unit.left, 1 - ledger.share_done()
        self._left = max(0.0, self._left - unit.weight * (before - unit.left))
        self._observer.advanced(1 - self._left / self._total)
        for position, part in done.parts.items():
            self._doubts.hear(ledger.entries[position], part)
        if self._doubts:
            self._doubts.stop_if_hopeless(ledger.settings.m)
            if not self._scouts:
                self._scouts.extend(other for other in self._open if not other.begun)

    def _save_all(self) -> None:
        began = monotonic()
        for unit in self._open:
            if unit.ledger.changed:
                self._save(unit.ledger)
        self._last_saved = monotonic()
        self._saving_seconds = self._last_saved - began
