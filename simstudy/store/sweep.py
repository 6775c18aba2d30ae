"""A sweep folder: an index of its jobs, each of which is a run folder of its own."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

from simstudy.errors import InputError
from simstudy.store import files, manifest
from simstudy.store.folder import SWEEP


class Job(TypedDict):
    folder: str
    overrides: list[str]  # those that are swept
    labels: dict[str, Any]  # the columns that they become
    error: str | None


def job(overrides: Sequence[str], labels: Mapping[str, Any]) -> Job:
    """Named by its values, so that it finds its folder again however the sweep grows."""
    short = "_".join(
        x.partition("=")[0].split(".")[-1] + "=" + x.partition("=")[2] for x in overrides
    )
    digest = hashlib.sha256(" ".join(sorted(overrides)).encode()).hexdigest()
    name = f"{files.slug(short, 60)}-{digest[:8]}"
    return Job(folder=name, overrides=list(overrides), labels=dict(labels), error=None)


def read(path: Path) -> list[Job]:
    jobs: list[Job] = files.read_index(path / SWEEP, ("jobs",))["jobs"]
    for entry in jobs:
        if Path(entry["folder"]).name != entry["folder"] or entry["folder"] == "..":
            raise InputError(f"{path / SWEEP} names a folder outside the sweep. Restore it.")
    return jobs


def begun(path: Path) -> list[Job]:
    jobs = read(path) if (path / SWEEP).exists() else []
    return [entry for entry in jobs if manifest.exists(path / entry["folder"])]


def update(path: Path, jobs: Sequence[Job]) -> None:
    """Add these jobs to the index, or replace their entries. Earlier jobs stay if they began."""
    earlier = begun(path)
    merged = {entry["folder"]: entry for entry in [*earlier, *jobs]}
    files.write_index(path / SWEEP, {"jobs": list(merged.values())})
