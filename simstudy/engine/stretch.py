"""The data sets of one stretch of a frame, and each estimator's outputs on them.

No output may depend on how the work was cut into tasks. So a vectorised estimator always sees
arrays of the same shape, with each data set in the same place, and a function's random stream
changes at fixed macroreplications.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Method, Series, Unit, ordered_moments
from simstudy.engine.draw import Rows, draw, stream_of
from simstudy.errors import USER_ERRORS, RunError, UsageError
from simstudy.estimators.apply import Outcome, apply, note_nans
from simstudy.estimators.collector import Collector, Terms
from simstudy.estimators.data import Context, Data, copy_data_set, first_controls
from simstudy.estimators.regression import last_control_mean, response_moments
from simstudy.functions import copy_data
from simstudy.models.base import Model
from simstudy.notes import Note, NoteLog, WarningPolicy, tally_notes
from simstudy.outputs import Outputs
from simstudy.streams import Stream

STRIDE = 10  # data sets of a block that share one stream of a function estimator
_SHORT_AXIS = 32


class Stretch:
    """Macroreplications `start` to `stop` of a run of `m`.

    `seeding` is whether the global generators are seeded before each call of a user's code.
    """

    def __init__(
        self, unit: Unit, start: int, stop: int, m: int, seeding: bool, log: NoteLog
    ) -> None:
        self.unit, self.start, self.stop = unit, start, stop
        self._m, self._seeding, self._log = m, seeding, log
        self.blocks = range(start // unit.block, -(-stop // unit.block))
        self.drawing_notes: tuple[Note, ...] = ()
        self.drawing_seconds = self.function_seconds = 0.0

    def outcomes(self, wanted: Sequence[Series]) -> dict[tuple[int, int | None], list[Outcome]]:
        """By method and q; for each term, or one for a vectorised estimator."""
        raise NotImplementedError

    @cached_property
    def _streams(self) -> dict[int, tuple[Stream, np.random.Generator]]:
        """Made together, which takes half as long as between the calls of a user's function."""
        streams = {block: stream_of(self.unit, block) for block in self.blocks}
        return {block: (stream, stream.generator()) for block, stream in streams.items()}

    def _draw(self, block: int) -> Any:
        unit, began = self.unit, perf_counter()
        first, (stream, rng) = block * unit.block, self._streams[block]
        used, self._log.replication = min(unit.block, self._m - first), first
        if self._seeding and not unit.packaged:
            stream.seed_global_generators()
        self._log.clear()
        drawn = draw(unit, block, used, rng)
        if self._log.notes_for():
            notes = (
                x._replace(message=f"in the model: {x.message}") for x in self._log.notes_for()
            )
            self.drawing_notes = tally_notes([*self.drawing_notes, *self._once(notes, first)])
        ours = min(self.stop, first + used) - max(self.start, first)
        self.drawing_seconds += (
            (perf_counter() - began) * ours / (used if unit.one_by_one else unit.block)
        )
        return drawn

    def _once(self, notes: Any, first: int) -> list[Note]:
        """Notes on a whole block go with the stretch that begins it."""
        return list(notes) if first >= self.start else []

    def _strides(self, block: int) -> Iterator[range]:
        first = max(self.start, block * self.unit.block)
        last = min(self.stop, (block + 1) * self.unit.block)
        return (range(at, min(at + STRIDE, last)) for at in range(first, last, STRIDE))

    def _calls(self, method: Method) -> "_Calls":
        return _Calls(self.unit, method, self._seeding, self._log)


class _Calls:
    """One function estimator on one data set after another."""

    def __init__(self, unit: Unit, method: Method, seeding: bool, shared: NoteLog) -> None:
        self._unit, self._method, self._seeding = unit, method, seeding
        self._shared, self._log, self.seconds = shared, NoteLog(), 0.0
        self._collector = Collector(
            Terms(list(unit.truths)), unit.level, unit.null_value, self._log
        )

    def run(self, stride: range, arguments: Callable[[int], Sequence[Any]]) -> None:
        unit, method, log, began = self._unit, self._method, self._log, perf_counter()
        keywords, function = method.keywords, method.function
        if self._seeding or method.takes_rng:
            stream = Stream(unit.seed, unit.name, unit.n, "estimator", method.name, stride.start)
            if self._seeding:
                stream.seed_global_generators()
            if method.takes_rng:
                keywords = method.with_rng(stream.generator())
        try:
            with log.record_warnings(WarningPolicy()):
                for log.replication in stride:
                    try:
                        returned = function(*arguments(log.replication), **keywords)
                    except UsageError:
                        raise
                    except USER_ERRORS as error:
                        self._collector.add_failure(error)
                    else:
                        self._collector.add(returned)
        except RunError as error:
            raise type(error)(f"estimator {method.name}: {error}") from None
        self.seconds += perf_counter() - began

    def outcomes(self) -> list[Outcome]:
        outputs, triples = map(self._collector.outputs, self._unit.truths), self._collector.triples
        notes = map(self._log.notes_for, self._unit.truths)
        return [Outcome(x, y, self.seconds, triples) for x, y in zip(outputs, notes, strict=True)]


def _methods(wanted: Sequence[Series]) -> list[tuple[int, int | None]]:
    used = ((at, series.q) for series in wanted for at in (series.method, series.reference))
    return list(dict.fromkeys((at, q) for at, q in used if at is not None))


