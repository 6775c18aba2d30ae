"""Carry out one task: draw data sets, apply the estimators, and reduce their outputs to records.

This is all that a worker does. A task covers whole frames, or a part of one. A part comes back as
raw outputs, which are reduced once the rest has arrived, so slow work can be cut finely.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from simstudy.calling.bind import BoundFunction
from simstudy.common import activity
from simstudy.common.activity import FatalCalls
from simstudy.common.arrays import Array
from simstudy.common.errors import RunError
from simstudy.common.notes import FAILURE, Note, tally_notes
from simstudy.common.outputs import Outputs
from simstudy.common.streams import Stream, borrow_global_generators
from simstudy.design.units import TRUTH, SeenTerms, Series, Unit, merge_terms, name_score_source
from simstudy.engine import process
from simstudy.engine.calls import STRIDE, FunctionCaller, list_strides
from simstudy.engine.step_values import StepValues, UnlistedTerms
from simstudy.estimators.apply import Outcome
from simstudy.measures import substudies, tails
from simstudy.measures.model_checks import MeanCheck
from simstudy.measures.moments import compute_moments
from simstudy.measures.record import Node, RawResults, Record, Timing
from simstudy.sampling.base import Batch
from simstudy.sampling.randomness import Randomness, examine_randomness, fingerprint_data_sets

PROBE_SIZE = STRIDE
"""The first data sets of a unit, whose results are stored so that they can be checked later."""


@dataclass(frozen=True, eq=False)
class Task:
    unit: int
    """The unit's number. A worker is sent the units themselves only once."""
    replications: range
    m: int
    """The run's m, which may cut the last block short."""
    positions: Sequence[int]
    """The positions in the unit of the series to compute."""
    seen_terms: SeenTerms = field(default_factory=dict)
    tail_thresholds: Mapping[int, Array] = field(default_factory=dict)
    """By position, what a value must exceed to be among a series' largest so far."""
    keep: int = 0
    """The run's `keep`. The outputs of macroreplications below it are returned too."""
    wants_hashes: bool = False
    fatal_calls: FatalCalls = field(default_factory=dict)
    """The calls not to make again. A unit's tasks share one dict, which grows as they are found."""


class FirstResults(NamedTuple):
    """What a task that starts at macroreplication 0 found on the first data sets."""

    fingerprints: Array
    outputs: dict[int, Outputs]
    randomness: Randomness = Randomness()


@dataclass(eq=False)
class TaskResult:
    results: dict[int, Record | RawResults] = field(default_factory=dict)
    """The results of each series, by its position in the unit."""
    kept: dict[int, Outputs] = field(default_factory=dict)
    seen_terms: SeenTerms = field(default_factory=dict)
    mean_check: MeanCheck = field(default_factory=MeanCheck)
    hashes: list[Array] = field(default_factory=list)
    first: FirstResults | None = None
    seconds: float = 0.0
    function_seconds: float = 0.0
    """The part of `seconds` that was spent in function estimators."""


def simulate_task(unit: Unit, task: Task) -> TaskResult:
    unit = unit.with_terms(task.seen_terms)
    borrowed = borrow_global_generators(Stream("task")) if unit.runs_users_code else nullcontext()
    with process.prepare_for_task(), borrowed:
        activity.board.reset()
        try:
            return _simulate(unit, task)
        except UnlistedTerms as unlisted:
            return TaskResult(seen_terms={TRUTH: unlisted.terms})


def _simulate(unit: Unit, task: Task) -> TaskResult:
    began, result = perf_counter(), TaskResult()
    kept: dict[int, list[Outputs]] = defaultdict(list)
    for start in task.replications[:: unit.sampler.frame]:
        replications = range(start, min(start + unit.sampler.frame, task.replications.stop))
        for position, raw in _simulate_frame(unit, task, replications, result).items():
            if start < task.keep and not unit.series[position].extra:
                kept[position].append(replace(raw.outputs, reference=None)[: task.keep - start])
            _add_results(unit, task, position, raw, result)
    result.kept = {position: Outputs.concatenate(parts) for position, parts in kept.items()}
    result.seconds = perf_counter() - began
    if result.first and not unit.sampler.is_packaged:
        randomness = examine_randomness(
            unit.sampler, unit.warning_policy, result.first.fingerprints, result.seconds
        )
        result.first = result.first._replace(randomness=randomness)
    return result


