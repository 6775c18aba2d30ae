"""Open stored results. Nothing is simulated, and nothing that a folder names is imported."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from simstudy.columns import SUMMARY
from simstudy.errors import InputError
from simstudy.measures.definitions import applicable
from simstudy.results.imported import summarise
from simstudy.results.results import TABLES, Origin, Tables, join, labelled
from simstudy.results.run import Run
from simstudy.results.tabulate import Judge, skipped_table, tabulate
from simstudy.store import folder, keys, replications, sweep, tables
from simstudy.store import manifest as manifests
from simstudy.store.manifest import FINISHED, Manifest

Frames = dict[str, pd.DataFrame]


class Opened(NamedTuple):
    run: Run
    tables: Frames


def load(paths: Sequence[Path], judges: Sequence[Judge]) -> Tables:
    folders = list({path.resolve(): path for path in paths}.values())
    if not folders:
        raise InputError("paths: none is given. Name a run folder.")
    names = [path.resolve().name for path in folders]
    if len(set(names)) < len(names):
        names = [str(path) for path in folders]
    opened: list[Opened] = []
    failed: list[str] = []
    for path, name in zip(folders, names, strict=True):
        for own, labels in _runs(path, {"run": name} if len(folders) > 1 else {}, failed):
            opened.append(_open(own.absolute(), labels, judges))
    if not opened:
        raise InputError(f"{folders[0]}: no job of this sweep has begun. Run it first.")
    return _joined(folders, opened, failed)


def _runs(
    path: Path, labels: Mapping[str, Any], failed: list[str]
) -> Iterator[tuple[Path, Mapping[str, Any]]]:
    if manifests.exists(path):
        yield path, labels
    elif (path / folder.SWEEP).exists():
        for job in sweep.read(path):
            begun = manifests.exists(path / job["folder"])
            if begun:
                yield path / job["folder"], {**labels, **job["labels"]}
            if job["error"] or not begun:
                failed.append(f"{' '.join(job['overrides'])}: {job['error'] or 'not begun'}")
    else:
        cause = "has no manifest.json" if path.is_dir() else "is not a folder"
        raise InputError(f"{path} {cause}. Name the folder that a run or sweep wrote.")


def _open(path: Path, labels: Mapping[str, Any], judges: Sequence[Judge]) -> Opened:
    """From its CSV files if they are as written, and else from what they were made of.

    Those of format 1 have no digests, and flags that have since been corrected.
    """
    manifest = manifests.read(path)
    finished, recent = manifest.state == FINISHED, manifest.format > 2
    names = list(dict.fromkeys([*TABLES, *(x for judge in judges for x in judge.table_names)]))
    if finished and recent and tables.intact(path, manifest.digests):
        return Opened(Run(path, manifest, labels), _read(path, manifest, names))
    if manifest.simulated:
        made, whole = tabulate(path, manifest, judges)
    else:
        made, whole = _summarised_again(path, manifest)
    made = {name: made.get(name, pd.DataFrame()) for name in names}
    stored = _readable(path, manifest, names) if finished and not recent else None
    if stored and not whole:  # its checkpoints were deleted, which format 1 allowed
        return Opened(Run(path, manifest, labels), stored)
    if finished and made["summary"].empty:
        raise InputError(
            f"{path / 'summary.csv'} is damaged, and what it was made from is gone. Restore it, "
            "or make the results again."
        )
    return Opened(
        Run(
            path,
            manifest,
            labels,
            finished and whole,
            finished and whole and not (stored and manifest.format == 1),
        ),
        made,
    )


def _read(path: Path, manifest: Manifest, names: Sequence[str]) -> Frames:
    types = keys.key_types(manifest)
    written = [
        x for x in names if x != "skipped" and (manifest.format == 1 or x in manifest.digests)
    ]
    found = {x: tables.read(path, x, types) if x in written else pd.DataFrame() for x in names}
    return found | {"skipped": skipped_table(manifest)}


def _readable(path: Path, manifest: Manifest, names: Sequence[str]) -> Frames | None:
    """The tables of format 1, if its summary still has every series."""
    try:
        found = _read(path, manifest, names)
    except InputError:
        return None
    summary, naming = found["summary"], [*manifest.keys, "estimator"]
    if not {*naming, *SUMMARY} <= set(summary):
        return None
    due = sum(
        len(applicable(series.truth is not None, series.reference is not None))
        for series in manifest.series
        if not series.extra
    )
    return found if len(summary) >= due else None


def _summarised_again(path: Path, manifest: Manifest) -> tuple[Frames, bool]:
    if (table := replications.read_imported(path)) is None:
        return {}, False
    ids = table.replication
    found = summarise(
        table, manifest.keys, manifest.settings, lambda row: f"replication {ids[row]}"
    )
    notes = pd.DataFrame(manifest.notices)
    if manifest.format == 1:  # which kept the notices on reading only among its notes
        stored = (_readable(path, manifest, TABLES) or {}).get("notes", notes)
        general = stored[stored.estimator == ""].to_dict("records") if len(stored) else []
        notes = pd.DataFrame([*found.notes, *general])
    return {"summary": pd.DataFrame(found.summary), "notes": notes}, True


def _joined(paths: Sequence[Path], opened: Sequence[Opened], failed: Sequence[str]) -> Tables:
    runs = tuple(run for run, _ in opened)
    labels = list(dict.fromkeys(key for run in runs for key in run.labels))
    naming = list(dict.fromkeys([*labels, *(key for run in runs for key in run.manifest.keys)]))
    frames = {}
    for name in [*opened[0].tables, "series"]:
        own = [
            _series(run, at) if name == "series" else found[name]
            for at, (run, found) in enumerate(opened)
        ]
        own = [labelled(x, run.labels) if len(x) else x for x, run in zip(own, runs, strict=True)]
        of_cells = any("estimator" in table for table in own)
        frames[name] = join(own, naming if of_cells else labels)
        if len(runs) > 1 and of_cells:  # jobs that sweep n, q, models or estimators can overlap
            telling = [x for x in (*naming, "estimator", "measure", "message") if x in frames[name]]
            if name not in (*TABLES, "series"):
                telling = list(frames[name])
            frames[name] = frames[name].drop_duplicates(telling, ignore_index=True)
    if frames["summary"].empty:
        frames["summary"] = pd.DataFrame(columns=[*naming, *SUMMARY])
    ours = {name: frames.pop(name) for name in TABLES}
    measures = dict.fromkeys(name for run in runs for name in run.manifest.settings.measures)
    origin = Origin(
        frames.pop("series"),
        runs,
        tuple(x.absolute() for x in paths),
        frames,
        tuple(failed),
        tuple(measures),
    )
    return Tables(paths[0] if len(paths) == 1 else None, tuple(naming), **ours, origin=origin)


def _series(run: Run, position: int) -> pd.DataFrame:
    rows = (
        {**series.labels, "_run": position, "_position": at}
        for at, series in enumerate(run.manifest.series)
        if not series.extra
    )
    return keys.frame(rows, keys.key_types(run.manifest))
