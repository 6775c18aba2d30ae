"""Find the threads that compiled libraries have started in this process. It works only on Linux.

A forked process has none of its parent's threads, and a library that waits for them there hangs.
SciPy's `milp` is one that does. Arrow starts new threads after a fork, so its own do no harm.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_THREADS = Path("/proc/self/task")
_ALLOCATOR_THREAD = "jemalloc_bg_thd"  # Importing Arrow starts it.

_arrow_threads: set[str] = set()


@contextmanager
def attribute_threads_to_arrow() -> Iterator[None]:
    """Count any thread that starts in here as Arrow's. Their names do not show whose they are."""
    before = _list_threads()
    try:
        yield
    finally:
        _arrow_threads.update(_list_threads() - before)


def has_unknown_threads() -> bool:
    """Tell whether any thread runs besides the main one and Arrow's, or none can be listed."""
    threads, names = _list_threads(), []
    for thread in threads - _arrow_threads - {str(os.getpid())}:
        with suppress(OSError):  # The thread has just ended.
            names.append((_THREADS / thread / "comm").read_text(errors="replace").strip())
    return not threads or any(name != _ALLOCATOR_THREAD for name in names)


def _list_threads() -> set[str]:
    try:
        return {thread.name for thread in _THREADS.iterdir()}
    except OSError:
        return set()