def _simulate_frame(
    unit: Unit, task: Task, replications: range, result: TaskResult
) -> dict[int, RawResults]:
    """Return each series' raw results on these macroreplications, which lie within one frame."""
    wanted = {position: unit.series[position] for position in task.positions}
    estimators = _Estimators(unit, wanted, task)
    model_notes = () if replications.start else unit.sampler.list_input_notes(unit.warning_policy)
    drawing_seconds = 0.0
    for batch in unit.sampler.draw(replications, task.m, unit.warning_policy):
        _inspect_data(unit, task, batch, result)  # An estimator may change the data afterwards.
        estimators.apply(batch)
        result.mean_check = result.mean_check.merge(batch.check_means())
        model_notes = tally_notes([*model_notes, *batch.notes]) if batch.notes else model_notes
        drawing_seconds += batch.seconds
    result.function_seconds += estimators.function_seconds
    result.seen_terms = merge_terms(result.seen_terms, estimators.list_seen_terms())

    ends_in_a_short_block = replications.stop > task.m - task.m % unit.sampler.block
    raw_results = {}
    for position, series in wanted.items():
        own, reference = estimators.find_outcomes(series, replications)
        raw_results[position] = RawResults(
            start=replications.start,
            outputs=replace(
                own.outputs, reference=reference.outputs.estimate if reference else None
            ),
            notes=own.notes if series.score else tally_notes(model_notes + own.notes),
            timing=Timing(
                drawing_seconds, own.seconds, reference.seconds if reference else math.nan
            ),
            triples=own.triples,
            cut_at=task.m if ends_in_a_short_block else 0,
        )
        if result.first and replications.start == 0:
            result.first.outputs[position] = own.outputs[
                : min(PROBE_SIZE, unit.sampler.block)
            ].copy()
    return raw_results


def _inspect_data(unit: Unit, task: Task, batch: Batch, result: TaskResult) -> None:
    if batch.replications.start == 0:
        data_sets = batch.list_data_sets(min(PROBE_SIZE, unit.sampler.block))
        result.first = FirstResults(fingerprint_data_sets(data_sets), {})
    if task.wants_hashes:
        result.hashes.append(batch.hash())


