"""Control the state of a process that runs tasks: its threads, memory, directory and signals.

A process may be forked, and then begins as a copy of this one and need not import the libraries.
"""

import ctypes
import faulthandler
import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from types import FrameType
from typing import TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

ONE_THREAD = {
    **{
        f"{name}_NUM_THREADS": "1"
        for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
    },
    "VECLIB_MAXIMUM_THREADS": "1",
}
"""The environment that keeps a worker's numerical libraries to one thread."""

# Warning filters, the global generators and thread limits belong to the whole process, so its
# threads take turns. A user's model may run a study of its own, so the lock is re-entrant.
TASK_LOCK = threading.RLock()
_LARGE_ARRAY_BYTES = 31 << 20  # glibc adapts to sizes up to 32 MB.
_CRASH_ADVICE = "<If your code crashed, give workers=2, and a crash will fail only its data set>"
_ENDING_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGUSR2")

_PR_SET_PDEATHSIG = 1


@contextmanager
def prepare_for_task() -> Iterator[None]:
    """Hold the process for one task. One thread makes its sums the same wherever it runs."""
    _let_malloc_reuse_large_arrays()
    with TASK_LOCK, limit_to_one_thread():
        yield


def limit_to_one_thread() -> AbstractContextManager[object]:
    """Return a context in which each numerical library uses one thread."""
    # In a forked process, even a limit of one would make OpenBLAS start a thread for every core.
    pools = _find_thread_pools(len(sys.modules))
    files = [each.filepath for each in pools.lib_controllers if each.num_threads != 1]
    limit: AbstractContextManager[object] = pools.select(filepath=files).limit(limits=1)
    return limit


@lru_cache(maxsize=1)
def _find_thread_pools(module_count: int) -> ThreadpoolController:
    """The search is slow, so it is repeated only when an import may have loaded a library."""
    return ThreadpoolController()


@cache
def _let_malloc_reuse_large_arrays() -> None:
    """Free one large array, after which glibc keeps smaller ones for reuse when they are freed.

    Otherwise each block's arrays are faulted in afresh, which adds a fifth to Table II's time.
    """
    np.empty(_LARGE_ARRAY_BYTES, np.uint8)


@contextmanager
def preserve_working_directory() -> Iterator[None]:
    """Come back to the working directory, wherever a user's code goes."""
    directory = Path.cwd()
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(directory)


def become_worker() -> None:
    """Lead a process group, so that our children can be found even after we have crashed."""
    if sys.platform == "win32":  # Ctrl-C reaches every process there, but is for the parent alone.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setpgid(0, 0)
    die_with_parent()  # A call that is stuck in C would never notice that it is gone.


def kill_tree(pid: int, is_running: bool) -> None:
    """Kill one of our workers and every process that it has started."""
    import psutil

    family = []
    if is_running:  # Otherwise its id may be another process's by now.
        with suppress(psutil.Error):
            worker = psutil.Process(pid)
            family = [worker, *worker.children(recursive=True)]
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
    for member in family:
        with suppress(psutil.Error):
            member.kill()


def call_with_crash_report(function: Callable[[], T]) -> T:
    """Call a function so that a crash in C code prints a Python traceback, with advice.

    Nothing of ours can run after a crash. So the advice is the file name of a frame in that
    traceback.
    """

    def run() -> T:
        return function()

    run.__code__ = run.__code__.replace(co_filename=_CRASH_ADVICE)
    was_enabled = faulthandler.is_enabled()
    if not was_enabled and sys.__stderr__:
        with suppress(OSError, ValueError):
            faulthandler.enable(sys.__stderr__, all_threads=False)
    try:
        return run()
    finally:
        if not was_enabled:
            faulthandler.disable()


@contextmanager
def shield_from_ctrl_c(is_forking: bool = False) -> Iterator[None]:
    """Keep Ctrl-C from the processes that start in here. The terminal sends it to them all."""
    if sys.platform == "win32":
        yield
        return
    if not is_forking:
        # Spawning needs these helpers, and starting them would lift the mask.
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()
    with _postpone_ctrl_c():
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _postpone_ctrl_c() -> Iterator[None]:
    """Handle a Ctrl-C only at the end, since Python ignores exceptions in the hooks of a fork.

    The signal mask is not enough, because a library's thread may receive the signal.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)


class _Signalled(KeyboardInterrupt):
    """Carries what a signal's handler raised past the code that counts users' exceptions."""


@contextmanager
def treat_signals_as_interruptions() -> Iterator[None]:
    """Have whatever the handler of an ending signal raises interrupt the run, as Ctrl-C does.

    Slurm warns of a job's time limit with a signal, and submitit's handler raises an ordinary
    exception. That is raised again here, after the work has been saved.
    """
    numbers = [getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # Only the main thread may set handlers.
    handlers = {number: each for number in numbers if callable(each := signal.getsignal(number))}

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except (Exception, SystemExit) as error:
            raise _Signalled from error

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    except _Signalled as signalled:
        raise signalled.__cause__ or signalled from None
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def is_safe_to_fork() -> bool:
    """Tell whether to fork. Another thread could leave a lock held for ever in the copy."""
    is_alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    return sys.platform == "linux" and is_alone


def detach_from_parent() -> None:
    """Keep a forked process from running its parent's signal handlers and finalisers."""
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    gc.freeze()
    die_with_parent()


def die_with_parent() -> None:
    """Have Linux kill this process when its parent ends, however that ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
