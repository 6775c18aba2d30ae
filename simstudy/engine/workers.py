"""Where tasks run: in this process, or in a pool of joblib's. Dask's workers are in `cluster`.

Starting workers takes seconds. So this process begins the work itself, starts them only once that
is seen to repay it, and goes on working until the first of them is ready. Workers that will run
only our own code are forked where that is safe, which saves their imports.
"""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
from threadpoolctl import threadpool_limits

from simstudy import forking
from simstudy.design.units import Unit
from simstudy.engine.task import Done, Task, perform
from simstudy.errors import InputError

_WORTH_STARTING_SECONDS = 2.0
_LONG_TASK_SECONDS = 2.0  # rather than take on one of these, wait for the workers
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")


class WorkerDied(Exception):
    """The tasks that have not come back must be run again."""


class Workers:
    """They may serve one run after another, and end with `close`."""

    def __init__(self, asked: int | None, notify: Callable[[str], None]) -> None:
        self._asked, self._notify = asked, notify
        self._count = asked or usable_cores()
        if self._count > 1 and multiprocessing.current_process().daemon:
            self._count = 1  # as in a multiprocessing.Pool, whose workers may have no children
        self._pool: Any = None
        self._ready = threading.Event()
        self._own: Task | None = None  # for this process to do
        self._own_seconds = self._last_seconds = 0.0
        self._running: dict[Any, Task] = {}  # by their futures
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._packed: WeakKeyDictionary[Unit, bytes] = WeakKeyDictionary()
        self._isolating = self._users_code = self._forked = False

    def admit(self, units: Sequence[Unit]) -> None:
        """Check that the users' code can be sent, before any work."""
        users = {unit.name: unit for unit in units if unit.runs_users_code}.values()
        try:
            for unit in users if self._count > 1 else ():
                self._pack(unit)
        except InputError as error:
            if self._asked:
                raise
            self._count = 1
            self._notify(f"Note: {error} The run goes on in this process alone.")
        if users and not self._users_code:
            self.close()  # forked workers would share whatever that code has open
            self._users_code = True
        # Who names a number of workers has a crash of their code cost only a worker.
        self._isolating = bool(self._asked and self._count > 1 and users)

    def count(self) -> int:
        return self._count

    def expect(self, seconds: float) -> None:
        """So much work is left, on one core. That of earlier runs foretells later ones."""
        worth_it = max(seconds, self._own_seconds) > _WORTH_STARTING_SECONDS
        if self._count > 1 and self._pool is None and (worth_it or self._isolating):
            self._start()

    def _remote(self) -> bool:
        eager = self._forked or self._isolating or self._last_seconds > _LONG_TASK_SECONDS
        return self._count > 1 and self._pool is not None and (eager or self._ready.is_set())

    def has_room(self) -> bool:
        if self._remote():
            return len(self._running) < 2 * self.count()
        return self._own is None

    def submit(self, task: Task) -> None:
        if not self._remote():
            self._own = task
            return
        assert isinstance(task.unit, Unit)
        future = self._send(replace(task, unit=self._pack(task.unit)))
        self._running[future] = task
        future.add_done_callback(self._finished.put)

    def next_result(self) -> tuple[Task, Done]:
        """That of any task that was submitted."""
        if self._own is not None:
            task, self._own = self._own, None
            done = perform(task)
            self._own_seconds, self._last_seconds = self._own_seconds + done.seconds, done.seconds
            return task, done
        while True:
            try:
                future = self._finished.get(timeout=0.2)  # so that a signal is seen on any system
            except Empty:
                continue
            if future in self._running:
                return self._running.pop(future), self._result(future)

    def abandon(self) -> None:
        """Give up the tasks that have not come back."""
        self._own = None
        if self._running:
            self.close()

    def _pack(self, unit: Unit) -> bytes:
        if unit not in self._packed:
            self._packed[unit] = self._pickled(unit)
        return self._packed[unit]

    def _pickled(self, unit: Unit) -> bytes:
        try:
            return bytes(cloudpickle.dumps(unit))
        except Exception as error:
            raise InputError(
                f"workers: model {unit.name} or an estimator cannot be sent to other processes: "
                f"{error}. Define it in a module of its own, or give workers=1."
            ) from error

    def _start(self) -> None:
        """A pool of our own: joblib's shared one would be ended under a run in another thread."""
        from joblib.externals.loky import ProcessPoolExecutor

        self._forked = forking.is_safe() and not self._users_code
        options: dict[str, Any] = {
            "initializer": _serve,
            "initargs": (os.getpid(),),
            "env": {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD},
        }
        if self._forked:
            options = {"context": multiprocessing.get_context("fork"), "initializer": _serve_forked}
        # Forking warns of the idle threads of libraries.
        quiet = warnings.catch_warnings(action="ignore") if self._forked else nullcontext()
        with shielded(self._forked), quiet:
            self._pool = ProcessPoolExecutor(self._count, **options)
            self._pool.submit(int).add_done_callback(lambda _: self._ready.set())

    def _send(self, task: Task) -> Any:
        try:
            with shielded(self._forked):  # loky replaces here a worker that has leaked memory
                return self._pool.submit(perform, task)
        except BrokenExecutor as error:
            raise self._died(error) from error

    def _result(self, future: Any) -> Done:
        try:
            done: Done = future.result()
        except BrokenExecutor as error:
            raise self._died(error) from error
        return done

    def _died(self, error: Exception) -> WorkerDied:
        self.close()
        self._isolating = True  # or this process would take on the task that killed it
        return WorkerDied(" ".join(str(error).split()))

    def close(self) -> None:
        pool, self._pool = self._pool, None
        self._running.clear()
        if pool is not None:
            pool.shutdown(wait=True, kill_workers=True)
        self._ready.clear()


def usable_cores() -> int:
    from joblib import cpu_count

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return min(int(cpu_count()), max(1, int(granted))) if granted.isdecimal() else int(cpu_count())


@contextmanager
def shielded(forked: bool = False) -> Iterator[None]:
    """Processes started in here never see Ctrl-C, which the terminal sends to them all."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    if not forked:  # which needs none
        _start_trackers()  # first, because starting them lifts the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_trackers() -> None:
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()


def _serve_forked() -> None:
    forking.leave_parent()
    threadpool_limits(1)


def _serve(parent: int) -> None:
    """In a worker: never outlive the parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
