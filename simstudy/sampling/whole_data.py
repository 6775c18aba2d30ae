"""Sample a `DataModel`, whose function returns one whole data set of any type."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

from simstudy.calling.bind import Steps
from simstudy.calling.method import find_plain_function
from simstudy.common import activity
from simstudy.common.arrays import Array
from simstudy.common.functions import Arguments, copy_data, isolate, read_parameters
from simstudy.common.notes import Note, NoteLog, WarningPolicy
from simstudy.estimators.base import Estimator
from simstudy.models.whole import DataModel
from simstudy.sampling.base import Batch, Sampler, Scenario, take_model_notes
from simstudy.sampling.randomness import hash_data_sets

_DEFAULT_BLOCK = 20


class WholeSampler(Sampler):
    data_arguments = ("data",)
    takes_vectorised = False
    model: DataModel

    def __init__(
        self, model: DataModel, scenario: Scenario, order: str | tuple[int, ...], steps: Steps
    ) -> None:
        # The scenario may have an n only because a step names it.
        self._takes_n = "n" in {**read_parameters(model.function, after=1), **model.params}
        super().__init__(model, scenario, order, steps)
        self.block = model.block or _DEFAULT_BLOCK
        self.frame = self._choose_frame_size(1)
        self._resolve_truth(model.truth, steps)

    def _given_by_study(self) -> Arguments:
        return {"n": self.scenario.n} if self._takes_n else {}

    @property
    def has_open_terms(self) -> bool:
        return self.truths == {None: None} and self.truth_function is None

    def find_obstacle(self, estimator: Estimator, q: int | None) -> str | None:
        if find_plain_function(estimator):
            return None
        return (
            "it needs rows of a response and controls, and a DataModel gives a whole data set. Use "
            "functions of that data set, or make the model a FunctionModel"
        )

    def draw(self, replications: range, m: int, policy: WarningPolicy) -> Iterator[Batch]:
        """Yield one block at a time, because a data set may be large."""
        inputs = self.compute_inputs(policy)
        for block, stream, rng in self._open_streams(replications):
            began, log = perf_counter(), NoteLog()
            log.replication = first = block * self.block
            count = min(self.block, replications.stop - first)
            stream.seed_global_generators()
            with log.record_warnings(policy):
                data_sets = self._draw_block(block, count, rng, inputs)
            wanted = range(max(first, replications.start), first + count)
            notes, seconds = take_model_notes(log), perf_counter() - began
            yield _WholeBatch(wanted, notes, seconds, data_sets[wanted.start - first :])

    def draw_data_sets(self, block: int, count: int, rng: np.random.Generator) -> list[Any]:
        return self._draw_block(block, count, rng, self.compute_inputs())

    def _draw_block(
        self, block: int, count: int, rng: np.random.Generator, inputs: Arguments
    ) -> list[Any]:
        first, data_sets = block * self.block, []
        with self._calling_model(block):
            keywords = {**self.model.copy_params(), **self._given_by_study()}
            simulate = partial(self.model.function, rng, **keywords)
            for _ in activity.board.track(range(first, first + count)):
                data = simulate(**isolate(inputs)) if inputs else simulate()
                data_sets.append(copy_data(data))  # The function may fill one array every time.
        return data_sets


@dataclass
class _WholeBatch(Batch):
    replications: range
    notes: tuple[Note, ...]
    seconds: float
    data_sets: list[Any]

    def copy_arguments(self, replication: int, q: int | None, is_last_use: bool) -> Sequence[Any]:
        data = self.data_sets[replication - self.replications.start]
        return (data if is_last_use else copy_data(data),)

    def list_data_sets(self, count: int) -> list[Any]:
        return self.data_sets[:count]

    def hash(self) -> Array:
        return hash_data_sets(self.data_sets)
