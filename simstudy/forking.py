"""Processes that begin as copies of this one, and so need not import the libraries again."""

import ctypes
import gc
import multiprocessing
import signal
import sys
import threading

_PR_SET_PDEATHSIG = 1


def is_safe() -> bool:
    """Another thread could hold a lock for ever in the copy, and a worker may have no children."""
    alone = threading.active_count() == 1 and multiprocessing.parent_process() is None
    return sys.platform == "linux" and alone


def leave_parent() -> None:
    """In the copy: run none of the parent's signal handlers or finalisers, and never outlive it."""
    for number in signal.valid_signals():
        if callable(signal.getsignal(number)):
            signal.signal(number, signal.SIG_DFL)
    gc.freeze()
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
