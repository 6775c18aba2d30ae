"""Compute the steps and the truth of each data set, and hand their values to other functions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from simstudy.calling.bind import BoundFunction, list_needed
from simstudy.common import activity
from simstudy.common.activity import FatalCalls, Site
from simstudy.common.arrays import Array
from simstudy.common.errors import USER_ERRORS, UsageError
from simstudy.common.functions import Arguments, copy_if_possible, isolate
from simstudy.common.notes import Note, NoteLog, format_user_traceback
from simstudy.common.streams import Stream
from simstudy.design.units import TRUTH, Unit
from simstudy.sampling.base import Batch

_UNSET = object()
USUAL_NUMBERS = frozenset([float, int, bool, np.float64, np.int64, np.bool_])
"""The types that need no examination, which would take longer than a fast score does."""


class Failed(NamedTuple):
    """Stands in the place of a value that could not be computed for one data set."""

    message: str
    trace: str = ""


class UnlistedTerms(Exception):
    """The truth has terms for which the unit has no series, so the task cannot go on."""

    def __init__(self, terms: Sequence[str | None]) -> None:
        self.terms = terms


def read_numbers(returned: Any, source: str) -> dict[str | None, float]:
    """Return a truth or a score by term. A plain number has the term None."""
    if type(returned) in USUAL_NUMBERS:
        return {None: float(returned)}
    numbers: dict[str | None, float] = {}
    for term, value in returned.items() if hasattr(returned, "items") else [(None, returned)]:
        is_scalar = isinstance(value, Real | np.bool_) or getattr(value, "shape", None) == ()
        if not (is_scalar or value is None):
            raise UsageError(
                f"{source} returned {value!r:.80}, which is not one number. Return a number, or a "
                "mapping with a number for each term."
            )
        numbers[None if term is None else str(term)] = math.nan if value is None else float(value)
    return numbers


class StepValues:
    """Computes the steps and the truth for one stride at a time, and hands out copies."""

    def __init__(
        self,
        unit: Unit,
        q: int | None,
        wanted: Iterable[BoundFunction],
        m: int,
        fatal_calls: FatalCalls,
    ) -> None:
        self._unit, self._q = unit, q
        self.fatal_calls = fatal_calls
        truth = unit.sampler.truth_function
        needed = list_needed([*wanted, *([truth] if truth else [])])
        self._per_data_set = [step for step in needed if step.is_per_data_set]
        self._per_scenario = {
            step: step.compute_once(unit.scenario.title, unit.warning_policy)
            for step in needed
            if not step.is_per_data_set
        }
        self._sites = {
            step: Site(activity.STEP, step.name, f"{step.variant} {q}")
            for step in self._per_data_set
        }
        self._encoded_sites = {step: site.encode() for step, site in self._sites.items()}
        self._m, self._count = m, 0
        self._values: dict[tuple[BoundFunction, int], Any] = {}
        self._logs: dict[BoundFunction, NoteLog] = defaultdict(NoteLog)
        self._seconds: dict[BoundFunction, float] = defaultdict(float)
        self._truths: list[Mapping[str | None, float]] = []

    def compute(self, batch: Batch, stride: range) -> None:
        self._values.clear()
        self._count += len(stride)
        for step in self._per_data_set:
            began, log = perf_counter(), self._logs[step]
            rng = self._start_stream(step, stride)
            activity.board.enter(self._encoded_sites[step])
            with log.record_warnings(self._unit.warning_policy):
                for replication in activity.board.track(stride):
                    log.replication = replication
                    self._values[step, replication] = self._run_step(step, batch, replication, rng)
            activity.board.leave()
            self._seconds[step] += perf_counter() - began
        if truth := self._unit.sampler.truth_function:
            self._truths += [self._read_truth(truth, replication) for replication in stride]

    def _start_stream(self, step: BoundFunction, stride: range) -> Arguments:
        """A step has streams of its own, so it does not matter who else is in the study."""
        stream = Stream(*step.stream_key, stride.start)
        stream.seed_global_generators()
        return {"rng": stream.generator()} if "rng" in step.supplied else {}

    def _run_step(self, step: BoundFunction, batch: Batch, replication: int, rng: Arguments) -> Any:
        if self.fatal_calls and (self._sites[step], replication) in self.fatal_calls:
            return Failed(f"{self._name(step)}: {self.fatal_calls[self._sites[step], replication]}")
        arguments = self.gather(step, batch, replication)
        if isinstance(arguments, Failed):
            return arguments
        try:
            # It is copied, because a step may return one object every time, as `fit` methods do.
            return copy_if_possible(step.function(**arguments, **rng))
        except USER_ERRORS as error:
            message = f"{self._name(step)}: {type(error).__name__}: {error}"
            return Failed(message, format_user_traceback(error))

    def _name(self, step: BoundFunction) -> str:
        return (
            "in the truth" if step is self._unit.sampler.truth_function else f"in step {step.name}"
        )

    def _read_truth(self, truth: BoundFunction, replication: int) -> Mapping[str | None, float]:
        value = self.look_up(truth, replication)
        if isinstance(value, Failed):
            return {}
        numbers = read_numbers(value, "the truth")
        if not any(map(math.isfinite, numbers.values())):
            self._values[truth, replication] = Failed("the truth is NaN or infinite")
            return {}
        if not numbers.keys() <= set(self._unit.seen_terms.get(TRUTH, [None])):
            raise UnlistedTerms(list(numbers))
        return numbers

    def look_up(self, step: BoundFunction, replication: int) -> Any:
        """Return a step's own value, which must not be changed, or a `Failed`."""
        value = self._values.get((step, replication), _UNSET)
        return self._per_scenario[step].value if value is _UNSET else value

    def copy_inputs(
        self, inputs: Mapping[str, BoundFunction], replication: int
    ) -> dict[str, Any] | Failed:
        """Return copies of these steps' values by name, or the first failure among them."""
        arguments = {}
        for name, step in inputs.items():
            value = self.look_up(step, replication)
            if isinstance(value, Failed):
                return value
            arguments[name] = isolate(value)
        return arguments

    def gather(
        self, call: BoundFunction, batch: Batch, replication: int
    ) -> dict[str, Any] | Failed:
        """Return copies of the steps, the constants and the data that a function names."""
        arguments = self.copy_inputs(call.inputs, replication) if call.inputs else {}
        if isinstance(arguments, Failed):
            return arguments
        for name, value in call.constants.items():
            arguments[name] = isolate(value)
        if "data" in call.supplied:
            arguments["data"] = batch.copy_data_set(replication, self._q)
        return arguments

    def find_truth(self, replication: int) -> Any:
        """Return the data set's truth as the user gave it, or a `Failed`."""
        if truth := self._unit.sampler.truth_function:
            return self.look_up(truth, replication)
        truths = self._unit.sampler.truths
        return truths.get(None, truths)

    def list_truths(self, term: str | None) -> Array:
        truths = np.array([numbers.get(term, math.nan) for numbers in self._truths])
        return np.where(np.isfinite(truths), truths, math.nan)

    def count_seconds(self, inputs: Iterable[BoundFunction]) -> float:
        """Return the time of these steps. One that runs once is spread over the whole run."""
        steps = list_needed(inputs)
        once = sum(self._per_scenario[step].seconds for step in steps if step in self._per_scenario)
        return sum(self._seconds.get(step, 0.0) for step in steps) + once * self._count / self._m

    def list_notes(self, inputs: Iterable[BoundFunction], is_first_frame: bool) -> list[Note]:
        """Return the warnings that these steps gave."""
        notes = []
        for step in list_needed(inputs):
            own = self._logs[step].notes_for() if step.is_per_data_set else ()
            if step in self._per_scenario and is_first_frame:
                own = self._per_scenario[step].notes
            notes += [note._replace(message=f"{self._name(step)}: {note.message}") for note in own]
        return notes
