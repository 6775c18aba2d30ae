"""Decide where tasks run: in this process, or in a pool of others.

Starting a pool may take seconds. So by default this process begins the work itself, starts a pool
only once that is seen to pay, and goes on working until the pool is ready. Before a pool is given a
user's code, it must show that it gets the same results as this process.
"""

import enum
import math
import multiprocessing
import os
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from simstudy.common import activity
from simstudy.common.activity import FatalCalls
from simstudy.common.errors import InputError, RunError, describe_missing_extra
from simstudy.design.study import Study
from simstudy.design.units import Unit
from simstudy.engine import process
from simstudy.engine.observer import Observer
from simstudy.engine.packing import CannotUnpack, pack_units
from simstudy.engine.pool import POLL_SECONDS, LocalPool, Pool, PoolRestarted, WorkerDied
from simstudy.engine.probes import compare_processes
from simstudy.engine.process import TASK_LOCK, call_with_crash_report
from simstudy.engine.simulate import Task, TaskResult, simulate_task
from simstudy.engine.watch import FatalCall, Watch, describe_call

_WORTH_STARTING_SECONDS = 2.0
_LONG_TASK_SECONDS = 0.8  # This process waits for the pool rather than take on such a task.


class _Place(enum.Enum):
    """Where the tasks of a run go.

    A run begins in one of the first three states. It moves from `HERE_FOR_NOW` or `MOVING_TO_POOL`
    to `IN_POOL`, or to `HERE` if the pool cannot be sent the units or gets other results.
    It goes back from `IN_POOL` to `MOVING_TO_POOL` if forked workers give way to fresh ones.
    """

    HERE = enum.auto()
    """They run in this process until the run ends."""
    HERE_FOR_NOW = enum.auto()
    """They run in this process until a pool is worth starting, and is ready."""
    MOVING_TO_POOL = enum.auto()
    """None may run in this process, so the run waits until the pool has been checked."""
    IN_POOL = enum.auto()
    """They run in the pool."""


