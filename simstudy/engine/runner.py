"""Run a design in a folder, going on from whatever that already holds."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from simstudy.design import extend, limits
from simstudy.design.design import Design
from simstudy.design.manifest import describe_run, repeating_config
from simstudy.design.study import Study
from simstudy.engine import probes, process
from simstudy.engine.hopeless import Doubts
from simstudy.engine.ledger import Ledger
from simstudy.engine.observer import Observer
from simstudy.engine.schedule import Schedule
from simstudy.engine.task import PROBED
from simstudy.engine.workers import Workers
from simstudy.errors import InputError, RunError, missing_extra
from simstudy.store import checkpoints, config, files, folder
from simstudy.store import manifest as manifests
from simstudy.store.manifest import FAILED, FINISHED, INTERRUPTED, Manifest
from simstudy.store.replications import KeptRows, ReplicationStore

# Writes a finished run's tables, and returns their digests.
Tabulator = Callable[[Path, Manifest], dict[str, str]]


def workers_for(study: Study, observer: Observer) -> Workers:
    if study.backend == "local":
        return Workers(study.workers, observer.notify)
    try:
        from simstudy.engine.cluster import Cluster
    except ImportError as error:
        raise InputError(f"backend: {missing_extra('dask', 'dask[distributed]')}") from error
    return Cluster(study.workers, observer.notify, study.scheduler)


def check_room(design: Design, path: Path) -> None:
    series = [own for unit in design.units for own in unit.series]
    kept = design.study.keep * sum(not own.extra for own in series)
    needed = limits.disk_bytes(len(series), kept)
    if manifests.exists(path):
        needed -= folder.used_bytes(path)
    if needed > (free := folder.free_bytes(path)):
        raise InputError(
            f"keep: this run needs about {needed / 1e9:,.2f} GB of disk, and {free / 1e9:,.2f} GB "
            "is free. Give a smaller keep, or an out on a larger disk."
        )


def execute(
    design: Design, path: Path, workers: Workers, observer: Observer, tabulator: Tabulator
) -> None:
    """Simulate what is missing and write the data files."""
    path = path.absolute()
    with process.interruptible(), process.staying(), folder.locked(path):
        folder.refuse_links(path, "checkpoints", "replications")
        earlier = manifests.read(path) if manifests.exists(path) else None
        manifest = describe_run(design, earlier)
        if earlier:
            extend.check(path, earlier, manifest)
            expected = _expectations(design, path, earlier, manifest)
            if differences := list(probes.differences(expected, workers)):
                extend.refuse(path, differences)
        observer.opened(path)
        shelf, begun = ReplicationStore(path, manifest), False
        try:
            folder.remove_drafts(path)
            if earlier and earlier.format == 1:
                shelf.convert_format1(earlier)
            manifests.write(path, manifest)
            begun = True
            config.write(path, repeating_config(design))
            shelf.tidy()
            _simulate(
                design,
                path,
                manifest,
                shelf,
                workers,
                observer,
                mending=bool(earlier and earlier.state == FAILED),
            )
            shelf.tidy()
            digests = tabulator(path, manifest)
            manifests.write(path, replace(manifest, state=FINISHED, digests=digests))
        except BaseException as error:
            state = FAILED if isinstance(error, RunError) else INTERRUPTED
            with suppress(OSError):
                if begun:
                    manifests.write(path, replace(manifest, state=state))
            if isinstance(error, OSError):
                raise RunError(f"cannot write to {path}: {error}. {files.cure(error)}") from error
            raise


def _expectations(
    design: Design, path: Path, earlier: Manifest, manifest: Manifest
) -> Iterator[probes.Expected]:
    old_shelf = ReplicationStore(path, earlier)
    for unit, entry in zip(design.units, manifest.units, strict=True):
        if entry.id not in earlier.unit:
            continue
        positions = {series.id: i for i, series in enumerate(manifest.series_of[entry.id])}
        saved = checkpoints.read(path, entry.id)
        # What never gave a result may be mended in any way.
        worked = {key for key, x in saved.series.items() if x.has_succeeded}
        worked &= positions.keys()
        if saved.probe and saved.probe.repeatable:
            outputs = {positions[key]: x for key, x in saved.probe.outputs.items() if key in worked}
            widths = {
                positions[key]: x for key, x in saved.probe.block_sizes.items() if key in worked
            }
            yield probes.Expected(unit, saved.probe.data, outputs, widths)
        elif saved.probe is None:  # from format 1: the kept replications stand in
            outputs = {}
            for series in (x for x in earlier.series_of[entry.id] if x.id in worked):
                method = unit.methods[unit.series[positions[series.id]].method]
                first = next(old_shelf.read_parts(series, min(PROBED, unit.block)), None)
                if first is not None and len(first) and (method.packaged or method.one_by_one):
                    outputs[positions[series.id]] = first
            yield probes.Expected(unit, None, outputs, {i: len(x) for i, x in outputs.items()})


def _simulate(
    design: Design,
    path: Path,
    manifest: Manifest,
    shelf: ReplicationStore,
    workers: Workers,
    observer: Observer,
    mending: bool,
) -> None:
    """`mending` is for a folder whose last run failed."""

    def ledgers() -> Iterator[Ledger]:
        for unit, entry in zip(design.units, manifest.units, strict=True):
            saved, entries = checkpoints.read(path, entry.id), manifest.series_of[entry.id]
            if saved.damaged:
                observer.notify(f"The checkpoint of {unit.title} is damaged; computing it again.")
            stored = shelf.count_stored(entry)
            if mending:
                saved = _without_failures(saved)
                stored = {key: count * (key in saved.series) for key, count in stored.items()}
            yield Ledger(unit, entries, manifest.settings, saved, [stored[x.id] for x in entries])

    def save(ledger: Ledger) -> None:
        unit_id, new = ledger.entries[0].unit, ledger.take_unstored()
        shelf.append(
            manifest.unit[unit_id], [KeptRows(x, *new[x.id]) for x in ledger.entries if x.id in new]
        )
        checkpoints.write(path, unit_id, ledger.checkpoint())
        ledger.changed = False

    doubts = Doubts()
    doubts.expect(manifest.series)
    schedule = Schedule(workers, save, observer, doubts)
    if (share := schedule.add(ledgers())) > 1e-12:
        observer.notify(
            f"Resuming: {folder.shown(path)} already holds {int(100 * share)}% of this study."
        )
    schedule.run()


def _without_failures(saved: checkpoints.Checkpoint) -> checkpoints.Checkpoint:
    """What never gave a result starts again, for its cause may have been mended out of sight."""
    progress = {key: x for key, x in saved.series.items() if x.has_succeeded}
    if not progress or not saved.probe:
        return replace(saved, series=progress) if progress else checkpoints.Checkpoint()
    outputs = {key: x for key, x in saved.probe.outputs.items() if key in progress}
    widths = {key: saved.probe.block_sizes[key] for key in outputs}
    return replace(
        saved, series=progress, probe=saved.probe._replace(outputs=outputs, block_sizes=widths)
    )
