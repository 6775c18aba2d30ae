"""A pool of workers on a Dask cluster. They need no shared file system."""

import ctypes
import logging
import sys
import uuid
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from functools import cache
from queue import Empty, SimpleQueue
from time import monotonic

from distributed import Client, Future, KilledWorker, LocalCluster

from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Unit
from simstudy.engine import process
from simstudy.engine.observer import Observer
from simstudy.engine.packing import unpack_units
from simstudy.engine.pool import POLL_SECONDS, Pool, WorkerDied
from simstudy.engine.simulate import Task, TaskResult, simulate_task

_CONNECT_SECONDS = 5
_WAIT_FOR_WORKERS_SECONDS = 30
_RECOUNT_SECONDS = 2
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3

_unpacked: dict[str, Sequence[Unit]] = {}  # In a worker, it holds the latest run's units.


class DaskPool(Pool):
    """The workers of a scheduler. Without one, `size` workers are started on this machine."""

    def __init__(self, scheduler: str | None, size: int, observer: Observer) -> None:
        self._observer = observer
        self._resources = ExitStack()
        client = self._start_cluster(size) if scheduler is None else _connect(scheduler)
        self._client = self._resources.enter_context(client)
        self._size, self._counted_at = 0, 0.0
        self._units: Future | None = None
        self._pending: dict[Future, Task] = {}
        self._finished: SimpleQueue[Future] = SimpleQueue()

    def _start_cluster(self, size: int) -> Client:
        with process.shield_from_ctrl_c():
            cluster = LocalCluster(
                n_workers=size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            return Client(self._resources.enter_context(cluster), set_as_default=False)

    def load(self, packed_units: bytes) -> None:
        """The units are the result of a task, so Dask can make them again if a worker is lost."""
        with warnings.catch_warnings(action="ignore"):  # Dask advises against large arguments.
            self._units = self._submit(bytes, packed_units, key=f"units-{uuid.uuid4().hex}")

    def size(self) -> int:
        if self._size and monotonic() - self._counted_at < _RECOUNT_SECONDS:
            return self._size
        try:
            if not self._client.nthreads():
                self._observer.notify("Waiting for a Dask worker to join the scheduler.")
                self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
            self._size, self._counted_at = max(1, len(self._client.nthreads())), monotonic()
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"the Dask scheduler has no worker, or is gone: {error}. Start workers with "
                "`dask worker ADDRESS --nthreads 1`."
            ) from error
        return self._size

    def count_pending(self) -> int:
        return len(self._pending)

    def submit(self, task: Task) -> None:
        assert self._units is not None
        # Dask would take a dataclass apart to look for futures, but leaves a closure whole.
        future = self._submit(
            lambda packed, key=self._units.key: _run(key, packed, task), self._units
        )
        self._pending[future] = task
        future.add_done_callback(self._finished.put)

    def _submit(self, function: object, argument: object, key: str | None = None) -> Future:
        try:
            return self._client.submit(function, argument, key=key, pure=False)
        except Exception as error:
            raise _explain_failure(error) from error

    def next_result(self) -> tuple[Task, TaskResult] | None:
        try:
            future = self._finished.get(timeout=POLL_SECONDS)
        except Empty:
            return None
        if future not in self._pending:  # Its task was abandoned.
            return None
        try:
            return self._pending.pop(future), future.result()
        except KilledWorker as error:
            raise WorkerDied(str(error)) from error
        except (RunError, MemoryError):
            raise
        except (Exception, CancelledError) as error:
            raise _explain_failure(error) from error

    def abandon_tasks(self) -> None:
        while self._pending:
            self._pending.popitem()[0].release()

    def close(self) -> None:
        self.abandon_tasks()
        self._resources.close()


def _connect(scheduler: str) -> Client:
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: cannot reach {scheduler}: {error}. Start `dask scheduler` and give "
            "its address, as in tcp://HOST:8786."
        ) from error


def _run(key: str, packed_units: bytes, task: Task) -> TaskResult:
    """Run a task in a worker, which unpacks each run's units only once."""
    _keep_freed_memory()
    units = _unpacked.get(key) or unpack_units(packed_units)
    _unpacked.clear()
    _unpacked[key] = units
    return simulate_task(units[task.unit], task)


@cache
def _keep_freed_memory() -> None:
    """Have glibc keep a block's freed arrays for the next block.

    Dask's nanny tells it to return them at once, which doubles a task's time.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # Without it, a thread's spare heap is unmapped at once.


def _explain_failure(error: BaseException) -> RunError:
    return RunError(
        f"the Dask cluster failed: {error!r}. Check that the scheduler is up, and that the "
        "workers have this version of simstudy."
    )