class _Estimators:
    """Applies the estimators that some series need, each one once for each q."""

    def __init__(self, unit: Unit, wanted: Mapping[int, Series], task: Task) -> None:
        self._unit, self._fatal_calls = unit, task.fatal_calls
        scores: dict[tuple[int, int | None], list[BoundFunction]] = defaultdict(list)
        for series in wanted.values():
            scores[series.method, series.q] += [series.score] if series.score else []
            if series.reference is not None:
                scores.setdefault((series.reference, series.q), [])
        inputs: dict[int | None, list[BoundFunction]] = defaultdict(list)
        for (position, q), own_scores in scores.items():
            inputs[q] += unit.methods[position].inputs.values()
            inputs[q] += [step for score in own_scores for step in score.inputs.values()]
        self._steps = {
            q: StepValues(unit, q, steps, task.m, task.fatal_calls) for q, steps in inputs.items()
        }
        self._vectorised = [key for key in scores if unit.methods[key[0]].function is None]
        self._outcomes: dict[tuple[int, int | None], Outcome] = {}
        self._callers = {
            (position, q): FunctionCaller(
                unit, unit.methods[position], q, self._steps[q], own_scores
            )
            for (position, q), own_scores in scores.items()
            if unit.methods[position].function is not None
        }
        self.function_seconds = 0.0

    def apply(self, batch: Batch) -> None:
        for position, q in self._vectorised:  # A model of rows gives only one batch for a frame.
            method = self._unit.methods[position]
            try:
                self._outcomes[position, q] = batch.apply(
                    method.make_site(q), method.estimator, q, self._fatal_calls
                )
            except RunError as error:
                raise RunError(f"estimator {method.name}: {error}") from None
        began, callers = perf_counter(), list(self._callers.values())
        if callers or self._unit.sampler.truth_function:
            for stride in list_strides(batch.replications, self._unit.sampler.block):
                for steps in self._steps.values():
                    steps.compute(batch, stride)
                for caller in callers:
                    caller.call(batch, stride, is_last_use=caller is callers[-1])
        self.function_seconds += perf_counter() - began

    def find_outcomes(self, series: Series, replications: range) -> tuple[Outcome, Outcome | None]:
        """Return the outcome of a series' own estimator, and that of its reference."""
        if series.score:
            caller = self._callers[series.method, series.q]
            return caller.find_score_outcome(series.score, series.term, replications), None
        is_first_frame = replications.start == 0
        own = self._find_outcome(series.method, series, is_first_frame)
        if self._unit.sampler.truth_function:
            truths = self._steps[series.q].list_truths(series.term)
            own = own._replace(outputs=own.outputs.with_truth(truths))
        if series.reference is None:
            return own, None
        return own, self._find_outcome(series.reference, series, is_first_frame)

    def _find_outcome(self, method: int, series: Series, is_first_frame: bool) -> Outcome:
        if caller := self._callers.get((method, series.q)):
            return caller.find_outcome(series.term, is_first_frame)
        outcome = self._outcomes[method, series.q]
        if series.term is None:
            return outcome
        count = len(outcome.outputs)
        note = Note(FAILURE, "it gives one estimate, but the model's truth names terms", count, 0)
        return Outcome(Outputs.missing(count), (note,), outcome.seconds)

    def list_seen_terms(self) -> SeenTerms:
        sightings = []
        for (position, _), caller in self._callers.items():
            name = self._unit.methods[position].name
            sources = [(name, caller.collector.first_seen)]
            sources += [
                (name_score_source(name, score.name), each.first_seen)
                for score, each in caller.scorers.items()
            ]
            for source, first_seen in sources:
                sightings += [(first, position, source, term) for term, first in first_seen.items()]
        given = defaultdict(list)
        for _, _, source, term in sorted(sightings, key=lambda sighting: sighting[:2]):
            given[source].append(term)
        return given


def _add_results(
    unit: Unit, task: Task, position: int, raw: RawResults, result: TaskResult
) -> None:
    frame = unit.sampler.frame
    if task.replications.start % frame or task.replications.stop % frame:
        result.results[position] = raw
        return
    record = result.results.get(position, Record())
    assert isinstance(record, Record)
    before_the_task = task.tail_thresholds.get(position, tails.NO_THRESHOLDS)
    thresholds = np.maximum(before_the_task, record.extremes.thresholds())
    result.results[position] = record.merge(
        reduce_frame(unit, unit.series[position], raw, thresholds)
    )


@np.errstate(all="ignore")
def reduce_frame(unit: Unit, series: Series, raw: RawResults, thresholds: Array) -> Record:
    """Reduce a series' raw results, which begin a frame and lie within it, to a record."""
    outputs, block = raw.outputs, unit.sampler.block
    target = unit.target(series)
    node = Node(
        raw.start // block, math.ceil(len(outputs) / block), compute_moments(outputs, target)
    )
    small_studies = substudies.NONE
    if series.substudy and target.truth is not None:
        small_studies = substudies.summarise_substudies(
            outputs, target.truth, series.substudy, raw.start
        )
    return Record(
        count=len(outputs),
        nodes=(node,),
        extremes=tails.find_extremes(outputs, target.truth_for(outputs), raw.start, thresholds),
        substudies=small_studies,
        notes=raw.notes,
        timing=raw.timing,
        triples=raw.triples,
    )
