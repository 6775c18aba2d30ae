"""Before a run goes on: do its first data sets and estimates come out as they were stored?

Reading source cannot see an imported dict, a data file or a new version of NumPy. Computing can.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.columns import OUTPUTS
from simstudy.design.units import Unit
from simstudy.engine.repeating import same
from simstudy.engine.task import PROBED, Done, Task
from simstudy.engine.workers import WorkerDied, Workers
from simstudy.errors import RunError
from simstudy.measures import tails

_ESTIMATES = 1e-6  # an iterative fit stops a little elsewhere on another processor


class Expected(NamedTuple):
    """What one unit gave."""

    unit: Unit
    data: Array | None  # format 1 has only the kept outputs
    outputs: Mapping[int, Array]  # by the series' positions
    widths: Mapping[int, int]  # the data sets that the first block had when each was computed


def differences(expectations: Iterable[Expected], workers: Workers) -> Iterator[str]:
    tried = set()
    for expected in expectations:
        unit = expected.unit
        # Our own code reads no file, so one unit of a model stands for all its scenarios.
        if unit.runs_users_code or (unit.name, unit.n) not in tried:
            tried.add((unit.name, unit.n))
            for task in _tasks(expected):
                yield from _compare(expected, task, workers)


def _tasks(expected: Expected) -> Iterator[Task]:
    unit, by_width = expected.unit, defaultdict(list)
    for position in expected.outputs:
        method, width = unit.methods[unit.series[position].method], expected.widths[position]
        # A user's vectorised estimator may depend on how many data sets it gets.
        by_width[min(width, PROBED) if method.packaged or method.one_by_one else width].append(
            position
        )
    for width, positions in by_width.items():
        stop = (
            min(width, PROBED)
            if any(x.one_by_one for x in unit.methods) and not unit.one_by_one
            else width
        )
        yield Task(unit, 0, stop, width, 0, dict.fromkeys(positions, tails.NO_THRESHOLDS))


def _compare(expected: Expected, task: Task, workers: Workers) -> Iterator[str]:
    unit, done = expected.unit, _perform(task, workers)
    assert done.first_data is not None
    if not done.repeating.repeats:
        return  # it is watched for duplicates instead
    if expected.data is not None and not _starts_alike(expected.data, done.first_data, 1e-10):
        yield (
            f"model {unit.title} now draws other data from the same stream (a constant, a data "
            "file or a library's version has changed)"
        )
        return
    changed = [
        position
        for position, now in done.first_outputs.items()
        if not _outputs_alike(expected.outputs[position], now)
    ]
    again = _perform(task, workers).first_outputs if changed else {}
    for position in changed:
        if _outputs_alike(again[position], done.first_outputs[position]):  # else it never repeats
            name = unit.methods[unit.series[position].method].name
            yield (
                f"estimator {name} now gives other results on {unit.title} (a constant, a data "
                "file or a library's version has changed)"
            )


def _starts_alike(stored: Array, now: Array, tolerance: float) -> bool:
    count = min(stored.shape[1], now.shape[1])
    return same(stored[:, :count], now[:, :count], tolerance)


def _outputs_alike(stored: Array, now: Array) -> bool:
    """On one scale, so that the rounding which an exact fit leaves as a variance does not count."""
    count = min(len(stored), len(now))
    both = np.array([[x.column(name)[:count] for name in OUTPUTS] for x in (stored, now)])
    both[:, 1] = np.sqrt(both[:, 1])
    if not same(both[0, 4:], both[1, 4:], _ESTIMATES):  # the p-values
        return False
    return same(both[0, :4].reshape(1, -1), both[1, :4].reshape(1, -1), _ESTIMATES)


def _perform(task: Task, workers: Workers) -> Done:
    try:
        workers.expect(0)
        workers.submit(task)
        return workers.next_result()[1]
    except WorkerDied as error:
        raise RunError(f"a worker died on the first data sets of the folder. {error}") from None
