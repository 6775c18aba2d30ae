"""A run folder: its manifest, its lock and its tables."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from platform import python_version
from typing import Any

import pandas as pd
import pyarrow as pa
import yaml
from filelock import FileLock, Timeout
from omegaconf import OmegaConf
from pyarrow import csv

from simstudy import __version__
from simstudy.errors import InputError
from simstudy.store import files

MANIFEST = "manifest.json"
SWEEP = "sweep.json"
LOCK = ".lock"
_TEXT_COLUMNS = (
    *("model", "estimator", "reference", "measure", "status"),
    *("kind", "message", "traceback", "reason", "verdict"),
)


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
    return not path.exists() or (
        path.is_dir()
        and all(x.name == LOCK or x.name.endswith(files.UNFINISHED) for x in path.iterdir())
    )


def free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(x for x in [path, *path.resolve().parents] if x.exists())).free


def used_bytes(path: Path) -> int:
    return sum(x.stat().st_size for x in path.glob("*/*") if x.is_file())


@contextmanager
def locked(path: Path, index: str = MANIFEST) -> Iterator[None]:
    """Hold a folder that is vacant or has this index. The system frees a dead process's lock."""
    if not is_vacant(path) and not (path / index).exists():
        what = "a run" if index == MANIFEST else "a sweep"
        raise InputError(f"out: {path} is not empty and is not {what}. Give a new folder.")
    lock = FileLock(path / LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"out: {path} is in use by another simstudy process. Wait for it, or give another out."
        ) from None
    except OSError as error:
        raise InputError(f"out: cannot write to {path}: {error}. Give another out.") from error
    try:
        yield
    finally:
        lock.release()


def sweep_drafts(path: Path) -> None:
    """Remove the half-written files of a process that was killed."""
    for pattern in ("", "checkpoints/", "replications/"):
        for draft in path.glob(f"{pattern}.*{files.UNFINISHED}"):
            draft.unlink()


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("numpy", "scipy", "pandas", "pyarrow", "joblib")}
    return {"simstudy": __version__, "python": python_version(), **packages}


def read_manifest(path: Path) -> dict[str, Any]:
    return files.read_index(path / MANIFEST, ("kind", "state", "keys", "settings", "series"))


def write_manifest(path: Path, manifest: Mapping[str, Any]) -> None:
    files.write_index(path / MANIFEST, dict(manifest))


class _Dumper(yaml.SafeDumper):
    """Writes YAML that Hydra reads back as it was."""

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str) and not data.replace(".", "_").isidentifier():
            return self.represent_scalar("tag:yaml.org,2002:str", data, style="'")  # as for 1e3
        return super().represent_data(data)


def write_config(path: Path, config: Mapping[str, Any]) -> None:
    text = yaml.dump(
        _literal(config),
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
    )
    files.write(path / "config.yaml", text)


def read_config(path: Path) -> Any:
    try:
        return OmegaConf.to_container(OmegaConf.load(path / "config.yaml"), resolve=True)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path / 'config.yaml'} cannot be read: {error}. Restore it.") from error


def _literal(value: Any) -> Any:
    """Escape what Hydra would take for an interpolation."""
    if isinstance(value, Mapping):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return value.replace("${", r"\${") if isinstance(value, str) else value


def as_csv(table: pd.DataFrame) -> str:
    return str(table.to_csv(index=False, lineterminator="\n"))


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        if len(table):
            files.write(path / f"{name}.csv", as_csv(table))
        else:
            (path / f"{name}.csv").unlink(missing_ok=True)


def read_table(path: Path, name: str, labels: Sequence[str] = ()) -> pd.DataFrame:
    """Empty if there is no such file. Names stay text, even 01 and NA, and no digit is lost."""
    file = path / f"{name}.csv"
    if not file.exists():
        return pd.DataFrame()
    text = dict.fromkeys([*labels, *_TEXT_COLUMNS], pa.string())
    try:
        with file.open("rb") as source:
            table = csv.read_csv(
                source,
                csv.ReadOptions(use_threads=False),
                csv.ParseOptions(newlines_in_values=True),
                csv.ConvertOptions(column_types=text, null_values=[""]),
            )
    except pa.ArrowException as error:
        raise InputError(f"{file} is damaged: {error}. Restore it, or run again.") from error
    return table.to_pandas().astype({x.name: float for x in table.schema if x.type == pa.null()})
