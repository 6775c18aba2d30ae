"""A run folder: its name, whether it is free, and its room on the disk."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from simstudy.errors import InputError
from simstudy.store import files, lock, manifest

SWEEP = "sweep.json"
# What file managers leave in a folder that was only looked at.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory", ".localized")


def new_name(label: str) -> Path:
    """Make a folder under outputs/ that no other run has, even one started in the same second."""
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{files.slug(label)}"
    for attempt in count(1):
        path = Path("outputs", stem if attempt == 1 else f"{stem}_{attempt}")
        try:
            path.mkdir(parents=True)
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"out: cannot make {path}: {error}. Give another out.") from error
        break
    return path


@contextmanager
def named_or_new(path: Path | None, label: str) -> Iterator[Path]:
    """A new folder is removed again if bad input leaves it empty."""
    had_outputs, chosen = Path("outputs").exists(), path or new_name(label)
    try:
        yield chosen
    except InputError:
        if path is None and not any(chosen.iterdir()):
            chosen.rmdir()
            if not had_outputs:
                with suppress(OSError):
                    chosen.parent.rmdir()
        raise


class Scratch:
    """A temporary folder that lasts as long as this object."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="simstudy-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def is_vacant(path: Path) -> bool:
    """Absent, empty, or holding only what a run leaves before its first file is whole."""

    def harmless(name: str) -> bool:
        left = name in (lock.NAME, lock.OWNER, *_LITTER) or name.startswith("._")
        return left or name.endswith(files.UNFINISHED)

    return not path.exists() or (path.is_dir() and all(harmless(x.name) for x in path.iterdir()))


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(x for x in [path, *path.resolve().parents] if x.exists())).free


def used_bytes(path: Path) -> int:
    return sum(x.stat().st_size for x in path.glob("*/*") if x.is_file())


@contextmanager
def locked(path: Path, index: str = manifest.NAME) -> Iterator[None]:
    """Hold a folder that is vacant or has this index."""
    if not is_vacant(path) and not (path / index).exists():
        what = "a run" if index == manifest.NAME else "a sweep"
        raise InputError(f"out: {path} is not empty and is not {what}. Give a new folder.")
    with lock.locked(path):
        yield


def refuse_links(path: Path, *inner: str) -> None:
    """A folder from elsewhere must not have us write outside it."""
    for link in (path / name for name in inner if (path / name).is_symlink()):
        raise InputError(
            f"{link} is a symbolic link, and nothing is written outside the folder. Remove the "
            "link, or give another out."
        )


def sweep_drafts(path: Path) -> None:
    """Remove the half-written files of a process that was killed."""
    for pattern in ("", "checkpoints/", "replications/"):
        for draft in path.glob(f"{pattern}.*{files.UNFINISHED}"):
            draft.unlink()


def shown(path: Path) -> Path:
    """As short as the user would type it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
