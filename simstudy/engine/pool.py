"""A pool of worker processes on this machine, and the interface that it shares with Dask's."""

import math
import mmap
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from pathlib import Path
from queue import SimpleQueue
from typing import Any, NoReturn

from simstudy.common import activity, threads
from simstudy.common.activity import Board, Status
from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Unit
from simstudy.engine import forking, process
from simstudy.engine.packing import unpack_units
from simstudy.engine.simulate import Task, TaskResult, simulate_task
from simstudy.engine.watch import FatalCall, Watch

POLL_SECONDS = 0.2  # Waiting in short spells lets a signal be seen on any system.
_TASKS_A_WORKER = 2  # The second keeps a worker busy while its first result is merged.


class WorkerDied(Exception):
    """The tasks that have not come back must be run again."""


class KilledDuringCall(WorkerDied):
    """The call that was running will be blamed if its worker is killed during it again."""


class PoolRestarted(Exception):
    """Forked workers could not do the work, so fresh ones will. All pending tasks are lost."""


class Pool(ABC):
    """Other processes that run tasks."""

    is_forked = False

    @abstractmethod
    def load(self, packed_units: bytes, runs_users_code: bool) -> None:
        """Set the units that the following tasks refer to."""

    def is_ready(self) -> bool:
        """Tell whether a task would begin without waiting for a worker to start."""
        return True

    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def count_pending(self) -> int:
        """Return the number of tasks whose results have not been taken."""

    def has_room(self) -> bool:
        """Tell whether a further task should be submitted."""
        return self.count_pending() < _TASKS_A_WORKER * self.size()

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self) -> tuple[Task, TaskResult | FatalCall] | None:
        """Wait a moment for a task to end, and return None if none does.

        Raise what the task raised, or `WorkerDied` if no call of the user's can be blamed.
        """

    def list_watches(self) -> list[Watch]:
        """Return what has been seen of each task that is running, if the pool can tell."""
        return []

    @abstractmethod
    def abandon_tasks(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class _Worker:
    """One worker process, as its parent sees it."""

    def __init__(self, is_forked: bool, has_time_limit: bool) -> None:
        self.connection, far_end = multiprocessing.Pipe()
        self.tasks: deque[Task] = deque()
        self.packed_units: bytes | None = None
        self.is_ready = False
        self._watch: Watch | None = None
        with tempfile.NamedTemporaryFile(prefix="simstudy-", delete=False) as file:
            file.write(bytes(activity.BOARD_BYTES))
        self._board_file = Path(file.name)
        self.board = _open_board(self._board_file)
        arguments = (far_end, self._board_file, is_forked, has_time_limit)
        self.process: Any
        if sys.platform == "linux" and is_forked:
            self.process = multiprocessing.get_context("fork").Process(
                target=_serve, args=arguments
            )
        else:
            # Two threads that import joblib through one of its submodules see it half loaded.
            import_module("joblib")
            # joblib's processes, unlike Python's, do not run the user's script again.
            from joblib.externals.loky.backend.process import LokyProcess

            self.process = LokyProcess(target=_serve, args=arguments, env=process.ONE_THREAD)
        with process.shield_from_ctrl_c(is_forked), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # Python warns of BLAS's threads.
            self.process.start()
        # This is asked after the fork, because OpenBLAS ends its own threads just before one.
        self.was_forked_beside_threads = is_forked and threads.has_unknown_threads()
        far_end.close()

    def send_units(self, packed_units: bytes) -> None:
        if self.packed_units is not packed_units:
            self.packed_units = packed_units
            with suppress(OSError):  # If the worker has died, `next_result` will say so.
                self.connection.send(packed_units)

    def watch(self) -> Watch:
        """Return the watch on the task that it is running."""
        if self._watch is None:
            self._watch = Watch(self.tasks[0], self.board)
        return self._watch

    def take_task(self) -> Task:
        self._watch = None
        return self.tasks.popleft()

    def kill(self) -> None:
        process.kill_tree(self.process.pid, is_running=self.process.is_alive())
        self.process.join()
        self.connection.close()
        self.board.close()
        with suppress(OSError):
            self._board_file.unlink()


class LocalPool(Pool):
    """Workers on this machine, which are all forked or all fresh. See `forking.py`."""

    def __init__(self, size: int, is_forked: bool, timeout: float | None) -> None:
        self._size, self.is_forked, self._timeout = size, is_forked, timeout
        self._packed_units, self._runs_users_code = b"", False
        self._workers: list[_Worker] = []
        self._killed_during: set[object] = set()
        self._start_workers()

    def _start_workers(self) -> None:
        will_fork = self.is_forked and len(self._workers) < self._size
        if will_fork and not process.is_safe_to_fork():
            self.give_up_forking()
        with process.limit_to_one_thread() if will_fork else nullcontext():  # Workers inherit it.
            while len(self._workers) < self._size:
                self._workers.append(_Worker(self.is_forked, bool(self._timeout)))
        if self._runs_users_code and any(x.was_forked_beside_threads for x in self._workers):
            self.give_up_forking()

    def give_up_forking(self) -> NoReturn:
        self.is_forked = False
        self.close()
        raise PoolRestarted

    def load(self, packed_units: bytes, runs_users_code: bool) -> None:
        """Send the units to every worker now, because loading them imports the user's libraries."""
        self._packed_units, self._runs_users_code = packed_units, runs_users_code
        self._start_workers()
        for worker in self._workers:
            worker.send_units(packed_units)

    def is_ready(self) -> bool:
        return self.is_forked or any(
            each.is_ready or each.connection.poll() for each in self._workers
        )

    def size(self) -> int:
        return self._size

    def count_pending(self) -> int:
        return sum(len(worker.tasks) for worker in self._workers)

    def list_watches(self) -> list[Watch]:
        return [worker.watch() for worker in self._workers if worker.tasks]

    def submit(self, task: Task) -> None:
        self._start_workers()
        worker = min(self._workers, key=lambda each: len(each.tasks))
        worker.tasks.append(task)
        worker.send_units(self._packed_units)
        with suppress(OSError):
            worker.connection.send(task)

    def next_result(self) -> tuple[Task, TaskResult | FatalCall] | None:
        seconds = min(POLL_SECONDS, (self._timeout or math.inf) / 10)
        wait([worker.connection for worker in self._workers], seconds)
        for watch in self.list_watches():
            watch.look()
        for worker in self._workers:
            try:
                is_alive, has_message = worker.process.is_alive(), worker.connection.poll()
                message = worker.connection.recv() if has_message else None
            except (EOFError, OSError):
                return self._handle_death(worker)
            if isinstance(message, BaseException):
                worker.take_task()
                raise message
            if message is not None:
                return worker.take_task(), message
            worker.is_ready |= has_message
            if not (is_alive or has_message):
                return self._handle_death(worker)
            if self._timeout and worker.tasks and worker.watch().call_seconds > self._timeout:
                cause = f"it ran past the timeout of {self._timeout:g} s"
                return self._replace(worker, worker.watch().status, cause)
        return None

    def _handle_death(self, worker: _Worker) -> tuple[Task, FatalCall]:
        worker.process.join(1)
        code, status = worker.process.exitcode, worker.board.read()
        if self.is_forked and code == forking.NEEDS_FRESH_PROCESS:
            self.give_up_forking()
        is_signal = code is not None and -code in list(signal.Signals)
        ending = signal.Signals(-code).name if is_signal else f"exit status {code}"
        if not (worker.tasks and status.site):
            raise WorkerDied(f"The last ended with {ending}.")
        # A user or the system may have killed it, so the call is blamed only if it happens again.
        call = worker.tasks[0].unit, status.site, status.replication
        if ending in ("SIGKILL", "SIGTERM") and call not in self._killed_during:
            self._killed_during.add(call)
            raise KilledDuringCall(f"The last ended with {ending}.")
        return self._replace(worker, status, f"it crashed its process ({ending})")

    def _replace(self, worker: _Worker, status: Status, cause: str) -> tuple[Task, FatalCall]:
        """End a worker because of one call, and give its other tasks to the rest."""
        assert status.site is not None
        self._workers.remove(worker)
        worker.kill()
        task = worker.take_task()
        for other in worker.tasks:
            self.submit(other)
        return task, FatalCall(status.site, status.replication, cause)

    def abandon_tasks(self) -> None:
        """End all workers if any is busy or dead. New ones start with the next task."""
        if any(worker.tasks or not worker.process.is_alive() for worker in self._workers):
            self.close()

    def close(self) -> None:
        while self._workers:
            self._workers.pop().kill()


def _open_board(file: Path) -> Board:
    with file.open("r+b") as opened:
        return Board(mmap.mmap(opened.fileno(), activity.BOARD_BYTES))


def _serve(connection: Connection, board_file: Path, is_forked: bool, has_time_limit: bool) -> None:
    """Run in a worker: say when it has loaded units, and answer each task."""
    if is_forked:
        forking.hide_inherited_state()
    process.become_worker()
    activity.board = _open_board(board_file)
    activity.board.has_time_limit = has_time_limit
    with suppress(OSError):  # Both processes have it open, and a killed parent could not remove it.
        board_file.unlink()
    inbox: SimpleQueue[bytes | Task] = SimpleQueue()
    threading.Thread(target=_listen, args=(connection, inbox), daemon=True).start()
    packed_units = b""
    units: Sequence[Unit] | None = None
    while True:
        message = inbox.get()
        if isinstance(message, bytes):
            packed_units, units = message, None
            with suppress(RunError):  # The first task will raise it again, and report it.
                units = unpack_units(packed_units)
            connection.send(None)
            continue
        answer: TaskResult | BaseException
        try:
            units = units or unpack_units(packed_units)
            answer = simulate_task(units[message.unit], message)
        except BaseException as error:
            answer = _prepare_to_send(error)
        activity.board.reset()
        sys.stdout.flush()  # The worker will be killed, and what the user printed would be lost.
        connection.send(answer)


def _listen(connection: Connection, inbox: SimpleQueue[bytes | Task]) -> None:
    """Receive messages while a task runs, and end the worker when its parent is gone."""
    with suppress(EOFError, OSError):
        while True:
            inbox.put(connection.recv())
    os._exit(1)


def _prepare_to_send(error: BaseException) -> BaseException:
    """Return an error that the parent can unpickle. An unexpected one carries its traceback."""
    if isinstance(error, RunError | InputError | MemoryError | KeyboardInterrupt):
        return error
    return RunError(f"a worker failed:\n{''.join(traceback.format_exception(error)).rstrip()}")
