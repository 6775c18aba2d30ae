"""The main loop: hand out rounds of tasks, absorb the results in order, and checkpoint.

A round is planned from the ledgers alone. That keeps the tasks and results in memory bounded,
and makes recovery from a dead worker nothing more than planning the round again.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from time import monotonic

from simstudy.engine.ledger import Ledger
from simstudy.engine.task import Task
from simstudy.engine.workers import WorkerDied, Workers
from simstudy.errors import RunError

CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_SHARE = 0.02
_TASK_SECONDS = 0.5
_TASKS_A_SECOND = 100  # what a coordinator and a Dask scheduler handle with ease
_TASKS_A_WORKER = 16  # in one round
_DEATHS_IN_A_ROW = 3
_DEATHS = 20
_HOPELESS = 100  # attempts without one success


def simulate(
    ledgers: Sequence[Ledger],
    workers: Workers,
    save: Callable[[Ledger], None],
    show: Callable[[float], None],
    notify: Callable[[str], None],
) -> None:
    completed = {ledger: ledger.completed() for ledger in ledgers}
    total = sum(ledger.m * len(ledger.progress) for ledger in ledgers)
    checkpoints, deaths, in_a_row = _Checkpoints(ledgers, save), 0, 0
    unproven = {series.estimator for ledger in ledgers for series in ledger.progress}
    try:
        while tasks := _round(ledgers, workers):
            try:
                with closing(workers.perform([task for _, task in tasks])) as results:
                    for done, (ledger, task) in zip(results, tasks, strict=True):
                        ledger.absorb(task, done)
                        completed[ledger], in_a_row = ledger.completed(), 0
                        show(sum(completed.values()) / total)
                        unproven -= {s.estimator for s, x in done.records.items() if x.usable}
                        if any(series.estimator in unproven for series in done.records):
                            _stop_if_hopeless(ledgers, unproven)
                        checkpoints.after(done.seconds)
            except WorkerDied as error:
                deaths, in_a_row = deaths + 1, in_a_row + 1
                if in_a_row > _DEATHS_IN_A_ROW or deaths > _DEATHS:
                    raise RunError(
                        f"workers died {deaths} times, so the run gives up. A model or estimator "
                        f"may crash, or memory may be short: try fewer workers. {error}"
                    ) from None
                notify("A worker died. Its blocks are run again on a new one.")
    finally:
        checkpoints.now()


class _Checkpoints:
    def __init__(self, ledgers: Sequence[Ledger], save: Callable[[Ledger], None]) -> None:
        self._ledgers, self._save = ledgers, save
        self._began = self._last = monotonic()
        self._spent = 0.0

    def after(self, task_seconds: float) -> None:
        """Save every so often; after a long task at once, since the next result may be far off."""
        affordable = self._spent < _CHECKPOINT_SHARE * (monotonic() - self._began)
        waited = monotonic() - self._last
        if max(waited, task_seconds * affordable) >= CHECKPOINT_SECONDS:
            self.now()

    def now(self) -> None:
        start = monotonic()
        for ledger in self._ledgers:
            if ledger.changed:
                self._save(ledger)
        self._last = monotonic()
        self._spent += self._last - start


def _round(ledgers: Sequence[Ledger], workers: Workers) -> list[tuple[Ledger, Task]]:
    left = {ledger: blocks for ledger in ledgers if (blocks := ledger.blocks_left())}
    if not left:
        return []
    count = workers.count()
    if untimed := [ledger for ledger in left if ledger.seconds_per_block is None]:
        # A block or so of every unit first: that times it, and finds a broken estimator early.
        each = -(-count // len(untimed))
        return [x for ledger in untimed for x in islice(_tasks(ledger, workers, 1, count), each)]
    work = sum(blocks * (ledger.seconds_per_block or 0) for ledger, blocks in left.items())
    seconds = min(max(_TASK_SECONDS, count / _TASKS_A_SECOND), work / (4 * count))
    tasks = (x for ledger in left for x in _tasks(ledger, workers, seconds, count))
    return list(islice(tasks, _TASKS_A_WORKER * count))


def _tasks(
    ledger: Ledger, workers: Workers, seconds: float, count: int
) -> Iterator[tuple[Ledger, Task]]:
    return ((ledger, x) for x in ledger.tasks(workers.packed[ledger.unit], seconds, count))


def _stop_if_hopeless(ledgers: Sequence[Ledger], unproven: set[str]) -> None:
    """Stop if an estimator has been tried in all its cells and has never once worked."""
    tried = defaultdict(list)
    for ledger in ledgers:
        for series, progress in ledger.progress.items():
            if series.estimator in unproven and not series.extra:
                tried[series.estimator].append((progress.total(), ledger.m))
    for name, cells in tried.items():
        attempts = sum(record.count for record, _ in cells)
        enough = attempts >= min(_HOPELESS, sum(m for _, m in cells))
        if enough and all(record.count and not record.usable for record, _ in cells):
            note = next(note for note in cells[0][0].notes if note.kind == "failure")
            raise RunError(
                f"estimator {name} failed on every one of {attempts:,} data sets, so the run "
                f"stops early. The first failure: {note.traceback.rstrip() or note.message}"
            )
