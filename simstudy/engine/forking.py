"""Keep a forked worker away from the state that it has inherited.

Forking saves a worker the seconds that its imports would take. But the copy also holds whatever the
parent's modules held: their open files, their connections and the states of their generators.
Workers that shared those would give wrong results in silence.

So a forked worker keeps only simstudy, the libraries that it computes with, and most of the
standard library. It gets the user's code as any worker does, as a pickled copy. The parent's
other modules are *hidden*. If the user's code imports one, the worker ends, and the pool starts
fresh processes.
"""

import logging
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from types import ModuleType

import cloudpickle

from simstudy.common.functions import is_users_module
from simstudy.engine import process

NEEDS_FRESH_PROCESS = 75
"""The exit status of a worker that was asked for a hidden module."""

_LIBRARIES = {"numpy", "pandas", "scipy", "simstudy"}
_THEIR_DEPENDENCIES = {"cloudpickle", "dateutil", "psutil", "pyarrow", "pytz"}
# These keep state for the whole process: loaded C libraries, child processes and database locks.
_STATEFUL_STANDARD_MODULES = {"ctypes", "multiprocessing", "sqlite3"}
_KEPT_PACKAGES = (
    (sys.stdlib_module_names - _STATEFUL_STANDARD_MODULES) | _LIBRARIES | _THEIR_DEPENDENCIES
)

# Freeing an inherited object could flush the parent's file or remove its temporary folder.
_never_freed: list[object] = []


class _ImportGuard:
    """A finder of modules that ends the process if it is asked for a hidden one."""

    def __init__(self, hidden: Collection[str]) -> None:
        self._hidden = hidden

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self._hidden:
            os._exit(NEEDS_FRESH_PROCESS)  # An exception could be caught by the user's code.


def hide_inherited_state() -> None:
    """Put the parent's modules, output streams and log files out of the user's code's reach."""
    process.detach_from_parent()
    hidden = {
        name: sys.modules.pop(name)
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in _KEPT_PACKAGES or is_users_module(module)
    }
    _never_freed.extend([hidden, vars(sys).copy()])
    sys.meta_path.insert(0, _ImportGuard(hidden))
    sys.modules["__main__"] = ModuleType("__main__")
    _reopen_output()
    os.environ.update(process.ONE_THREAD)
    # cloudpickle must forget the parent's classes, or it would overwrite them and not make copies.
    cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()  # noqa: SLF001


def _reopen_output() -> None:
    """Open stdout and stderr anew, and detach the log handlers.

    The parent's streams may be closed, be compressed, or hold text that it has yet to write.
    """
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        encoding = getattr(getattr(sys, f"__{name}__"), "encoding", None)
        with suppress(OSError):
            stream = os.fdopen(descriptor, "w", 1, encoding, "backslashreplace", closefd=False)
            vars(sys).update({name: stream, f"__{name}__": stream})
    for logger in [logging.root, *logging.root.manager.loggerDict.values()]:
        if isinstance(logger, logging.Logger):
            _never_freed.append(logger.handlers)
            logger.handlers = []