class WholeStretch(Stretch):
    """Of a `DataModel`. `observe` is shown each block before any estimator can change it."""

    observe: Callable[[list[Any]], None] | None = None

    def outcomes(self, wanted: Sequence[Series]) -> dict[tuple[int, int | None], list[Outcome]]:
        calls = {key: self._calls(self.unit.methods[key[0]]) for key in _methods(wanted)}
        *others, last = calls.values()
        for block in self.blocks:
            sets, first = self._draw(block), block * self.unit.block
            if self.observe:
                self.observe(sets)
            for stride in self._strides(block):
                for own in others:
                    own.run(stride, lambda at: (copy_data(sets[at - first]),))  # noqa: B023
                last.run(stride, lambda at: (sets[at - first],))  # noqa: B023
        self.function_seconds = sum(own.seconds for own in calls.values())
        return {key: own.outcomes() for key, own in calls.items()}


class RowStretch(Stretch):
    """Of a model of rows."""

    @cached_property
    def _first(self) -> int:
        return self.start // self.unit.frame * self.unit.frame

    @cached_property
    def _ours(self) -> slice:
        return slice(self.start - self._first, self.stop - self._first)

    @cached_property
    def data(self) -> Data:
        """The whole frame. Of many small blocks, those outside the stretch are left as zeros."""
        unit = self.unit
        assert isinstance(unit.model, Model)
        if unit.frame == unit.block:
            y, controls = self._draw(self.blocks[0])
        else:
            both = np.zeros((1 + unit.model.q, unit.n or 0, unit.frame))
            y, controls = both[0], both[1:]
            for block in self.blocks:
                rows, at = self._draw(block), block * unit.block - self._first
                sets = slice(at, at + rows.y.shape[1])
                y[:, sets], controls[:, :, sets] = rows
        if list(unit.order) != sorted(unit.order):
            controls = controls[list(unit.order)]
        if unit.frame < min(len(y), _SHORT_AXIS):  # NumPy is fast only along a long innermost axis
            y = np.ascontiguousarray(y.T).T
            controls = np.ascontiguousarray(controls.transpose(0, 2, 1)).transpose(0, 2, 1)
        context = Context(stream_of(unit, self._first // unit.block), self._first, log=self._log)
        return Data(y, controls, *ordered_moments(unit.model, unit.order), unit.level, context)

    def rows(self, most: int | None = None) -> Rows:
        """The stretch's first data sets, with the controls as the model lists them."""
        listed, controls = np.argsort(self.unit.order), self.data.controls[:, :, self._ours]
        return Rows(self.data.y[:, self._ours][:, :most], controls[:, :, :most][listed])

    def sample_means(self) -> Array:
        """Of the response and of each control as the model lists them, in each data set."""
        data, listed = self.data, np.argsort(self.unit.order).tolist()
        controls = (first_controls(data, j + 1).shared(last_control_mean) for j in listed)
        return np.array([response_moments(data)[0], *controls])[:, self._ours]

    def outcomes(self, wanted: Sequence[Series]) -> dict[tuple[int, int | None], list[Outcome]]:
        found = {}
        for position, q in _methods(wanted):
            method, data = self.unit.methods[position], first_controls(self.data, q or 0)
            if method.one_by_one:
                found[position, q] = self._by_function(method, data)
                continue
            try:
                found[position, q] = [self._vectorised(method, data)]
            except RunError as error:
                raise RunError(f"estimator {method.name}: {error}") from None
        return found

    def _by_function(self, method: Method, data: Data) -> list[Outcome]:
        calls = self._calls(method)
        for stride in (stride for block in self.blocks for stride in self._strides(block)):
            calls.run(stride, lambda at: copy_data_set(data, at - self._first))
        self.function_seconds += calls.seconds
        return calls.outcomes()

    def _vectorised(self, method: Method, data: Data) -> Outcome:
        pooled = self.unit.frame > self.unit.block
        if pooled and not (method.packaged and method.estimator.columnwise):
            parts = [
                self._on_block(method, self._block(data, block), block) for block in self.blocks
            ]
            notes = tally_notes(note for part in parts for note in part.notes)
            seconds = sum(part.seconds for part in parts)
            return Outcome(Outputs.concatenate([part.outputs for part in parts]), notes, seconds)
        whole = self._on_block(method, data, self._first // self.unit.block)
        values = whole.outputs[self._ours]
        own = (
            note_nans(method.estimator, values, self.start)
            if pooled
            else self._once(whole.notes, self._first)
        )
        return Outcome(values, tuple(own), whole.seconds * len(values) / data.size)

    def _on_block(self, method: Method, data: Data, block: int) -> Outcome:
        unit, self._log.replication = self.unit, block * self.unit.block
        if self._seeding and not method.packaged:
            Stream(
                unit.seed, unit.name, unit.n, "estimator", method.name, block
            ).seed_global_generators()
        return apply(method.estimator, data)

    @cached_property
    def _contexts(self) -> dict[int, Context]:
        return {
            x: Context(stream, x * self.unit.block, log=self._log)
            for x, (stream, _) in self._streams.items()
        }

    def _block(self, data: Data, block: int) -> Data:
        """One of the frame's blocks as a data set of its own, with its own resampling stream."""
        first = block * self.unit.block
        sets = slice(first - self._first, min(first + self.unit.block, self._m) - self._first)
        y, controls = data.y[:, sets], data.controls[:, :, sets]
        return replace(data, y=y, controls=controls, context=self._contexts[block])
