"""The state of the process that a task depends on, and the signals that end a run."""

import ctypes
import os
import platform
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# Warning filters, the global generators and BLAS limits belong to the process, so its threads take
# turns. A user's model may run a study of its own, so one thread may come again.
_TURN = threading.RLock()
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3
_ENDING_SIGNALS = ("SIGTERM", "SIGUSR1", "SIGUSR2")


@contextmanager
def prepared() -> Iterator[None]:
    _reuse_memory()
    with _TURN, _threads().limit(limits=1):
        yield


@cache
def _reuse_memory() -> None:
    """Have glibc keep a block's freed arrays for the next block.

    Otherwise every array is faulted in afresh, which doubles the time under a Dask nanny.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # or a thread's spare heap is unmapped at once


@cache
def _threads() -> Any:
    return ThreadpoolController()


@contextmanager
def staying() -> Iterator[None]:
    """Come back to the working directory, wherever a user's code goes."""
    here = os.getcwd()  # noqa: PTH109
    try:
        yield
    finally:
        with suppress(OSError):
            os.chdir(here)


class _Signalled(KeyboardInterrupt):
    """Carries what a signal's handler raised past the code that counts users' exceptions."""


@contextmanager
def interruptible() -> Iterator[None]:
    """What the handler of an ending signal raises is an interruption, wherever it lands.

    Slurm warns of a job's time limit so, and submitit's handler raises an ordinary exception. That
    is raised again here, after the work has been saved.
    """
    present = (getattr(signal, name) for name in _ENDING_SIGNALS if hasattr(signal, name))
    handlers = {number: x for number in present if callable(x := signal.getsignal(number))}
    if threading.current_thread() is not threading.main_thread():
        handlers = {}

    def handle(number: Any, frame: Any) -> None:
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
