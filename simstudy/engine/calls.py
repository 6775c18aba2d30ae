"""Call a user's function estimator on one data set after another."""

from time import perf_counter

from simstudy.design.units import Method, Unit
from simstudy.errors import USER_ERRORS, RunError, UsageError
from simstudy.estimators.apply import Outcome
from simstudy.estimators.collector import Collector, Terms
from simstudy.estimators.function import find_plain_function
from simstudy.functions import Arguments, copy_data
from simstudy.notes import NoteLog
from simstudy.sampling.base import Batch
from simstudy.streams import Stream

STRIDE = 10
"""The data sets of a block over which a function estimator keeps one random stream."""


def list_strides(replications: range, block: int) -> list[range]:
    """Cut macroreplications into strides, which are counted from the start of each block."""
    strides, start = [], replications.start
    while start < replications.stop:
        stop = min(start + STRIDE, (start // block + 1) * block, replications.stop)
        strides.append(range(start, stop))
        start = stop
    return strides


class FunctionCaller:
    """Calls one function estimator with q controls, and holds its results."""

    def __init__(self, unit: Unit, method: Method, q: int | None) -> None:
        plain = find_plain_function(method.estimator)
        assert plain is not None
        self._unit, self._method, self._q = unit, method, q
        self._function, self._params = plain.function, plain.params
        self._log = NoteLog()
        terms = Terms(unit.terms, unit.sampler.has_open_terms, unit.unnamed_term)
        self.collector = Collector(terms, unit.scenario.level, unit.scenario.null_value, self._log)
        self.seconds = 0.0

    def call(self, batch: Batch, stride: range, is_last_use: bool) -> None:
        """Call the function on each data set of a stride. An exception fails that data set only."""
        began = perf_counter()
        stream = self._unit.scenario.stream("estimator", self._method.name, stride.start)
        stream.seed_global_generators()
        keywords = self._make_keywords(stream)
        try:
            with self._log.record_warnings(self._unit.warning_policy):
                for replication in stride:
                    self._log.replication = replication
                    data = batch.copy_arguments(replication, self._q, is_last_use)
                    try:
                        returned = self._function(*data, **keywords)
                    except UsageError:
                        raise
                    except USER_ERRORS as error:
                        self.collector.add_failure(error)
                    else:
                        self.collector.add(returned)
        except RunError as error:
            raise type(error)(f"estimator {self._method.name}: {error}") from None
        self.seconds += perf_counter() - began

    def _make_keywords(self, stream: Stream) -> Arguments:
        # The model's parameters are copied, so that the function cannot change later data sets.
        keywords = copy_data(self._method.keywords)
        if "rng" in keywords:
            keywords["rng"] = stream.generator()
        return {**keywords, **self._params}

    def outcome(self, term: str | None) -> Outcome:
        outputs, notes = self.collector.outputs(term), self._log.notes_for(term)
        return Outcome(outputs, notes, self.seconds, self.collector.triples)
