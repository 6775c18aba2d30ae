"""Control the state of a process that runs tasks: its threads, memory, directory and signals."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from pathlib import Path
from types import FrameType

import numpy as np
from threadpoolctl import ThreadpoolController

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
_TASK_LOCK = threading.RLock()
_LARGE_ARRAY_BYTES = 31 << 20  # glibc adapts to sizes up to 32 MB.
_ENDING_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGUSR2")


@contextmanager
def prepare_for_task() -> Iterator[None]:
    """Hold the process for one task. One thread makes its sums the same wherever it runs."""
    _let_malloc_reuse_large_arrays()
    with _TASK_LOCK, _find_thread_pools(len(sys.modules)).limit(limits=1):
        yield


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


def kill_tree(pid: int, is_running: bool) -> None:
    """Kill one of our workers and every process that it has started."""
    import psutil

    if not is_running:  # Its id may be another process's by now.
        return
    with suppress(psutil.Error):
        worker = psutil.Process(pid)
        for member in [worker, *worker.children(recursive=True)]:
            with suppress(psutil.Error):
                member.kill()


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
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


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
