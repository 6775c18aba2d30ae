"""Run a study in a folder, going on from whatever that already holds."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from simstudy.design import extend, limits
from simstudy.design.manifest import describe_run
from simstudy.design.study import Study
from simstudy.design.units import Series, Unit, expand
from simstudy.engine.ledger import Ledger
from simstudy.engine.mean_check import MeanCheck
from simstudy.engine.schedule import simulate
from simstudy.engine.workers import Workers
from simstudy.errors import InputError, RunError, missing_extra
from simstudy.measures.record import Progress
from simstudy.results.tabulate import tabulate
from simstudy.store import checkpoints, folder, replications

Entries = Mapping[Series, Mapping[str, Any]]


class Observer:
    """Hears how a run is going. This one is silent."""

    def opened(self, path: Path) -> None:
        """The run has its folder."""

    def advanced(self, share: float) -> None:
        """So much of the work is done."""

    def notify(self, message: str) -> None:
        """Something that the user should know."""


def execute(study: Study, observer: Observer, label: str = "run") -> Path:
    """Simulate what is missing and write the data files. Returns the folder."""
    units, skipped = expand(study)
    manifest = describe_run(study, units, skipped)
    _check_disk(study, manifest)
    with ExitStack() as stack:
        workers = stack.enter_context(closing(_workers(study, units, observer)))
        path = study.out or folder.new_name(label)
        stack.enter_context(folder.locked(path))
        _take_over(path, manifest)
        observer.opened(path)
        try:
            folder.write_manifest(path, manifest)
            folder.write_config(path, study.config)
            if not study.keep:
                replications.write_none(path)
            entries = dict(_resume(path, study, units, manifest, observer))
            save = partial(_save, path, entries)
            simulate(list(entries), workers, save, observer.advanced, observer.notify)
            workers.close()
            del entries, save
            folder.write_tables(path, tabulate(path, manifest))
            folder.write_manifest(path, {**manifest, "state": "finished"})
        except BaseException as error:
            state = "failed" if isinstance(error, RunError) else "interrupted"
            with suppress(OSError):
                folder.write_manifest(path, {**manifest, "state": state})
            if isinstance(error, OSError):
                raise RunError(f"cannot write to {path}: {error}. Make room.") from error
            raise
    return path


def _workers(study: Study, units: Sequence[Unit], observer: Observer) -> Workers:
    if study.backend == "local":
        return Workers(units, study.workers)
    try:
        from simstudy.engine.cluster import Cluster
    except ImportError as error:
        raise InputError(f"backend: {missing_extra('dask', 'dask[distributed]')}") from error
    return Cluster(units, study.workers, study.scheduler, observer.notify)


def _check_disk(study: Study, manifest: Mapping[str, Any]) -> None:
    path, series = study.out or Path(), manifest["series"]
    needed = limits.disk_bytes(len(series), study.keep * sum(not x["extra"] for x in series))
    if (path / folder.MANIFEST).exists():
        needed -= folder.used_bytes(path)
    if needed > (free := folder.free_bytes(path)):
        raise InputError(
            f"keep: this run needs about {needed / 1e9:,.2f} GB of disk, and {free / 1e9:,.2f} GB "
            "is free. Give a smaller keep, or an out on a larger disk."
        )


def _take_over(path: Path, manifest: Mapping[str, Any]) -> None:
    if (path / folder.MANIFEST).exists():
        old = folder.read_manifest(path)
        extend.check(path, old, manifest)
        ids = {series["id"] for series in manifest["series"]}
        # What passes the check and is not wanted never gave a result.
        replications.discard(path, (x for x in old["series"] if x["id"] not in ids))
    folder.sweep_drafts(path)


def _resume(
    path: Path, study: Study, units: Sequence[Unit], manifest: Mapping[str, Any], observer: Observer
) -> Iterator[tuple[Ledger, Entries]]:
    listed, found = iter(manifest["series"]), 0
    for unit, described in zip(units, manifest["units"], strict=True):
        entries = {series: next(listed) for series in unit.series}
        saved = checkpoints.read(path, described["id"])
        if saved.damaged:
            observer.notify(
                f"The checkpoint of {unit.name} at n = {unit.n} is damaged; computing it again."
            )
        progress = {s: saved.progress.get(x["id"], Progress()) for s, x in entries.items()}
        stored = {}
        for series, entry in entries.items():
            parts = replications.parts(path, entry, study.keep, verify=True)
            stored[series] = sum(part.shape[1] for part in parts)
        theory = {series: entry["theory"] for series, entry in entries.items()}
        checked, sets, sums = saved.check
        ledger = Ledger(
            unit,
            study.m,
            study.keep,
            study.until,
            theory,
            progress,
            stored,
            MeanCheck(sets, sums),
            checked,
        )
        found += ledger.completed()
        yield ledger, entries
    if found:
        share = found / (study.m * len(manifest["series"]))
        observer.notify(f"Resuming: {path} already holds {int(100 * share)}% of this study.")


def _save(path: Path, ledgers: Mapping[Ledger, Entries], ledger: Ledger) -> None:
    entries = ledgers[ledger]
    for series in list(ledger.unstored):
        rows = ledger.unstored.pop(series)  # if lost here, they are drawn again on resuming
        replications.append(path, entries[series], ledger.stored[series], rows)
        ledger.stored[series] += rows.shape[1]
    progress = {entries[series]["id"]: x for series, x in ledger.progress.items()}
    checkpoint = checkpoints.Checkpoint(progress, (ledger.checked, *ledger.check))
    checkpoints.write(path, entries[ledger.unit.series[0]]["unit"], checkpoint)
    ledger.changed = False
