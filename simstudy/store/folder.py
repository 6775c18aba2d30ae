"""Choose a run folder, check that it is free to use, and measure its room on the disk."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from simstudy.common.errors import InputError
from simstudy.store import files, lock, manifest

SWEEP = "sweep.json"
# File managers leave these in a folder that was only looked at.
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", ".directory", ".localized")


def make_new_folder(label: str) -> Path:
    """Make a folder under outputs/ that no other run has, even one started in the same second."""
    stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{files.make_slug(label)}"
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
def use_or_make_folder(path: Path | None, label: str) -> Iterator[Path]:
    """Yield `path`, or a new folder, which is removed again if bad input leaves it empty."""
    had_outputs = Path("outputs").exists()
    chosen = path or make_new_folder(label)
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
    """Tell whether a folder is absent, or holds no more than locks, drafts and hidden litter."""

    def is_harmless(file: Path) -> bool:
        is_litter = file.name in _LITTER or file.name.startswith("._")
        return is_litter or file.name in (lock.NAME, lock.OWNER) or file.suffix == files.UNFINISHED

    return not path.exists() or (path.is_dir() and all(map(is_harmless, path.iterdir())))


def free_bytes(path: Path) -> int:
    nearest_existing = next(each for each in [path, *path.resolve().parents] if each.exists())
    return shutil.disk_usage(nearest_existing).free


def used_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in path.glob("*/*") if file.is_file())


@contextmanager
def locked(path: Path, index: str = manifest.NAME) -> Iterator[None]:
    """Lock a folder for this process. It must be vacant, or hold the index file of this name."""
    if not is_vacant(path) and not (path / index).exists():
        what = "a run" if index == manifest.NAME else "a sweep"
        raise InputError(f"out: {path} is not empty and is not {what}. Give a new folder.")
    with lock.locked(path):
        yield


def refuse_links(path: Path, *inner: str) -> None:
    """Refuse symbolic links, by which a folder from elsewhere could have us write outside it."""
    for name in inner:
        if (path / name).is_symlink():
            raise InputError(
                f"{path / name} is a symbolic link, and nothing is written outside the folder. "
                "Remove the link, or give another out."
            )


def remove_drafts(path: Path) -> None:
    """Remove the half-written files of a process that was killed."""
    for pattern in ("", "checkpoints/", "replications/"):
        for draft in path.glob(f"{pattern}.*{files.UNFINISHED}"):
            files.remove(draft)


def shorten_path(path: Path) -> Path:
    """Return the path as the user would type it, relative to the working directory if it can be."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
