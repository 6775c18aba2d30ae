"""The main loop: keep the workers busy, merge each unit's results in order, and save checkpoints.

Tasks are planned from the units' states alone. So the tasks and results in memory are bounded, and
recovering from a dead worker takes nothing more than planning again.
"""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from time import monotonic

from simstudy.common.errors import RunError
from simstudy.design.units import SeenTerms
from simstudy.engine.adviser import Adviser
from simstudy.engine.fail_fast import FailureMonitor
from simstudy.engine.observer import Observer
from simstudy.engine.planner import Planner
from simstudy.engine.pool import WorkerDied
from simstudy.engine.simulate import Task, TaskResult
from simstudy.engine.state import UnitState
from simstudy.engine.watch import FatalCall, Watch
from simstudy.engine.workers import Workers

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
        adviser: Adviser,
    ) -> None:
        self._workers, self._observer, self._monitor, self._save = workers, observer, monitor, save
        self._adviser = adviser
        self._to_run_again: deque[Task] = deque()
        self._open: dict[int, _OpenUnit] = {}
        # Each of these gets one task before any unit gets a second, which finds a fault early.
        self._to_try_first: deque[_OpenUnit] = deque()
        self._waiting: dict[Task, TaskResult] = {}  # They arrived before an earlier task's result.
        self._total_weight = self._weight_left = self._weight_done = self._seconds_spent = 0.0
        self._saved_at, self._saving_seconds = monotonic(), 0.0
        self.new_terms: dict[int, SeenTerms] = {}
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
        self._workers.on_waiting = self._report_progress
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
            self._workers.on_waiting = lambda watches: None
            self._workers.abandon_tasks()
            self._save_all()

    def _forget_tasks(self) -> None:
        self._workers.abandon_tasks()
        self._waiting.clear()
        self._to_run_again.clear()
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
        while self._workers.has_room():
            may_plan = len(self._waiting) < _WAITING_RESULTS_A_WORKER * count
            # While a unit is untried, it goes before a retry, so one bad cell cannot hold up all.
            is_retry = self._to_run_again and not (may_plan and self._to_try_first)
            if not is_retry and may_plan and (task := self._plan_next_task(seconds, count)):
                self._open[task.unit].pending.append(task)
            elif self._to_run_again:
                task = self._to_run_again.popleft()
            else:
                return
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

    def _report_progress(self, watches: Sequence[Watch]) -> None:
        """Show the data sets that are finished, whether or not their tasks are, and give advice."""
        finished = [(task, len(task.replications)) for task in list(self._waiting)]
        finished += [(watch.task, watch.finished) for watch in watches]
        weights = (
            self._open[task.unit].weight * count / task.m
            for task, count in finished
            if task in self._list_pending(task)
        )
        self._observer.advanced(min(1.0, self.share_done + sum(weights) / self._total_weight))
        for watch in watches:
            if unit := self._open.get(watch.task.unit):
                usual = unit.planner.seconds_per_replication
                self._adviser.consider_call(unit.state.unit, watch, usual)
                seconds = usual or watch.estimate_seconds_per_replication()
                self._adviser.consider_block(unit.state.unit, seconds, self._workers.count())

    def _list_pending(self, task: Task) -> Collection[Task]:
        return self._open[task.unit].pending if task.unit in self._open else ()

    def _receive(self, task: Task, result: TaskResult | FatalCall | None) -> None:
        unit = self._open[task.unit]
        if not isinstance(result, TaskResult):
            self._to_run_again.append(task)
            if result:
                unit.state.has_unsaved_results = True
                self._monitor.record_fatal_call(unit.state, result)
            return
        self._waiting[task] = result
        while unit.pending and unit.pending[0] in self._waiting:
            earliest = unit.pending.popleft()
            self._merge(unit, earliest, self._waiting.pop(earliest))
        self._report_progress(self._workers.list_watches())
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
            self.new_terms[state.unit.number] = state.seen_terms

    def _save_all(self) -> None:
        began = monotonic()
        for unit in self._open.values():
            if unit.state.has_unsaved_results:
                self._save(unit.state)
        self._saved_at = monotonic()
        self._saving_seconds = self._saved_at - began
