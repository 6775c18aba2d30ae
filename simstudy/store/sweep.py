"""Read and write the index of a sweep's jobs, each of which has a run folder of its own."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

from simstudy.common.errors import InputError
from simstudy.store import files, manifest
from simstudy.store.folder import SWEEP
from simstudy.store.manifest import Label


class Job(TypedDict):
    folder: str
    overrides: list[str]
    """The overrides that are swept."""
    labels: dict[str, Label]
    """The columns that those overrides become."""
    error: str | None


def make_job(overrides: Sequence[str], labels: Mapping[str, Label]) -> Job:
    """Return a job that is named by its values, so it finds its folder however the sweep grows."""
    assignments = (override.partition("=") for override in overrides)
    short = "_".join(f"{key.split('.')[-1]}={value}" for key, _, value in assignments)
    digest = hashlib.sha256(" ".join(sorted(overrides)).encode()).hexdigest()
    name = f"{files.make_slug(short, 60)}-{digest[:8]}"
    return Job(folder=name, overrides=list(overrides), labels=dict(labels), error=None)


def read(path: Path) -> list[Job]:
    jobs: list[Job] = files.read_index(path / SWEEP, ("jobs",))["jobs"]
    for entry in jobs:
        if Path(entry["folder"]).name != entry["folder"] or entry["folder"] == "..":
            raise InputError(f"{path / SWEEP} names a folder outside the sweep. Restore it.")
    return jobs


def list_begun_jobs(path: Path) -> list[Job]:
    """Return the jobs that have a run folder."""
    jobs = read(path) if (path / SWEEP).exists() else []
    return [entry for entry in jobs if manifest.exists(path / entry["folder"])]


def update(path: Path, jobs: Sequence[Job]) -> None:
    """Add these jobs to the index, or replace their entries. Earlier jobs stay if they began."""
    earlier = list_begun_jobs(path)
    merged = {entry["folder"]: entry for entry in [*earlier, *jobs]}
    files.write_index(path / SWEEP, {"jobs": list(merged.values())})
