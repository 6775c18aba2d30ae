"""The main loop: keep the workers busy, merge each unit's results in order, and save checkpoints.

Tasks are planned from the units' states alone. So the tasks and results in memory are bounded, and
recovering from a dead worker takes nothing more than planning again.
"""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import monotonic

from simstudy.design.units import GivenTerms
from simstudy.engine.fail_fast import FailureMonitor
from simstudy.engine.observer import Observer
from simstudy.engine.planner import Planner
from simstudy.engine.pool import WorkerDied
from simstudy.engine.simulate import Task, TaskResult
from simstudy.engine.state import UnitState
from simstudy.engine.workers import Workers
from simstudy.errors import RunError

CHECKPOINT_SECONDS = 2.0
_SAVING_SHARE = 0.05  # Checkpoints are spaced further apart if they take more of the time.
_MOST_UNSTORED_ROWS = 2_000_000
_TASK_SECONDS = 0.5
_SHORTEST_TASK_SECONDS = 0.05
_TASKS_A_SECOND = 100  # This process and a Dask scheduler handle so many with ease.
_WAITING_RESULTS_A_WORKER = 8
_MOST_DEATHS_IN_A_ROW = 3
_MOST_DEATHS = 20


@dataclass(eq=False)
class _OpenUnit:
    """A unit that has work left."""

    state: UnitState
    planner: Planner
    share_left: float
    pending: deque[Task] = field(default_factory=deque)
    """The tasks that have been handed out and not yet merged, in order."""
    has_begun: bool = False

    @property
    def weight(self) -> int:
        """A rough measure of the time that the whole unit takes."""
        return (self.state.unit.scenario.n or 1) * self.state.settings.m


class Scheduler:
    def __init__(
        self,
        workers: Workers,
        observer: Observer,
        monitor: FailureMonitor,
        save: Callable[[UnitState], None],
    ) -> None:
        self._workers, self._observer, self._monitor, self._save = workers, observer, monitor, save
        self._open: dict[int, _OpenUnit] = {}
        # Each of these gets one task before any unit gets a second, which finds a fault early.
        self._to_try_first: deque[_OpenUnit] = deque()
        self._waiting: dict[Task, TaskResult] = {}  # They arrived before an earlier task's result.
        self._total_weight = self._weight_left = self._weight_done = self._seconds_spent = 0.0
        self._saved_at, self._saving_seconds = monotonic(), 0.0
        self.new_terms: dict[int, GivenTerms] = {}
        """By number, the units that were set aside because they need series for further terms."""

    def add_units(self, states: Iterable[UnitState]) -> None:
        for state in states:
            for position, entry in enumerate(state.entries):
                if state.count(position):
                    self._monitor.record(entry, state.total(position))
            state.refuse_repeated_data()
            unit = _OpenUnit(state, Planner(state), 1 - state.share_done())
            self._total_weight += unit.weight
            if unit.planner.find_missing():
                self._weight_left += unit.weight * unit.share_left
                self._open[state.unit.number] = unit
                if state.unit.runs_users_code:
                    self._to_try_first.append(unit)

    @property
    def share_done(self) -> float:
        return 1 - self._weight_left / self._total_weight

    def run(self) -> None:
        deaths = deaths_in_a_row = 0
        try:
            while self._open:
                try:
                    self._hand_out_tasks()
                    self._receive(*self._workers.next_result())
                    deaths_in_a_row = 0
                except WorkerDied as death:
                    deaths, deaths_in_a_row = deaths + 1, deaths_in_a_row + 1
                    if deaths_in_a_row > _MOST_DEATHS_IN_A_ROW or deaths > _MOST_DEATHS:
                        raise RunError(
                            f"workers died {deaths} times, so the run gives up. A model or "
                            "estimator may crash, or memory may be short: try fewer workers. "
                            f"{death}"
                        ) from None
                    self._observer.notify("A worker died. Its blocks are run again on a new one.")
                    self._forget_tasks()
        finally:
            self._workers.abandon_tasks()
            self._save_all()

    def _forget_tasks(self) -> None:
        self._workers.abandon_tasks()
        self._waiting.clear()
        for unit in self._open.values():
            unit.pending.clear()
            unit.planner.rewind()

    def _hand_out_tasks(self) -> None:
        seconds_left = self._seconds_spent * self._weight_left / (self._weight_done or float("inf"))
        self._workers.expect(seconds_left)
        count = self._workers.count()
        # Tasks get shorter towards the end, so that all workers finish together.
        longest = max(_TASK_SECONDS, count / _TASKS_A_SECOND)
        seconds = min(longest, max(seconds_left / (4 * count), _SHORTEST_TASK_SECONDS))
        while self._workers.has_room() and len(self._waiting) < _WAITING_RESULTS_A_WORKER * count:
            task = self._plan_next_task(seconds, count)
            if task is None:
                return
            self._open[task.unit].pending.append(task)
            self._workers.submit(task)

    def _plan_next_task(self, seconds: float, workers: int) -> Task | None:
        while self._to_try_first:
            unit = self._to_try_first.popleft()
            if not unit.has_begun and (task := unit.planner.plan_task(seconds, workers)):
                unit.has_begun = True
                return task
        for unit in self._open.values():
            if task := unit.planner.plan_task(seconds, workers):
                unit.has_begun = True
                return task
        return None

    def _receive(self, task: Task, result: TaskResult) -> None:
        unit = self._open[task.unit]
        self._waiting[task] = result
        while unit.pending and unit.pending[0] in self._waiting:
            earliest = unit.pending.popleft()
            self._merge(unit, earliest, self._waiting.pop(earliest))
        if not unit.pending:
            unit.planner.rewind()
            if not unit.planner.find_missing():
                self._close(unit.state)
        if unit.state.count_unstored() > _MOST_UNSTORED_ROWS:
            self._save(unit.state)
        # A long task's result is saved at once, since the next one may be far off.
        unsaved_seconds = max(monotonic() - self._saved_at, result.seconds)
        if unsaved_seconds >= CHECKPOINT_SECONDS * max(
            1, self._saving_seconds / (2 * _SAVING_SHARE)
        ):
            self._save_all()

    def _merge(self, unit: _OpenUnit, task: Task, result: TaskResult) -> None:
        state, count = unit.state, len(task.replications)
        state.merge(task, result)
        unit.planner.record_time(task, result)
        self._seconds_spent += count * (unit.planner.seconds_per_replication or 0)
        self._weight_done += unit.weight * count / state.settings.m
        share_left = 1 - state.share_done()
        self._weight_left = max(
            0.0, self._weight_left - unit.weight * (unit.share_left - share_left)
        )
        unit.share_left = share_left
        self._observer.advanced(self.share_done)

        if state.new_terms_at is None:  # Otherwise its series may be empty without any failure.
            for position, results in result.results.items():
                self._monitor.record(state.entries[position], results)
        if self._monitor.has_unproven_subjects:
            self._monitor.stop_if_hopeless(state.settings.m)
            if not self._to_try_first:
                self._to_try_first.extend(
                    each for each in self._open.values() if not each.has_begun
                )

    def _close(self, state: UnitState) -> None:
        state.refuse_repeated_data()
        self._save(state)
        del self._open[state.unit.number]
        if state.new_terms_at is not None:
            self.new_terms[state.unit.number] = state.given_terms

    def _save_all(self) -> None:
        began = monotonic()
        for unit in self._open.values():
            if unit.state.has_unsaved_results:
                self._save(unit.state)
        self._saved_at = monotonic()
        self._saving_seconds = self._saved_at - began
