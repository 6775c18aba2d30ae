"""A pool of worker processes on this machine, and the interface that it shares with Dask's."""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from queue import SimpleQueue
from typing import Any

from simstudy import forking
from simstudy.design.units import Unit
from simstudy.engine import process
from simstudy.engine.packing import unpack_units
from simstudy.engine.simulate import Task, TaskResult, simulate_task
from simstudy.errors import InputError, RunError

_POLL_SECONDS = 0.2  # Waiting in short spells lets a signal be seen on any system.


class WorkerDied(Exception):
    """The tasks that have not come back must be run again."""


class Pool(ABC):
    """Other processes that run tasks."""

    @abstractmethod
    def load(self, packed_units: bytes) -> None:
        """Set the units that the following tasks refer to."""

    def is_ready(self) -> bool:
        """Tell whether a task would begin without waiting for a worker to start."""
        return True

    @abstractmethod
    def size(self) -> int: ...

    @abstractmethod
    def count_pending(self) -> int:
        """Return the number of tasks whose results have not been taken."""

    @abstractmethod
    def submit(self, task: Task) -> None: ...

    @abstractmethod
    def next_result(self) -> tuple[Task, TaskResult]:
        """Wait for any task to finish. Raise what it raised, or `WorkerDied`."""

    @abstractmethod
    def abandon_tasks(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...


class _Worker:
    """One worker process, as its parent sees it."""

    def __init__(self, is_forked: bool) -> None:
        self.connection, far_end = multiprocessing.Pipe()
        self.tasks: deque[Task] = deque()
        self.packed_units: bytes | None = None
        self.is_ready = False
        self.process: Any
        if sys.platform == "linux" and is_forked:
            context = multiprocessing.get_context("fork")
            self.process = context.Process(target=_serve, args=(far_end, True))
        else:
            # joblib's processes, unlike Python's, do not run the user's script again.
            from joblib.externals.loky.backend.process import LokyProcess

            self.process = LokyProcess(target=_serve, args=(far_end, False), env=process.ONE_THREAD)
        with process.shield_from_ctrl_c(is_forked), warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # It is about idle BLAS threads.
            self.process.start()
        far_end.close()

    def describe_death(self) -> str:
        self.process.join(1)
        code = self.process.exitcode
        if code is not None and -code in signal.valid_signals():
            return f"It was ended by {signal.Signals(-code).name}."
        return f"Its exit status was {code}."

    def kill(self) -> None:
        process.kill_tree(self.process.pid, is_running=self.process.is_alive())
        self.process.join()
        self.connection.close()


class LocalPool(Pool):
    """Forked workers start at once, because they need not import the libraries again."""

    def __init__(self, size: int, is_forked: bool) -> None:
        self._size, self._may_fork = size, is_forked
        self._packed_units = b""
        self._workers: list[_Worker] = []
        self._start_workers()

    def _start_workers(self) -> None:
        while len(self._workers) < self._size:
            self._workers.append(_Worker(self._may_fork and forking.is_safe()))

    def load(self, packed_units: bytes) -> None:
        self._packed_units = packed_units

    def is_ready(self) -> bool:
        return self._may_fork or any(
            each.is_ready or each.connection.poll() for each in self._workers
        )

    def size(self) -> int:
        return self._size

    def count_pending(self) -> int:
        return sum(len(worker.tasks) for worker in self._workers)

    def submit(self, task: Task) -> None:
        self._start_workers()
        worker = min(self._workers, key=lambda each: len(each.tasks))
        worker.tasks.append(task)
        with suppress(OSError):  # If the worker has died, `next_result` will say so.
            if worker.packed_units is not self._packed_units:
                worker.packed_units = self._packed_units
                worker.connection.send(self._packed_units)
            worker.connection.send(task)

    def next_result(self) -> tuple[Task, TaskResult]:
        while True:
            readable = wait([worker.connection for worker in self._workers], _POLL_SECONDS)
            for worker in self._workers:
                if worker.connection not in readable and worker.process.is_alive():
                    continue
                message = self._receive(worker)
                if message is None:
                    worker.is_ready = True
                    continue
                task = worker.tasks.popleft()
                if isinstance(message, BaseException):
                    raise message
                return task, message

    def _receive(self, worker: _Worker) -> TaskResult | BaseException | None:
        with suppress(EOFError, OSError):
            if worker.connection.poll():
                message: TaskResult | BaseException | None = worker.connection.recv()
                return message
        raise WorkerDied(worker.describe_death())

    def abandon_tasks(self) -> None:
        """End all workers if any is busy or dead. New ones start with the next task."""
        if any(worker.tasks or not worker.process.is_alive() for worker in self._workers):
            self.close()

    def close(self) -> None:
        while self._workers:
            self._workers.pop().kill()


def _serve(connection: Connection, is_forked: bool) -> None:
    """Run in a worker: say that it is ready, and answer each task with a result or an error."""
    if is_forked:
        forking.leave_parent()
    if sys.platform == "win32":  # It has no signal masks. Only the parent must act on Ctrl-C.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox: SimpleQueue[bytes | Task] = SimpleQueue()
    threading.Thread(target=_listen, args=(connection, inbox), daemon=True).start()
    connection.send(None)
    packed_units = b""
    units: Sequence[Unit] | None = None
    while True:
        message = inbox.get()
        if isinstance(message, bytes):
            packed_units, units = message, None
            continue
        answer: TaskResult | BaseException
        try:
            units = units or unpack_units(packed_units)
            answer = simulate_task(units[message.unit], message)
        except BaseException as error:
            answer = _prepare_to_send(error)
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
