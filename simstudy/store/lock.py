"""Let only one process at a time work in a folder."""

import errno
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from simstudy.common.errors import InputError

NAME = ".lock"
OWNER = ".lock.owner"
_HELD = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
_OURS: set[int] = set()  # These are the descriptors of the locks that this process holds.


def _drop_inherited_locks() -> None:
    """Keep a forked process from holding the folder after its parent has been killed."""
    while _OURS:
        with open(os.devnull, "rb") as nothing:  # noqa: PTH123
            os.dup2(nothing.fileno(), _OURS.pop(), inheritable=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_drop_inherited_locks)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the system's lock on the folder, which ends with the process.

    On a file system that has no locks, a file names the owner instead.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0)
        file = os.fdopen(os.open(folder / NAME, flags, 0o666), "r+b")
    except OSError as error:
        raise InputError(f"out: cannot write to {folder}: {error}. Give another out.") from error
    with file:
        try:
            _lock(file)
        except OSError as error:
            if error.errno in _HELD:
                raise InputError(_describe_conflict(folder)) from None
        else:
            try:
                _OURS.add(file.fileno())
                yield
            finally:
                _OURS.discard(file.fileno())
                _lock(file, release=True)  # Closing is not enough if a C library has forked.
            return
    with _mark_as_owned(folder):
        yield


def _describe_conflict(folder: Path) -> str:
    return f"out: {folder} is in use by another simstudy process. Wait for it, or give another out."


def _lock(file: BinaryIO, release: bool = False) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK if release else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _mark_as_owned(folder: Path) -> Iterator[None]:
    import psutil

    marker, here = folder / OWNER, socket.gethostname()
    host = process = ""
    with suppress(FileNotFoundError):
        host, _, process = marker.read_text(encoding="utf-8", errors="replace").partition(" ")
        if host == here and process.isdecimal() and not psutil.pid_exists(int(process)):
            marker.unlink()
    try:
        with marker.open("x", encoding="utf-8") as file:
            file.write(f"{here} {os.getpid()}")
    except FileExistsError:
        raise InputError(
            f"{_describe_conflict(folder)} It is process {process} on {host}. This file system "
            f"has no locks, so if that process is dead, delete {marker}."
        ) from None
    try:
        yield
    finally:
        marker.unlink(missing_ok=True)