class Workers:
    """Runs tasks for one run after another, until it is closed."""

    def __init__(self, study: Study, observer: Observer) -> None:
        self._observer = observer
        self._asked, self._scheduler = study.workers, study.scheduler
        self.timeout = study.timeout
        self._uses_dask = study.backend == "dask"
        self._size = study.workers or count_usable_cores()
        if multiprocessing.current_process().daemon:
            self._size = 1  # The processes of a multiprocessing.Pool may have no children.
            if self.timeout and not self._uses_dask:
                raise InputError(
                    "timeout: it needs a worker process, which a multiprocessing.Pool's process "
                    "cannot start. Leave it out, or use concurrent.futures instead."
                )
        self.on_waiting: Callable[[Sequence[Watch]], None] = lambda watches: None
        """It is called several times a second with the tasks that are running."""
        self.fatal_calls: Mapping[int, FatalCalls] = {}
        """The calls that are known to be fatal, by the number of their unit.

        A unit's state and its tasks hold the same dict, so a call that is added here is skipped
        when its task runs again, and is saved in the next checkpoint.
        """
        self._pool: Pool | None = None
        self._own_task: Task | None = None
        self._own_seconds = self._last_own_seconds = 0.0
        self._units: Sequence[Unit] = ()
        self._runs_users_code = False
        self._packed_units: bytes | None = None
        self._place = _Place.HERE

    def prepare(self, units: Sequence[Unit]) -> None:
        """Take on the units of a run. Anything that the user asked for in vain is refused here."""
        self._units, self._packed_units = units, None
        self.fatal_calls = {unit.number: {} for unit in units}
        self._runs_users_code = any(unit.runs_users_code for unit in units)
        # A user who names a number of workers is promised that a crash costs only a worker.
        isolates_calls = self._runs_users_code and bool(
            self.timeout or ((self._asked or 1) > 1 and self._size > 1)
        )
        if self._uses_dask or isolates_calls:
            self._place, self._packed_units = _Place.MOVING_TO_POOL, pack_units(units)
        else:
            self._place = _Place.HERE_FOR_NOW if self._size > 1 else _Place.HERE
        if self._uses_dask:
            self._pool = self._pool or self._start_pool()

    def consider_pool(self, seconds: float) -> None:
        """Learn how much work is left on one core, and move it to a pool if the time has come."""
        if self._place in (_Place.HERE, _Place.IN_POOL):
            return
        # The jobs of a sweep may each be short, so the time of the earlier ones counts too.
        is_worth_it = max(seconds, self._own_seconds) > _WORTH_STARTING_SECONDS
        if self._place is _Place.HERE_FOR_NOW and not is_worth_it:
            return
        try:
            self._packed_units = self._packed_units or pack_units(self._units)
        except InputError as error:
            self._stay_in_this_process(str(error))
            return
        self._pool = self._pool or self._start_pool()
        try:
            # The workers get ready while this process works.
            self._pool.load(self._packed_units, self._runs_users_code)
            if (
                self._place is _Place.MOVING_TO_POOL
                or self._pool.is_ready()
                or self._last_own_seconds > _LONG_TASK_SECONDS
            ):
                self._move_to_pool(self._pool)
        except PoolRestarted:
            self.consider_pool(seconds)

    def check_pool_again(self) -> None:
        """Have a restarted pool compared anew, since fresh workers inherit no settings."""
        self._place = _Place.MOVING_TO_POOL

    def _start_pool(self) -> Pool:
        if not self._uses_dask:
            # Forked workers need the comparison with this process, which a timeout rules out.
            is_forked = process.is_safe_to_fork() and not self.timeout
            return LocalPool(self._size, is_forked, self.timeout)
        try:
            from simstudy.engine.cluster import DaskPool
        except ImportError as error:
            raise InputError(
                f"backend: {describe_missing_extra('dask', 'dask[distributed]')}"
            ) from error
        return DaskPool(self._scheduler, self._size, self.timeout, self._observer)

    def _move_to_pool(self, pool: Pool) -> None:
        try:
            difference = self._compare_with_pool(pool)
        except CannotUnpack:  # Some modules can be pickled but not rebuilt.
            self._packed_units = pack_units(self._units, modules_by_value=False)
            pool.load(self._packed_units, self._runs_users_code)
            difference = self._compare_with_pool(pool)
        if difference and isinstance(pool, LocalPool) and pool.is_forked:
            pool.give_up_forking()
        elif difference:
            self._stay_in_this_process(
                f"{difference} in a worker process than in this one. It may depend on something "
                "that cannot be sent. To use all cores, make a setting such as "
                "sklearn.config_context inside your function, and load R code in a step, as "
                "examples/r_methods.py does."
            )
        else:
            self._place = _Place.IN_POOL

    def _compare_with_pool(self, pool: Pool) -> str | None:
        if self.timeout:  # The user's code must not run here, so only see that the pool loads it.
            self._run_in_pool(pool, Task(unit=0, replications=range(0), m=0, positions=()))
            return None
        run_there = partial(self._run_in_pool, pool)
        starts_here = self._place is _Place.HERE_FOR_NOW and not pool.is_ready()
        return compare_processes(
            self._units, self.fatal_calls, run_there, self._run_here, starts_here, pool.is_forked
        )

    def _stay_in_this_process(self, reason: str) -> None:
        self._place = _Place.HERE
        self._observer.warn(f"{reason} The run goes on in this process alone.")

    def count(self) -> int:
        """Return the number of tasks that can run at once, now or when the pool has started."""
        if self._place is _Place.IN_POOL and self._pool:
            return self._pool.size()
        return 1 if self._place is _Place.HERE else self._size

    def list_watches(self) -> list[Watch]:
        return self._pool.list_watches() if self._pool else []

    def has_room(self) -> bool:
        if self._place is _Place.IN_POOL and self._pool:
            return self._pool.has_room()
        return self._own_task is None

    def submit(self, task: Task) -> None:
        if self._place is _Place.IN_POOL and self._pool:
            self._pool.submit(task)
        else:
            self._own_task = task

    def next_result(self) -> tuple[Task, TaskResult | FatalCall | None]:
        """Return any task that was submitted, with its result.

        In the place of a result there may be a fatal call, or None if the task was interrupted to
        move to the pool. Such a task must be submitted again.
        """
        task, self._own_task = self._own_task, None
        if task is None:
            assert self._pool is not None
            return self._wait_for(self._pool)
        hand_over = threading.Event() if self._place is _Place.HERE_FOR_NOW else None
        try:
            result = self._run_here(task, hand_over)
        except activity.Interrupted:
            if hand_over is None or not hand_over.is_set():
                raise  # This study is running inside the model of another, which was interrupted.
            self._own_seconds = self._last_own_seconds = math.inf
            return task, None
        self._own_seconds += result.seconds
        self._last_own_seconds = result.seconds
        return task, result

    def run(self, task: Task) -> TaskResult:
        """Run one task while no other is pending."""
        self.consider_pool(0)
        if self._place is not _Place.IN_POOL or self._pool is None:
            return self._run_here(task)
        try:
            return self._run_in_pool(self._pool, task)
        except PoolRestarted:
            self.check_pool_again()
            return self.run(task)

    def _run_here(self, task: Task, hand_over: threading.Event | None = None) -> TaskResult:
        """Run a task in this process. With `hand_over`, one that proves long is interrupted."""
        unit, has_ended = self._units[task.unit], threading.Event()
        if not unit.runs_users_code:
            return simulate_task(unit, task)

        def keep_watch() -> None:
            watch = Watch(task, activity.board)
            while not has_ended.wait(POLL_SECONDS):
                watch.look()
                self.on_waiting([watch])
                if hand_over and watch.estimate_seconds_left() > _WORTH_STARTING_SECONDS:
                    hand_over.set()
                    activity.board.interrupt()

        watcher = threading.Thread(target=keep_watch, daemon=True)
        with TASK_LOCK:  # The board is the whole process's.
            watcher.start()
            try:
                return call_with_crash_report(partial(simulate_task, unit, task))
            finally:
                has_ended.set()
                watcher.join()
                activity.board.reset()

    def _run_in_pool(self, pool: Pool, task: Task) -> TaskResult:
        while True:
            pool.submit(task)
            _, result = self._wait_for(pool)
            if isinstance(result, TaskResult):
                return result

    def _wait_for(self, pool: Pool) -> tuple[Task, TaskResult | FatalCall]:
        try:
            while (answer := pool.next_result()) is None:
                self.on_waiting(pool.list_watches())
        except WorkerDied:
            if self._place is _Place.HERE_FOR_NOW:
                # This process must not take on the task that killed the worker.
                self._place = _Place.MOVING_TO_POOL
            raise
        task, result = answer
        if isinstance(result, FatalCall):
            if result.site.kind not in activity.CONFINED_KINDS:
                call = describe_call(
                    result.site, self._units[task.unit].scenario.title, result.replication
                )
                raise RunError(f"the run stops at {call}: {result.cause}.")
            task.fatal_calls[result.site, result.replication] = result.cause
        return answer

    def abandon_tasks(self) -> None:
        self._own_task = None
        if self._pool:
            self._pool.abandon_tasks()

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            pool.close()


def count_usable_cores() -> int:
    """Return the cores of this machine, or as many of them as Slurm has granted."""
    from joblib import cpu_count

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(int(cpu_count()), max(1, int(granted))) if granted.isdecimal() else int(cpu_count())
