"""Call a user's function estimator on one data set after another, and score its results."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np

from simstudy.calling.bind import BoundFunction
from simstudy.calling.collect import Collector, WantedTerms
from simstudy.calling.method import find_plain_function
from simstudy.common import activity
from simstudy.common.activity import Site
from simstudy.common.arrays import Array
from simstudy.common.errors import USER_ERRORS, RunError, UsageError
from simstudy.common.functions import Arguments, copy_data, isolate, read_parameters
from simstudy.common.notes import FAILURE, NOT_SCORED, SUSPECT, WARNING, Note, NoteLog, tally_notes
from simstudy.common.outputs import Outputs
from simstudy.common.streams import borrow_global_generators
from simstudy.design.units import Method, Unit
from simstudy.engine.step_values import USUAL_NUMBERS, Failed, StepValues, read_numbers
from simstudy.estimators.apply import Outcome
from simstudy.sampling.base import Batch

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

    def __init__(self, unit: Unit, score: BoundFunction, of: Site, steps: StepValues) -> None:
        self._scenario, self._score, self._steps = unit.scenario, score, steps
        self._site = Site(activity.SCORE, score.name, f"{score.variant} {of.variant}", of.name)
        self._encoded_site = self._site.encode()
        self._takes_only_the_result = score.supplied == ("result",) and not (
            score.inputs or score.constants or steps.fatal_calls
        )
        self.log = NoteLog()
        self._values: dict[str | None, dict[int, float]] = defaultdict(dict)
        """The values of each term, by macroreplication. Those that are missing are NaN."""
        self.first_seen: dict[str | None, int] = {}

    def skip(self, replication: int) -> None:
        """Note that the estimator failed on this data set."""
        self.log.replication = replication
        self.log.add(NOT_SCORED, "the estimator failed")

    def add(self, result: object, batch: Batch, replication: int, may_change_result: bool) -> None:
        """Score the estimator's result on one data set. An exception fails that data set only."""
        self.log.replication = replication
        activity.board.enter(self._encoded_site)
        arguments = {} if self._takes_only_the_result else self._gather(batch, replication)
        if isinstance(arguments, Failed):
            self.log.add(FAILURE, arguments.message, trace=arguments.trace)
            return
        if "result" in self._score.supplied:
            arguments["result"] = result if may_change_result else isolate(result)
        try:
            returned = self._call_with_stream(arguments, replication)
        except USER_ERRORS as error:
            self.log.add_exception(error)
            return
        if type(returned) in USUAL_NUMBERS:
            self._store(None, float(returned), replication)
            return
        for term, value in read_numbers(returned, f"score {self._score.name}").items():
            self._store(term, value, replication)

    def _gather(self, batch: Batch, replication: int) -> dict[str, Any] | Failed:
        if cause := self._steps.fatal_calls.get((self._site, replication)):
            return Failed(cause)
        arguments = self._steps.gather(self._score, batch, replication)
        if "truth" in self._score.supplied and not isinstance(arguments, Failed):
            arguments["truth"] = isolate(self._steps.find_truth(replication))
        return arguments

    def _call_with_stream(self, arguments: Arguments, replication: int) -> Any:
        """Give the score random numbers of its own, which are the same for every estimator."""
        stream = self._scenario.stream("score", self._score.name, replication)
        rng = {"rng": stream.generator()} if "rng" in self._score.supplied else {}
        with borrow_global_generators(stream):
            return self._score.function(**arguments, **rng)

    def _store(self, term: str | None, value: float, replication: int) -> None:
        if math.isfinite(value):
            self._values[term][replication] = value
        elif math.isinf(value):
            self.log.add(FAILURE, "returned an infinite value", term=term)
        elif term is None:
            return  # A plain NaN says that the score does not apply, and so names no term.
        if term not in self.first_seen:
            self.first_seen[term] = replication

    def list_values(self, term: str | None, replications: range) -> Array:
        column, values = np.full(len(replications), math.nan), self._values[term]
        column[np.fromiter(values, int) - replications.start] = list(values.values())
        return column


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
        terms = WantedTerms(
            names=unit.terms,
            are_open=unit.sampler.has_open_terms,
            unnamed=unit.term_of_a_plain_number,
            allows_other_results=method.may_return_anything,
        )
        self.collector = Collector(terms, unit.scenario.level, unit.scenario.null_value, self._log)
        self._site = method.make_site(q)
        self._encoded_site = self._site.encode()
        self.scorers = {score: Scorer(unit, score, self._site, steps) for score in scores}
        self._takes_only_the_data = method.takes_data_first and not (
            method.inputs or unit.sampler.truth_function or steps.fatal_calls
        )
        self._seconds = 0.0

    def call(self, batch: Batch, stride: range, is_last_use: bool) -> None:
        """Call the function on each data set of a stride. An exception fails that data set only."""
        began, log, keywords = perf_counter(), self._log, self._start_stream(stride)
        may_change_data = is_last_use and not self.scorers
        activity.board.enter(self._encoded_site)
        try:
            with log.record_warnings(self._unit.warning_policy):
                for replication in activity.board.track(stride, is_last_use):
                    log.replication = replication
                    returned = self._call_once(batch, replication, keywords, may_change_data)
                    if self.scorers:
                        self._score(returned, batch, replication)
        except RunError as error:
            raise type(error)(f"estimator {self._method.name}: {error}") from None
        activity.board.leave()
        self._seconds += perf_counter() - began

    def _start_stream(self, stride: range) -> Arguments:
        """Seed the global generators for a stride, and return the keywords of its calls."""
        # The model's parameters are copied, so that the function cannot change later data sets.
        keywords = copy_data(self._method.keywords) if self._method.keywords else {}
        stream = self._unit.scenario.stream("estimator", self._method.name, stride.start)
        stream.seed_global_generators()
        if "rng" in keywords:
            keywords["rng"] = stream.generator()
        return {**keywords, **self._params}

    def _call_once(
        self, batch: Batch, replication: int, keywords: Arguments, may_change_data: bool
    ) -> Any:
        """Return what the function returned, or None if it failed."""
        if not self._takes_only_the_data:
            inputs = self._gather_inputs(batch, replication)
            if isinstance(inputs, Failed):
                self.collector.add_failure(*inputs)
                return None
            keywords = {**keywords, **inputs}
        data: Sequence[object] = ()
        if self._method.takes_data_first:
            data = batch.copy_arguments(replication, self._q, may_change_data)
        try:
            returned = self._function(*data, **keywords)
        except UsageError:
            raise
        except USER_ERRORS as error:
            self.collector.add_exception(error)
            return None
        self.collector.add(returned)
        return returned

    def _gather_inputs(self, batch: Batch, replication: int) -> dict[str, Any] | Failed:
        """Return the arguments that change with the data set, or why it cannot be called on it."""
        steps = self._steps
        if steps.fatal_calls and (self._site, replication) in steps.fatal_calls:
            return Failed(steps.fatal_calls[self._site, replication])
        if self._unit.sampler.truth_function:
            truth = steps.find_truth(replication)
            if isinstance(truth, Failed):
                return truth
        inputs = steps.copy_inputs(self._method.inputs, replication)
        names_data = not self._method.takes_data_first and "data" in self._method.keywords
        if names_data and not isinstance(inputs, Failed):
            inputs["data"] = batch.copy_data_set(replication, self._q)
        return inputs

    def _score(self, returned: Any, batch: Batch, replication: int) -> None:
        began, scorers_left = perf_counter(), len(self.scorers)
        has_failed = returned is None or (isinstance(returned, float) and math.isnan(returned))
        for scorer in self.scorers.values():
            scorers_left -= 1
            self._log.warnings_go_to = scorer.log
            if has_failed:
                scorer.skip(replication)
            else:
                scorer.add(returned, batch, replication, may_change_result=not scorers_left)
        self._log.warnings_go_to = self._log
        activity.board.enter(self._encoded_site)
        self._seconds -= perf_counter() - began  # Scoring is no part of the estimator's cost.

    def find_score_outcome(
        self, score: BoundFunction, term: str | None, replications: range
    ) -> Outcome:
        """Return a score's values on the macroreplications that it has been called for."""
        scorer = self.scorers[score]
        of_steps = self._steps.list_notes(score.inputs.values(), replications.start == 0)
        notes = tally_notes([*of_steps, *scorer.log.notes_for(term)])
        return Outcome(Outputs.of_scores(scorer.list_values(term, replications)), notes, 0.0)

    def find_outcome(self, term: str | None, is_first_frame: bool) -> Outcome:
        inputs, truth = list(self._method.inputs.values()), self._unit.sampler.truth_function
        of_steps = self._steps.list_notes([*inputs, truth] if truth else inputs, is_first_frame)
        own = [*self._log.notes_for(term), *self._check_level(is_first_frame)]
        seconds = self._seconds + self._steps.count_seconds(inputs)
        outputs = self.collector.outputs(term)
        return Outcome(outputs, tally_notes([*of_steps, *own]), seconds, self.collector.triples)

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
