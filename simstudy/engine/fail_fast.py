"""Stop a run early if an estimator never works, or if none gives one of the truth's terms."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from simstudy.calling.bind import list_needed
from simstudy.common import activity
from simstudy.common.activity import Site
from simstudy.common.errors import RunError, UsageError
from simstudy.common.notes import ABSENT, FAILURE, SUSPECT, WARNING, Note
from simstudy.design.units import Unit
from simstudy.engine.state import UnitState
from simstudy.engine.watch import FatalCall
from simstudy.measures.record import RawResults, Record
from simstudy.store.manifest import SeriesEntry

_ATTEMPTS = 100
_FATAL_ATTEMPTS = 5
_MOST_NOTES = 20


class _Subject(NamedTuple):
    """Something that must give a result somewhere. It is *proven* once it has."""

    kind: str  # It is "estimator", "score" or "term".
    name: str


def _count_sites(unit: Unit, site: Site) -> int:
    """Count the sites that a function has in a unit, which differ in factors, q or estimator."""
    uses: set[tuple[object, ...]] = set()
    for series in unit.series:
        method, score = unit.methods[series.method], series.score
        if site.kind == activity.ESTIMATOR and method.name == site.name:
            uses.add((method.variant, series.q))
        elif site.kind == activity.SCORE and score and score.name == site.name:
            uses.add((score.variant, method.name, method.variant, series.q))
        elif site.kind == activity.STEP:
            calls = [*method.bound.inputs.values(), score, unit.sampler.truth_function]
            steps = list_needed(call for call in calls if call)
            uses |= {(step.variant, series.q) for step in steps if step.name == site.name}
    return len(uses)


class FailureMonitor:
    """Follows each estimator and each term until it first gives a result, in any cell.

    `open_units` are the ids of the units whose terms no truth names. Such a term may well be rare.
    """

    def __init__(self, all_series: Sequence[SeriesEntry], open_units: Collection[str]) -> None:
        self._open_units = open_units
        self._series_count = Counter(
            each for series in all_series for each in self._list_subjects(series)
        )
        self._units_of: dict[str, set[str]] = defaultdict(set)
        for series in all_series:
            self._units_of[series.score or series.estimator].add(series.unit)
        self._unit_count = len({series.unit for series in all_series})
        self._units_that_always_fail: dict[_Subject, set[int]] = defaultdict(set)
        self._proven: set[_Subject] = set()
        # The attempts are counted by series id.
        self._attempts: dict[_Subject, Counter[str]] = defaultdict(Counter)
        self._notes: dict[_Subject, list[Note]] = defaultdict(list)

    def record(self, series: SeriesEntry, results: Record | RawResults) -> None:
        for subject in self._list_subjects(series):
            if subject in self._proven:
                continue
            if isinstance(results, Record):
                count, succeeded = results.count, results.successes > 0
            else:
                count, succeeded = len(results.outputs), bool(results.outputs.succeeded().any())
            if series.is_function and not succeeded:  # A score, or a result for it, may be NaN.
                failures = sum(note.times for note in results.notes if note.kind != WARNING)
                succeeded = failures < count
            if succeeded:
                self._proven.add(subject)
                self._attempts.pop(subject, None)
            else:
                self._attempts[subject][series.id] += count
                self._notes[subject] = [*self._notes[subject], *results.notes][:_MOST_NOTES]

    def record_fatal_call(self, state: UnitState, call: FatalCall) -> None:
        """Raise an error if a function has crashed or overrun on the first data sets of every unit.

        Each such attempt is slow, so far fewer are allowed than of a function that only raises.
        """
        site, subject = call.site, _Subject(call.site.kind, call.site.name)
        if site.kind.startswith(activity.VECTORISED):  # Its data sets are now tried one by one.
            return
        unit_count = len(self._units_of.get(site.name, ())) or self._unit_count
        attempts = min(state.settings.m, max(2, math.ceil(_FATAL_ATTEMPTS / unit_count)))
        # These sites of the function were fatal on every one of the first data sets.
        failing_sites = {
            other
            for other, _ in state.fatal_calls
            if (other.kind, other.name) == subject
            and all((other, replication) in state.fatal_calls for replication in range(attempts))
        }
        if failing_sites and len(failing_sites) >= _count_sites(state.unit, site):
            self._units_that_always_fail[subject].add(state.unit.number)
        if len(self._units_that_always_fail[subject]) == unit_count and subject not in self._proven:
            raise RunError(
                f"{site.kind} {site.name} failed on every one of the first {attempts} data sets of "
                f"each scenario, so the run stops early. The last failure was on replication "
                f"{call.replication} of {state.unit.scenario.title}: {call.cause}."
            )

    @property
    def has_unproven_subjects(self) -> bool:
        """Whether an estimator or a term has been tried, and has not yet given a result."""
        return bool(self._attempts)

    def stop_if_hopeless(self, m: int) -> None:
        """Raise an error if something has failed often enough, and in every cell that it is in."""
        for subject, attempts in self._attempts.items():
            cells, notes = self._series_count[subject], self._notes[subject]
            if len(attempts) < cells or attempts.total() < min(_ATTEMPTS, cells * m):
                continue
            absences = [note for note in notes if note.kind == ABSENT]
            failures = [note for note in notes if note.kind in (FAILURE, ABSENT)]
            if subject.kind == "term" and absences:
                raise UsageError(f"truth: every estimator {absences[0].message}")
            if subject.kind != "term" and failures:
                cause = failures[0].traceback.rstrip() or failures[0].message
                hints = dict.fromkeys(x.message for x in notes if x.message.startswith(SUSPECT))
                raise RunError(
                    f"{subject.kind} {subject.name} failed on every one of {attempts.total():,} "
                    "data sets, so the run stops early. The first failure: "
                    + ". Also ".join([cause, *hints])
                )

    def _list_subjects(self, series: SeriesEntry) -> Iterator[_Subject]:
        if series.extra:
            return
        if series.score:
            yield _Subject("score", series.score)
            return
        yield _Subject("estimator", series.estimator)
        if series.labels.get("term") and series.unit not in self._open_units:
            yield _Subject("term", series.labels["term"])
