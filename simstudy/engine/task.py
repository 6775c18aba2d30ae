"""What a worker does: simulate consecutive blocks of one unit and reduce them to records."""

import ctypes
import platform
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from time import perf_counter
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController

from simstudy.arrays import Array
from simstudy.design.units import Series, Unit
from simstudy.engine.draw import draw
from simstudy.engine.mean_check import MeanCheck, observe
from simstudy.errors import RunError
from simstudy.estimators.apply import Outcome, apply
from simstudy.estimators.data import Data, first_controls
from simstudy.measures import substudies as pseudo
from simstudy.measures import tails
from simstudy.measures.moments import Target, moments
from simstudy.measures.record import Node, Record, push
from simstudy.notes import Log, Note, tally_notes
from simstudy.papers.printed import NELSON

# Warning filters and BLAS limits belong to the process, so its threads take turns.
_TURN = threading.Lock()
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


@dataclass(frozen=True, eq=False)
class Task:
    unit: Unit | bytes  # pickled for other processes, so that a failure to load it is ours to word
    start: int  # the first macroreplication, at the start of a block
    stop: int
    keep: int
    floors: Mapping[Series, Array]  # the series to compute, each with its `tails.floors`


class Done(NamedTuple):
    records: dict[Series, Record]
    kept: dict[Series, Array]
    check: MeanCheck
    seconds: float


class _Recorder:
    """Builds one series' record, block by block."""

    def __init__(self, unit: Unit, series: Series, task: Task) -> None:
        self._unit, self._series, self._task = unit, series, task
        self._floor = task.floors[series]
        self._nodes: tuple[Node, ...] = ()
        self._notes: tuple[Note, ...] = ()
        self._top, self._pseudo, self._seconds = [tails.NONE], [Record().pseudo], np.zeros(3)
        self._peaks = tails.NO_PEAKS
        self.kept = [np.empty((4, 0))]

    def add(self, start: int, drawing: Outcome, own: Outcome, reference: Outcome | None) -> None:
        unit, values = self._unit, own.values
        paired, truth = reference.values[0] if reference else None, unit.model.truth
        block = moments(values, paired, Target(truth, unit.null_value, unit.level))
        self._nodes = push(self._nodes, Node(start // unit.block, 1, block))
        extremes = tails.candidates(values, paired, truth)
        self._peaks = tails.higher(self._peaks, tails.peaks(extremes, start))
        self._top.append(tails.above(extremes, self._floor))
        if sum(part.shape[1] for part in self._top) > 5000 or len(self._top) > 500:
            self._top = [tails.largest(*self._top)]
            self._floor = np.maximum(self._floor, tails.floors(self._top[0]))
        self._seconds += (drawing.seconds, own.seconds, reference.seconds if reference else np.nan)
        if drawing.notes or own.notes:
            self._notes = tally_notes(self._notes + drawing.notes + own.notes)
        if start < self._task.keep and not self._series.extra:
            self.kept.append(values[:, : self._task.keep - start])
        room = pseudo.MOST * pseudo.SIZE - start
        if NELSON in self._series.paper[:1] and room > 0 and truth is not None:
            self._pseudo.append(pseudo.entries(values[:, :room], truth))

    def record(self) -> Record:
        top = tails.above(tails.largest(*self._top), self._task.floors[self._series])
        count = self._task.stop - self._task.start
        return Record(
            count,
            self._nodes,
            top,
            np.vstack(self._pseudo),
            self._notes,
            self._seconds,
            self._peaks,
        )


def perform(task: Task) -> Done:
    unit = _load(task.unit) if isinstance(task.unit, bytes) else task.unit
    recorders = {series: _Recorder(unit, series, task) for series in task.floors}
    check, log = MeanCheck(), Log()
    _reuse_memory()
    with _TURN, _threads().limit(limits=1), log.catching_warnings():
        began = perf_counter()
        for start in range(task.start, task.stop, unit.block):
            data, drawing = _draw(unit, start, min(unit.block, task.stop - start), log)
            with np.errstate(all="ignore"):
                np.setbufsize(1024)  # below a block's length, so NumPy broadcasts without copying
                for series, recorder in recorders.items():
                    own = _apply(unit, series.estimator, series.q, data)
                    paired = series.reference
                    reference = _apply(unit, paired, series.q, data) if paired else None
                    recorder.add(start, drawing, own, reference)
                check = check.then(observe(data, unit.model, unit.order))
            del data  # before the next is drawn: it can be gigabytes
    records = {series: recorder.record() for series, recorder in recorders.items()}
    kept = {series: np.hstack(recorder.kept) for series, recorder in recorders.items()}
    return Done(records, kept, check, perf_counter() - began)


def _draw(unit: Unit, start: int, used: int, log: Log) -> tuple[Data, Outcome]:
    log.start, began = start, perf_counter()
    data = draw(
        unit.name,
        unit.model,
        unit.order,
        unit.n,
        start // unit.block,
        unit.seed,
        unit.level,
        used,
        log,
    )
    notes = tuple(note._replace(message=f"in the model: {note.message}") for note in log.take())
    return data, Outcome(tails.NONE, notes, (perf_counter() - began) * used / unit.block)


def _apply(unit: Unit, name: str, q: int, data: Data) -> Outcome:
    try:
        return apply(unit.estimators[name], first_controls(data, q))
    except RunError as error:
        raise RunError(f"estimator {name}: {error}") from None


@lru_cache(maxsize=4)
def _load(pickled: bytes) -> Any:
    try:
        return cloudpickle.loads(pickled)
    except Exception as error:
        raise RunError(
            f"a worker cannot load the study: {type(error).__name__}: {error}. Install that "
            "module where the workers run, or put its folder on their PYTHONPATH."
        ) from None


@cache
def _reuse_memory() -> None:
    """Have glibc keep a block's freed arrays for the next block.

    Otherwise every array is faulted in afresh, which doubles the time under a Dask nanny.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)
        libc.mallopt(_M_TOP_PAD, 64 << 20)  # or a thread's spare heap is unmapped at once


@cache
def _threads() -> Any:
    return ThreadpoolController()
