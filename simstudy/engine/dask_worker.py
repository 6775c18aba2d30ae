"""Run a task inside a Dask worker.

Dask can neither stop a call nor survive its crash. So each of a worker's threads runs the user's
code in a `LocalPool` of one process, which treats hangs and crashes as it does on one machine.
"""

import ctypes
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.util import Finalize
from typing import NamedTuple, TypeAlias

from distributed import Reschedule, get_worker

from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Unit
from simstudy.engine.packing import unpack_units
from simstudy.engine.pool import LocalPool, WorkerDied
from simstudy.engine.simulate import Task, TaskResult, simulate_task
from simstudy.engine.watch import FatalCall

_IDLE_SECONDS = 30.0  # The client may vanish without a word, so an unused process ends by itself.
_RETRIES = 2
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3

Answer: TypeAlias = TaskResult | FatalCall | BaseException
_PoolKey: TypeAlias = tuple[str, int]  # It holds the owner of a run, and the id of a thread.

_unpacked: dict[str, Sequence[Unit]] = {}  # It holds the latest run's units.
_idle_pools: dict[_PoolKey, tuple[LocalPool, threading.Timer]] = {}


class PackedRun(NamedTuple):
    """What a worker needs to know of a run, besides its tasks."""

    key: str
    owner: str
    """Runs with the same owner may share a process, as the jobs of a sweep do."""
    packed_units: bytes
    runs_users_code: bool
    timeout: float | None


def run_task(run: PackedRun, task: Task) -> Answer:
    """Expected errors are returned, as Dask would log them, and an interrupt would end it."""
    # A process runs one task at a time, so a worker's threads need one each.
    needs_child = run.runs_users_code or get_worker().state.nthreads > 1
    try:
        return _run_in_child(run, task) if needs_child else _run_here(run, task)
    except (RunError, InputError, WorkerDied, MemoryError, KeyboardInterrupt) as error:
        return error.with_traceback(None)


def _run_here(run: PackedRun, task: Task) -> TaskResult:
    _keep_freed_memory()
    units = _unpacked.get(run.key) or unpack_units(run.packed_units)
    _unpacked.clear()
    _unpacked[run.key] = units
    return simulate_task(units[task.unit], task)


def _run_in_child(run: PackedRun, task: Task) -> TaskResult | FatalCall:
    """A killed process is replaced here, because only this pool knows which call it was in."""
    with _borrow_pool(run) as pool:
        pool.load(run.packed_units, run.runs_users_code)
        for _ in range(_RETRIES):
            with suppress(WorkerDied):
                return _wait_for(pool, task)
        return _wait_for(pool, task)


def _wait_for(pool: LocalPool, task: Task) -> TaskResult | FatalCall:
    try:
        pool.submit(task)
        while _is_still_wanted():
            if answer := pool.next_result():
                return answer[1]
        raise Reschedule
    finally:
        pool.abandon_tasks()


def _is_still_wanted() -> bool:
    """Tell whether the current task has not been given up, by the client or by a closing worker."""
    worker = get_worker()
    state = worker.state.tasks.get(worker.get_current_task())
    is_closing = worker.status.name in ("closing", "closed")
    return state is not None and state.state != "cancelled" and not is_closing


@contextmanager
def _borrow_pool(run: PackedRun) -> Iterator[LocalPool]:
    """Yield this thread's pool, and keep it for a while afterwards."""
    key = run.owner, threading.get_ident()
    pool = _take_idle_pool(key)
    if pool is None:
        _prepare_for_children()
        pool = LocalPool(1, is_forked=False, timeout=run.timeout)
    try:
        yield pool
    finally:
        timer = threading.Timer(_IDLE_SECONDS, _close_idle_pools, [[key]])
        timer.daemon = True
        _idle_pools[key] = pool, timer
        timer.start()


def _take_idle_pool(key: _PoolKey) -> LocalPool | None:
    pool, timer = _idle_pools.pop(key, (None, None))
    if timer:
        timer.cancel()
    return pool


def _close_idle_pools(keys: Sequence[_PoolKey]) -> None:
    for key in keys:
        if pool := _take_idle_pool(key):
            pool.close()


@cache
def _prepare_for_children() -> None:
    # Python lets no daemon start a process, for fear of orphans, but ours end with their parent.
    multiprocessing.current_process().daemon = False
    os.environ.pop("MALLOC_TRIM_THRESHOLD_", None)  # See `_keep_freed_memory`.
    # A process that ends would otherwise wait for its children.
    Finalize(None, lambda: _close_idle_pools(list(_idle_pools)), exitpriority=0)


@cache
def _keep_freed_memory() -> None:
    """Have glibc keep a block's freed arrays for the next block.

    Dask's nanny tells it to return them at once, which doubles a task's time.
    """
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # Without it, a thread's spare heap is unmapped at once.
