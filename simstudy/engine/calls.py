"""Call a user's function estimator on one data set after another, and score its results."""

import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from time import perf_counter
from typing import Any

import numpy as np

from simstudy.common import activity
from simstudy.common.activity import Site
from simstudy.common.errors import USER_ERRORS, RunError, UsageError
from simstudy.common.functions import Arguments, copy_data, isolate, read_parameters
from simstudy.common.notes import FAILURE, NOT_SCORED, SUSPECT, WARNING, Note, NoteLog, tally_notes
from simstudy.common.outputs import Outputs
from simstudy.common.streams import Stream, borrow_global_generators, is_seeding
from simstudy.design.units import Method, Unit
from simstudy.engine.step_values import Failed, StepValues, read_numbers
from simstudy.estimators.apply import Outcome
from simstudy.estimators.collector import Collector, Terms
from simstudy.estimators.function import find_plain_function
from simstudy.sampling.base import Batch
from simstudy.sampling.steps import BoundFunction

STRIDE = 10
"""The data sets of a block over which a function estimator keeps one random stream."""
_SCIPY_LEVEL = 0.95


def list_strides(replications: range, block: int) -> list[range]:
    """Cut macroreplications into strides, which are counted from the start of each block."""
    strides, start = [], replications.start
    while start < replications.stop:
        stop = min(start + STRIDE, (start // block + 1) * block, replications.stop)
        strides.append(range(start, stop))
        start = stop
    return strides


class Scorer:
    """Applies one score to one estimator's results, and holds its values by term."""

    def __init__(self, score: BoundFunction, of: Site) -> None:
        self.site = Site(activity.SCORE, score.name, f"{score.variant} {of.variant}", of.name)
        self.encoded_site = self.site.encode()
        self._title = f"score {score.name}"
        self.score, self.log = score, NoteLog()
        self._rows: list[Mapping[str | None, float]] = []
        self.first_seen: dict[str | None, int] = {}

    def skip(self) -> None:
        """Note that the estimator failed on this data set."""
        self.log.add(NOT_SCORED, "the estimator failed")
        self._rows.append({})

    def fail(self, failure: Failed) -> None:
        self.log.add(FAILURE, failure.message, trace=failure.trace)
        self._rows.append({})

    def add(self, arguments: Arguments) -> None:
        try:
            returned = self.score.function(**arguments)
        except USER_ERRORS as error:
            self.log.add_exception(error)
            self._rows.append({})
            return
        numbers = read_numbers(returned, self._title)
        for term, value in numbers.items():
            if math.isinf(value):
                self.log.add(FAILURE, "returned an infinite value", term=term)
                numbers[term] = math.nan
            if term not in self.first_seen and not (term is None and math.isnan(value)):
                self.first_seen[term] = self.log.replication
        self._rows.append(numbers)

    def outcome(self, term: str | None) -> Outcome:
        values = np.array([numbers.get(term, math.nan) for numbers in self._rows])
        return Outcome(Outputs.of_scores(values), self.log.notes_for(term), 0.0)


class FunctionCaller:
    """Calls one function estimator with q controls, scores its results, and holds them."""

    def __init__(
        self,
        unit: Unit,
        method: Method,
        q: int | None,
        steps: StepValues,
        scores: Iterable[BoundFunction],
    ) -> None:
        plain = find_plain_function(method.estimator)
        assert plain is not None
        self._unit, self._method, self._q, self._steps = unit, method, q, steps
        self._function, self._params = plain.function, plain.params
        self._log = NoteLog()
        terms = Terms(
            unit.terms,
            unit.sampler.has_open_terms,
            unit.term_of_a_plain_number,
            method.may_return_anything,
        )
        self.collector = Collector(terms, unit.scenario.level, unit.scenario.null_value, self._log)
        self._site = Site(activity.ESTIMATOR, method.name, f"{method.variant} {q}")
        self._encoded_site = self._site.encode()
        self.scorers = {score: Scorer(score, self._site) for score in scores}
        self._last_score = next(reversed(self.scorers), None)  # It needs no copy of the result.
        self._has_inputs_or_checks = bool(
            method.inputs or unit.sampler.truth_function or steps.fatal_calls
        )
        self.seconds = 0.0

    def call(self, batch: Batch, stride: range, is_last_use: bool) -> None:
        """Call the function on each data set of a stride. An exception fails that data set only."""
        began, log, board = perf_counter(), self._log, activity.board
        stream = self._unit.scenario.stream("estimator", self._method.name, stride.start)
        stream.seed_global_generators()
        keywords, may_change_data = self._make_keywords(stream), is_last_use and not self.scorers
        board.enter(self._encoded_site)
        try:
            with log.record_warnings(self._unit.warning_policy):
                for replication in stride:
                    log.replication = replication
                    board.begin_call(replication)
                    returned = self._call_once(batch, replication, keywords, may_change_data)
                    if self.scorers:
                        self._score(returned, batch, replication)
                    if is_last_use:
                        board.finish(replication)
        except RunError as error:
            raise type(error)(f"estimator {self._method.name}: {error}") from None
        board.leave()
        self.seconds += perf_counter() - began

    def _make_keywords(self, stream: Stream) -> Arguments:
        # The model's parameters are copied, so that the function cannot change later data sets.
        keywords = copy_data(self._method.keywords)
        if "rng" in keywords:
            keywords["rng"] = stream.generator()
        return {**keywords, **self._params}

    def _call_once(
        self, batch: Batch, replication: int, keywords: Arguments, may_change_data: bool
    ) -> Any:
        """Return what the function returned, or None if it failed."""
        if self._has_inputs_or_checks:
            inputs = self._gather_inputs(replication)
            if isinstance(inputs, Failed):
                self.collector.add_failure(*inputs)
                return None
            keywords = {**keywords, **inputs}
        if self._method.takes_data_first:
            data = batch.copy_arguments(replication, self._q, may_change_data)
        else:
            data = ()
            if "data" in keywords:
                keywords = {**keywords, "data": batch.copy_data_set(replication, self._q)}
        try:
            returned = self._function(*data, **keywords)
        except UsageError:
            raise
        except USER_ERRORS as error:
            self.collector.add_exception(error)
            return None
        self.collector.add(returned)
        return returned

    def _gather_inputs(self, replication: int) -> dict[str, Any] | Failed:
        """Return the values of its steps, or the reason not to call it on this data set."""
        steps = self._steps
        if cause := steps.fatal_calls and steps.fatal_calls.get((self._site, replication)):
            return Failed(cause)
        if self._unit.sampler.truth_function and isinstance(
            truth := steps.find_truth(replication), Failed
        ):
            return truth
        return steps.copy_inputs(self._method.inputs, replication)

    def _score(self, returned: Any, batch: Batch, replication: int) -> None:
        began, board, steps = perf_counter(), activity.board, self._steps
        for score, scorer in self.scorers.items():
            scorer.log.replication = replication
            if returned is None or (isinstance(returned, float) and math.isnan(returned)):
                scorer.skip()
                continue
            board.enter(scorer.encoded_site)
            board.begin_call(replication)
            cause = steps.fatal_calls and steps.fatal_calls.get((scorer.site, replication))
            arguments = Failed(cause) if cause else steps.gather(score, batch, replication)
            if isinstance(arguments, Failed):
                scorer.fail(arguments)
                continue
            if "truth" in score.supplied:
                arguments["truth"] = isolate(steps.find_truth(replication))
            if "result" in score.supplied:
                arguments["result"] = returned if score is self._last_score else isolate(returned)
            self._log.warnings_go_to = scorer.log
            if "rng" in score.supplied or is_seeding():
                self._score_with_stream(scorer, arguments, replication)
            else:
                scorer.add(arguments)
        self._log.warnings_go_to = self._log
        board.enter(self._encoded_site)
        self.seconds -= perf_counter() - began  # Scoring is no part of the estimator's cost.

    def _score_with_stream(self, scorer: Scorer, arguments: Arguments, replication: int) -> None:
        """Give a score random numbers of its own, which are the same for every estimator."""
        stream = self._unit.scenario.stream("score", scorer.score.name, replication)
        if "rng" in scorer.score.supplied:
            arguments = {**arguments, "rng": stream.generator()}
        with borrow_global_generators(stream) if is_seeding() else nullcontext():
            scorer.add(arguments)

    def outcome(
        self, term: str | None, score: BoundFunction | None, is_first_frame: bool
    ) -> Outcome:
        if score:
            outputs, notes, *_ = self.scorers[score].outcome(term)
            of_steps = self._steps.list_notes(score.inputs.values(), is_first_frame)
            return Outcome(outputs, tally_notes([*of_steps, *notes]), 0.0)
        inputs, truth = list(self._method.inputs.values()), self._unit.sampler.truth_function
        of_steps = self._steps.list_notes([*inputs, *([truth] if truth else [])], is_first_frame)
        notes = tally_notes(
            [*of_steps, *self._log.notes_for(term), *self._check_level(is_first_frame)]
        )
        seconds = self.seconds + self._steps.count_seconds(inputs)
        return Outcome(self.collector.outputs(term), notes, seconds, self.collector.triples)

    def _check_level(self, is_first_frame: bool) -> list[Note]:
        """Warn if SciPy's bootstrap has probably used its default level, not the study's."""
        level = self._unit.scenario.level
        ignores_level = level != _SCIPY_LEVEL and "level" not in read_parameters(self._function)
        if not (is_first_frame and self.collector.has_fixed_intervals and ignores_level):
            return []
        message = (
            f"{SUSPECT}the study's level is {level:g}, but the interval has the level that was "
            "given to bootstrap. Have the function name `level`, and pass it as confidence_level."
        )
        return [Note(WARNING, message, 1, 0)]
