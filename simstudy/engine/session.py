"""Work in one run folder: check what it holds, simulate what is missing, and record the outcome."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from simstudy.common.errors import InputError, RunError
from simstudy.design.units import Design, SeenTerms, Unit, merge_terms
from simstudy.engine import process
from simstudy.engine.fail_fast import FailureMonitor
from simstudy.engine.observer import Adviser, Observer
from simstudy.engine.pool import WorkerDied
from simstudy.engine.probes import StoredProbe, compare_with_stored
from simstudy.engine.schedule import Scheduler
from simstudy.engine.simulate import PROBE_SIZE
from simstudy.engine.state import UnitState
from simstudy.engine.workers import Workers
from simstudy.resume import compatibility, redo, surroundings
from simstudy.resume.compatibility import Change
from simstudy.resume.identity import describe_run
from simstudy.resume.surroundings import Snapshot
from simstudy.store import checkpoints, config, files, folder, tables
from simstudy.store import manifest as manifests
from simstudy.store.checkpoints import Checkpoint
from simstudy.store.manifest import FAILED, FINISHED, INTERRUPTED, Manifest, SeriesEntry, UnitEntry
from simstudy.store.replications import ReplicationStore

_MOST_CHANGES = 5
_BYTES_A_ROW = 40
_BYTES_A_SERIES = 30_000


def check_disk_space(design: Design, path: Path) -> None:
    all_series = [series for unit in design.units for series in unit.series]
    kept_rows = design.study.keep * sum(not series.extra for series in all_series)
    needed = len(all_series) * _BYTES_A_SERIES + kept_rows * _BYTES_A_ROW
    if manifests.exists(path):
        needed -= folder.used_bytes(path)
    if needed > (free := folder.free_bytes(path)):
        raise InputError(
            f"keep: this run needs about {needed / 1e9:,.2f} GB of disk, and {free / 1e9:,.2f} GB "
            "is free. Give a smaller keep, or an out on a larger disk."
        )


@contextmanager
def open_session(
    design: Design, path: Path, workers: Workers, observer: Observer
) -> Iterator["Session"]:
    """Lock a folder and check that the design may go on in it. A refusal changes nothing there."""
    path = path.absolute()
    with (
        process.treat_signals_as_interruptions(),
        process.preserve_working_directory(),
        folder.locked(path),
    ):
        folder.refuse_links(path, "checkpoints", "replications")
        session = Session(design, path, workers, observer)
        observer.opened(path)
        try:
            yield session
        except BaseException as error:
            session.record_end(FAILED if isinstance(error, RunError) else INTERRUPTED)
            if isinstance(error, OSError):
                raise RunError(
                    f"cannot write to {path}: {error}. {files.suggest_cure(error)}"
                ) from error
            raise


class Session:
    def __init__(self, design: Design, path: Path, workers: Workers, observer: Observer) -> None:
        self._design, self._path, self._workers, self._observer = design, path, workers, observer
        self._earlier = compatibility.read_earlier(path, design)
        self._has_begun = False
        if self._earlier:
            self._design = compatibility.add_stored_terms(design, path, self._earlier)
            compatibility.check_extension(path, self._earlier, self._design)
        self.manifest = describe_run(self._design, self._earlier)
        if self._earlier:
            for unit, entry in zip(self._design.units, self.manifest.units, strict=True):
                if unit.runs_users_code:  # No check may repeat a call that is known to be fatal.
                    workers.fatal_calls[unit.number].update(
                        self._read_checkpoint(entry).fatal_calls
                    )
            self._check_first_results(self._earlier)
        self._snapshot = surroundings.take_snapshot(design)

    def _read_checkpoint(self, entry: UnitEntry) -> Checkpoint:
        checkpoint = compatibility.read_checkpoint(self._path, entry.id, self.manifest)
        if self._earlier and self._earlier.state == FAILED and not checkpoint.damaged:
            return _drop_fruitless_series(checkpoint, self.manifest.series_of[entry.id])
        return checkpoint

    def _check_first_results(self, earlier: Manifest) -> None:
        """Refuse the folder unless its first data sets and estimates come out as stored."""
        changes, terms, tried, outdated = [], {}, set(), set()
        for unit, entry in zip(self._design.units, self.manifest.units, strict=True):
            # Our own code reads no file, so one unit of a model stands for all its scenarios.
            if entry.id not in earlier.unit or (
                not unit.runs_users_code and (entry.model, entry.n) in tried
            ):
                continue
            tried.add((entry.model, entry.n))
            try:
                stored = self._read_probe(unit, entry, earlier)
                differences, terms[unit.number] = compare_with_stored(
                    unit, stored, self._workers.run
                )
            except WorkerDied as death:
                raise RunError(
                    f"a worker died on the first data sets of the folder. {death}"
                ) from None
            for difference in differences:
                if (
                    difference.adds_outputs
                    and difference.position is not None
                    and earlier.format < 3
                ):
                    # An earlier release read only the p-value of what this estimator returns.
                    outdated.add(difference.name)
                else:
                    cause = "a constant, a data file or a library's version has changed"
                    if self._design.study.scores and not earlier.scores:
                        cause += ", or it returns a list or an array, which now only scores read"
                    changes.append(
                        Change(f"{difference.describe('now ')} ({cause})", difference.name)
                    )
        if changes:
            compatibility.refuse_changes(self._path, changes)
        if outdated:
            self._earlier = redo.forget(earlier, outdated)
            self.manifest = describe_run(self._design, self._earlier)
        self._add_terms(terms)

    def _read_probe(self, unit: Unit, entry: UnitEntry, earlier: Manifest) -> StoredProbe:
        checkpoint = self._read_checkpoint(entry)
        # An estimator that never gave a result may have been mended in any way.
        positions = {
            series.id: position
            for position, series in enumerate(self.manifest.series_of[entry.id])
            if series.id in checkpoint.series and checkpoint.series[series.id].has_succeeded
        }
        if probe := checkpoint.probe:
            stored_ids = [key for key in probe.outputs if key in positions and probe.repeatable]
            outputs = {positions[key]: probe.outputs[key] for key in stored_ids}
            return StoredProbe(
                probe.data,
                outputs,
                {positions[key]: probe.block_sizes[key] for key in stored_ids},
                checkpoint.fatal_calls,
            )
        # Format 1 has no probe, and its kept replications stand in.
        store, outputs = ReplicationStore(self._path, earlier), {}
        for series in (each for each in earlier.series_of[entry.id] if each.id in positions):
            method = unit.methods[unit.series[positions[series.id]].method]
            first = next(store.read_parts(series, min(PROBE_SIZE, entry.block)), None)
            if first and (method.is_packaged or method.function):
                outputs[positions[series.id]] = first
        return StoredProbe(None, outputs, {position: len(x) for position, x in outputs.items()}, {})

    def _add_terms(self, new_terms: Mapping[int, SeenTerms]) -> None:
        """Give the units series for the terms that their estimators have turned out to give."""
        if not any(new_terms.values()):
            return
        units = [
            unit.with_terms(merge_terms(unit.seen_terms, new_terms.get(unit.number, {})))
            for unit in self._design.units
        ]
        self._design = replace(self._design, units=units)
        self.manifest = describe_run(self._design, self.manifest)

    def simulate(self) -> None:
        """Compute and store whatever the folder lacks."""
        folder.remove_drafts(self._path)
        if self._earlier and self._earlier.format == 1:
            ReplicationStore(self._path, self.manifest).convert_format1(self._earlier)
        while new_terms := self._make_pass():
            self._add_terms(new_terms)
        # The run may have filled a cache of the user's, and that is not a change.
        before = surroundings.read_snapshot(self._path)
        unchanged = {
            key for key, digests in self._snapshot.items() if digests[0] in before.get(key, ())
        }
        after = {
            key: x
            for key, x in surroundings.take_snapshot(self._design).items()
            if key in unchanged
        }
        surroundings.write_snapshot(self._path, surroundings.merge_snapshots(before, after))

    def _report_reuse(self, share_done: float) -> None:
        """Say what is taken from the folder, and warn of any change around the user's functions."""
        stored: Snapshot = {}
        path = folder.shorten_path(self._path)
        percent = f"{path} already holds {int(100 * share_done)}% of this study"
        if share_done > 1e-12 and not any(unit.runs_users_code for unit in self._design.units):
            self._observer.notify(f"Resuming: {percent}.")
        elif share_done > 1e-12 and self._earlier:
            self._observer.announce(
                f"Resuming: {percent}. The stored results of your functions are reused; name any "
                "that you have changed in redo."
            )
            redone = self._design.study.redo
            stored = surroundings.read_snapshot(self._path)
            redone_functions = redo.list_redone_functions(self._earlier, redone)
            if changes := surroundings.list_changes(stored, self._snapshot, redone_functions):
                self._observer.warn(
                    f"stored results are reused, but this has changed since they were computed: "
                    f"{'; '.join(changes[:_MOST_CHANGES])}. Name whatever depends on it in redo."
                )
            if redone:  # The user has dealt with any change that the redone functions reach.
                reused = surroundings.take_snapshot(
                    self._design, redo.list_used_names(self._earlier)
                )
                dealt_with = surroundings.take_snapshot(self._design, redone)
                stored = {k: x for k, x in stored.items() if k in reused and k not in dealt_with}
        surroundings.write_snapshot(self._path, self._snapshot | stored)

    def _make_pass(self) -> Mapping[int, SeenTerms]:
        """Simulate every series of the manifest, and return any terms that it does not have."""
        is_first_pass = not self._has_begun
        manifests.write(self._path, self.manifest)
        self._has_begun = True
        if is_first_pass:
            config.write(self._path, self._design.study.write_config())
        store = ReplicationStore(self._path, self.manifest)
        store.tidy()
        checkpoints.remove_others(self._path, self.manifest.unit)

        def save(state: UnitState) -> None:
            unit_id = state.unit_id
            store.append(self.manifest.unit[unit_id], state.take_unstored_rows())
            checkpoints.write(self._path, unit_id, state.make_checkpoint())
            state.has_unsaved_results = False

        units = list(zip(self._design.units, self.manifest.units, strict=True))
        open_units = {entry.id for unit, entry in units if unit.sampler.has_open_terms}
        monitor = FailureMonitor(self.manifest.series, open_units)
        study = self._design.study
        adviser = Adviser(
            self._observer, self._design.units, study.m, has_timeout=bool(study.timeout)
        )
        scheduler = Scheduler(self._workers, self._observer, monitor, save, adviser)
        scheduler.add_units(self._load_state(unit, entry, store) for unit, entry in units)
        if is_first_pass:
            self._report_reuse(scheduler.share_done)
        scheduler.run()
        store.tidy()
        return scheduler.new_terms

    def _load_state(self, unit: Unit, entry: UnitEntry, store: ReplicationStore) -> UnitState:
        checkpoint, stored_rows = self._read_checkpoint(entry), store.count_stored(entry)
        if checkpoint.damaged:
            self._observer.notify(
                f"The checkpoint of {unit.scenario.title} is damaged; computing it again."
            )
        if self._earlier and self._earlier.state == FAILED:
            stored_rows = {
                key: x if key in checkpoint.series else 0 for key, x in stored_rows.items()
            }
        entries = self.manifest.series_of[entry.id]
        checkpoint = replace(checkpoint, fatal_calls=self._workers.fatal_calls[unit.number])
        return UnitState(unit, entries, self.manifest.settings, checkpoint, stored_rows)

    def finish(self, manifest: Manifest, frames: Mapping[str, pd.DataFrame]) -> None:
        """Write the run's tables, and mark it as finished."""
        digests = tables.write(self._path, frames)
        manifests.write(self._path, replace(manifest, state=FINISHED, digests=digests))

    def record_end(self, state: str) -> None:
        """Note in the manifest that the run ended early, if the disk allows."""
        if self._has_begun:
            with suppress(OSError):
                manifests.write(self._path, replace(self.manifest, state=state))


def _drop_fruitless_series(checkpoint: Checkpoint, entries: Sequence[SeriesEntry]) -> Checkpoint:
    """Start again whatever never gave a result, since its cause may have been mended unseen."""
    series = {key: state for key, state in checkpoint.series.items() if state.has_succeeded}
    if not series:
        return Checkpoint(generation=checkpoint.generation)
    probe = checkpoint.probe
    if probe:
        outputs = {key: each for key, each in probe.outputs.items() if key in series}
        probe = probe._replace(
            outputs=outputs, block_sizes={x: probe.block_sizes[x] for x in outputs}
        )
    fruitful = {
        name for each in entries if each.id in series for name in (each.estimator, each.score)
    }
    fatal_calls = {
        call: cause for call, cause in checkpoint.fatal_calls.items() if call[0].name in fruitful
    }
    return replace(checkpoint, series=series, probe=probe, fatal_calls=fatal_calls)
