"""Sample a `DataModel`, whose function returns one whole data set of any type."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimator
from simstudy.estimators.function import find_plain_function
from simstudy.functions import Arguments, copy_data, evaluate_setting
from simstudy.models.whole import DataModel
from simstudy.notes import Note, NoteLog, WarningPolicy
from simstudy.sampling.base import Batch, Sampler, Scenario, take_model_notes
from simstudy.sampling.fingerprints import hash_data_sets

_DEFAULT_BLOCK = 20


class WholeSampler(Sampler):
    data_arguments = ("data",)
    takes_vectorised = False
    model: DataModel

    def __init__(self, model: DataModel, scenario: Scenario, order: str | tuple[int, ...]) -> None:
        super().__init__(model, scenario, order)
        self.block = model.block or _DEFAULT_BLOCK
        self.frame = self._pool_blocks(1)
        known = {**self.parameters, **self._given_by_study()}
        self.truths = self._read_truths(evaluate_setting(f"{self.key}.truth", model.truth, known))

    def _given_by_study(self) -> Arguments:
        return {} if self.scenario.n is None else {"n": self.scenario.n}

    @property
    def has_open_terms(self) -> bool:
        return self.truths == {None: None}

    def find_obstacle(self, estimator: Estimator, q: int | None) -> str | None:
        if find_plain_function(estimator):
            return None
        return (
            "it needs rows of a response and controls, and a DataModel gives a whole data set. Use "
            "functions of that data set, or make the model a FunctionModel"
        )

    def draw(self, replications: range, m: int, policy: WarningPolicy) -> Iterator[Batch]:
        """Yield one block at a time, because a data set may be large."""
        for block in self._list_blocks(replications):
            began, log, stream = perf_counter(), NoteLog(), self.scenario.stream(block)
            log.replication = first = block * self.block
            count = min(self.block, replications.stop - first)
            stream.seed_global_generators()
            with log.record_warnings(policy):
                data_sets = self.draw_data_sets(block, count, stream.generator())
            wanted = range(max(first, replications.start), first + count)
            notes, seconds = take_model_notes(log), perf_counter() - began
            yield _WholeBatch(wanted, notes, seconds, data_sets[wanted.start - first :])

    def draw_data_sets(self, block: int, count: int, rng: np.random.Generator) -> list[Any]:
        with self._explain_errors(block):
            function, keywords = (
                self.model.function,
                {**self.model.copy_params(), **self._given_by_study()},
            )
            # Each is copied, because the function may fill the same array every time.
            return [copy_data(function(rng, **keywords)) for _ in range(count)]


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
