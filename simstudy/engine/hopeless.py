"""Stopping a run early if an estimator never works, or no estimator gives a term."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from simstudy.engine.ledger import Ledger
from simstudy.errors import RunError, UsageError
from simstudy.measures.record import RawResults, Record
from simstudy.notes import ABSENT, SUSPECT, Note
from simstudy.store.manifest import SeriesEntry

_ATTEMPTS = 100  # without one success


class _Subject(NamedTuple):
    kind: str  # "estimator" or "term"
    name: str


class Doubts:
    """Follows each estimator and term until it first gives a result."""

    def __init__(self) -> None:
        self._cells: dict[_Subject, set[str]] = defaultdict(set)  # the ids of its series
        self._proven: set[_Subject] = set()
        self._attempts: dict[_Subject, Counter[str]] = defaultdict(Counter)
        self._notes: dict[_Subject, list[Note]] = defaultdict(list)

    def expect(self, entries: Sequence[SeriesEntry]) -> None:
        for entry in entries:
            for subject in _subjects(entry):
                self._cells[subject].add(entry.id)

    def resume(self, ledger: Ledger) -> None:
        for position, entry in enumerate(ledger.entries):
            if ledger.reached(position):
                self.hear(entry, ledger.total(position))

    def hear(self, entry: SeriesEntry, part: Record | RawResults) -> None:
        for subject in (x for x in _subjects(entry) if x not in self._proven):
            if part.successes if isinstance(part, Record) else part.outputs.succeeded().any():
                self._proven.add(subject)
                self._attempts.pop(subject, None)
                continue
            count = part.count if isinstance(part, Record) else part.stop - part.start
            self._attempts[subject][entry.id] += count
            self._notes[subject] = [*self._notes[subject], *part.notes][:20]

    def __bool__(self) -> bool:
        """Whether one has been tried and has not yet worked."""
        return bool(self._attempts)

    def stop_if_hopeless(self, m: int) -> None:
        for subject, tried in self._attempts.items():
            cells, notes = len(self._cells[subject]), self._notes[subject]
            if len(tried) < cells or tried.total() < min(_ATTEMPTS, cells * m):
                continue
            if subject.kind == "term":
                for note in (note for note in notes if note.kind == ABSENT):
                    raise UsageError(f"truth: every estimator {note.message}")
                continue
            hints = "".join({f" Also {x.message}" for x in notes if x.message.startswith(SUSPECT)})
            for note in (note for note in notes if note.kind != "warning"):
                raise RunError(
                    f"estimator {subject.name} failed on every one of {tried.total():,} data sets, "
                    "so the run stops early. The first failure: "
                    f"{note.traceback.rstrip() or note.message}{hints and '.'}{hints}"
                )


def _subjects(entry: SeriesEntry) -> Iterator[_Subject]:
    if not entry.extra:
        yield _Subject("estimator", entry.estimator)
        if term := entry.labels.get("term"):
            yield _Subject("term", term)
