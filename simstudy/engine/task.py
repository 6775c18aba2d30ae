"""What a worker does: simulate consecutive macroreplications of one unit.

Whole frames come back as records. A part of a frame comes back as its outputs, which the ledger
reduces once it has them all. So a slow model or estimator can be cut as finely as need be.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import lru_cache
from time import perf_counter
from typing import Any

import cloudpickle
import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Series, Unit
from simstudy.engine import fingerprints, process
from simstudy.engine.reduce import reduced
from simstudy.engine.repeating import Repeating, examine
from simstudy.engine.stretch import STRIDE, RowStretch, Stretch, WholeStretch
from simstudy.errors import USER_ERRORS, RunError
from simstudy.estimators.apply import Outcome
from simstudy.measures.model_checks import MeanCheck
from simstudy.measures.record import RawResults, Record, Timing
from simstudy.models.whole import DataModel
from simstudy.notes import NoteLog, WarningPolicy, tally_notes
from simstudy.outputs import Outputs
from simstudy.streams import Stream, borrow_global_generators, read_global_states

PROBED = STRIDE  # data sets at the most


@dataclass(frozen=True, eq=False)
class Task:
    unit: Unit | bytes  # pickled for other processes, so that a failure to load it is ours to word
    start: int
    stop: int
    m: int
    keep: int
    floors: Mapping[int, Array]  # the series to compute, by position, with their `tails.floors`
    # Seeding the global generators costs as much as a fast model does, so a task may first try
    # without. If they turn out to be used, it starts again.
    seeding: bool = True
    hashing: bool = False  # whether to return a hash of what is drawn


@dataclass(eq=False)
class Done:
    parts: dict[int, Record | RawResults] = field(default_factory=dict)
    kept: dict[int, Array] = field(default_factory=dict)
    check: MeanCheck = field(default_factory=MeanCheck)
    hashes: list[Array] = field(default_factory=list)
    # Of a task from the first macroreplication: the probe, and how the model draws.
    first_data: Array | None = None
    first_outputs: dict[int, Array] = field(default_factory=dict)
    repeating: Repeating = field(default_factory=Repeating)
    seconds: float = 0.0
    function_seconds: float = 0.0
    used_globals: bool = False


def perform(task: Task) -> Done:
    unit = _load(task.unit) if isinstance(task.unit, bytes) else task.unit
    log, users = NoteLog(), unit.runs_users_code
    borrowed = borrow_global_generators(Stream("task", task.start)) if users else nullcontext()
    with process.prepared(), borrowed, log.record_warnings(WarningPolicy()):
        if not users or task.seeding:
            return _Work(unit, task, users, log).done()
        before, done = read_global_states(), None
        try:
            done = _Work(unit, task, False, log).done()
        except RunError:
            if read_global_states() == before:
                raise
        if done is None or read_global_states() != before:
            log.clear()
            done = _Work(unit, task, True, log).done()
            done.used_globals = True
        return done


class _Work:
    def __init__(self, unit: Unit, task: Task, seeding: bool, log: NoteLog) -> None:
        self._unit, self._task, self._seeding, self._log = unit, task, seeding, log
        self._whole_frames = not (task.start % unit.frame or task.stop % unit.frame)
        self._records = dict.fromkeys(task.floors, Record())
        self._kept: dict[int, list[Array]] = {position: [] for position in task.floors}
        self._terms = {term: position for position, term in enumerate(unit.truths)}
        self._done = Done()

    def done(self) -> Done:
        unit, task, done, began = self._unit, self._task, self._done, perf_counter()
        for start in range(task.start, task.stop, unit.frame):
            self._stretch(start, min(start + unit.frame, task.stop))
        done.seconds = perf_counter() - began
        if self._whole_frames:
            done.parts.update(self._records)
        done.kept = {position: Outputs.concatenate(x) for position, x in self._kept.items() if x}
        if done.first_data is not None and not unit.packaged:
            done.repeating = examine(unit, done.first_data, done.seconds)
        return done

    def _stretch(self, start: int, stop: int) -> None:
        unit, task, done = self._unit, self._task, self._done
        kind = WholeStretch if isinstance(unit.model, DataModel) else RowStretch
        stretch = kind(unit, start, stop, task.m, self._seeding, self._log)
        if isinstance(stretch, WholeStretch) and (task.hashing or not start):
            stretch.observe = self._observe
        if isinstance(stretch, RowStretch):
            stretch.data  # noqa: B018 - drawn here, where NumPy's warnings still count
            if task.hashing or not start:
                self._observe(stretch.rows(None if task.hashing else PROBED))
        with np.errstate(all="ignore"):
            np.setbufsize(1024)  # below a block's length, so NumPy broadcasts without copying
            if isinstance(stretch, RowStretch):
                outcomes = stretch.outcomes([unit.series[i] for i in task.floors])
                done.check = done.check.merge(
                    MeanCheck.from_sample_means(stretch.sample_means(), unit.declared_means)
                )
        if isinstance(stretch, WholeStretch):
            outcomes = stretch.outcomes([unit.series[i] for i in task.floors])
        done.function_seconds += stretch.function_seconds
        for position in task.floors:
            self._take(position, self._piece(unit.series[position], stretch, outcomes))

    def _observe(self, drawn: Any) -> None:
        with np.errstate(all="ignore"):
            if self._task.start == 0 and self._done.first_data is None:
                self._done.first_data = fingerprints.sums(drawn, min(PROBED, self._unit.block))
            if self._task.hashing:
                self._done.hashes.append(fingerprints.hashes(drawn, by_row=self._unit.one_by_one))

    def _piece(
        self, series: Series, stretch: Stretch, outcomes: Mapping[Any, list[Outcome]]
    ) -> RawResults:
        term, block, m = self._terms[series.term], self._unit.block, self._task.m
        own = outcomes[series.method, series.q][term]
        paired = None if series.reference is None else outcomes[series.reference, series.q][term]
        notes = stretch.drawing_notes + own.notes
        return RawResults(
            start=stretch.start,
            outputs=replace(own.outputs, reference=paired.outputs.estimate if paired else None),
            notes=tally_notes(notes) if notes else (),
            timing=Timing(
                stretch.drawing_seconds, own.seconds, paired.seconds if paired else np.nan
            ),
            triples=own.triples,
            cut_at=m if stretch.stop > m // block * block else 0,
        )

    def _take(self, position: int, piece: RawResults) -> None:
        task, series = self._task, self._unit.series[position]
        if piece.start == 0:
            self._done.first_outputs[position] = piece.outputs[
                : min(PROBED, self._unit.block)
            ].copy()
        if piece.start < task.keep and not series.extra:
            self._kept[position].append(piece.outputs[: task.keep - piece.start])
        if not self._whole_frames:
            self._done.parts[position] = piece
            return
        record = self._records[position]
        floor = np.maximum(task.floors[position], record.extremes.thresholds())
        self._records[position] = record.merge(reduced(self._unit, series, piece, floor))


@lru_cache(maxsize=4)
def _load(pickled: bytes) -> Any:
    try:
        return cloudpickle.loads(pickled)
    except USER_ERRORS as error:
        raise RunError(
            f"a worker cannot load the study: {type(error).__name__}: {error}. Install that "
            "module where the workers run, or put its folder on their PYTHONPATH."
        ) from None
