"""The interface between a model and the rest of simstudy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np

from simstudy.calling.bind import BoundFunction, Steps, list_needed, read_open_parameters
from simstudy.common import activity, checks
from simstudy.common.activity import FatalCalls, Site
from simstudy.common.arrays import Array
from simstudy.common.errors import USER_ERRORS, InputError, RunError
from simstudy.common.functions import Arguments, evaluate_setting, find_function
from simstudy.common.notes import Note, NoteLog, WarningPolicy, format_user_traceback
from simstudy.common.plugins import read_arguments
from simstudy.common.streams import Stream
from simstudy.common.text import describe_keys
from simstudy.estimators.apply import Outcome
from simstudy.estimators.base import Estimator, Setting
from simstudy.measures.model_checks import MeanCheck
from simstudy.models.wrapper import FunctionWrapper

Truths: TypeAlias = Mapping[str | None, float | None]
"""The true value of each term, or None where it is unknown. A lone, unnamed term is called None."""

_NO_MEANS = MeanCheck()
_DEFAULT_POLICY = WarningPolicy()
_DATA_SETS_IN_A_FRAME = 1024
_VALUES_IN_A_FRAME = 1_440_000


@dataclass(frozen=True)
class Scenario:
    """Which model is sampled, and with what settings."""

    name: str
    factors: Arguments
    """The values of the factors that reach the model, or the steps that it needs."""
    n: int | None
    level: float
    null_value: float
    seed: int

    @property
    def title(self) -> str:
        return describe_keys({"model": self.name, **self.factors, "n": self.n})

    @property
    def stream_key(self) -> tuple[int, str, int | None]:
        """The start of its streams' keys. The factors are left out, so scenarios share streams."""
        return self.seed, self.name, self.n

    def stream(self, *purpose: str | int) -> Stream:
        return Stream(*self.stream_key, *purpose)


class Batch(ABC):
    """Consecutive data sets that are in memory together."""

    replications: range
    notes: tuple[Note, ...]
    """The warnings that the model gave."""
    seconds: float
    """The time that drawing them took."""

    @abstractmethod
    def copy_arguments(self, replication: int, q: int | None, is_last_use: bool) -> Sequence[Any]:
        """Return one data set as the first arguments of a function, which may change them."""

    def copy_data_set(self, replication: int, q: int | None) -> Any:
        """Return one data set as one object, which a function gets if it names `data`."""
        arguments = self.copy_arguments(replication, q, is_last_use=False)
        return arguments[0] if len(arguments) == 1 else arguments

    @abstractmethod
    def list_data_sets(self, count: int) -> list[Any]:
        """Return the first data sets as the model drew them, without copying them."""

    @abstractmethod
    def hash(self) -> Array:
        """Return hashes of the data, in which repeats can be found."""

    def check_means(self) -> MeanCheck:
        """Compare the sample means with those that the model declares."""
        return _NO_MEANS

    def apply(
        self, site: Site, estimator: Estimator, q: int | None, fatal_calls: FatalCalls
    ) -> Outcome:
        """Apply a vectorised estimator to all the data sets, but make none of the fatal calls."""
        raise NotImplementedError


class Sampler(ABC):
    """A model in one scenario. Making one checks the model, before any work is done."""

    data_arguments: ClassVar[tuple[str, ...]]
    """The arguments in which a function estimator receives a data set."""
    takes_vectorised: ClassVar[bool]
    """Whether vectorised estimators, such as the packaged ones, can be applied to its data."""

    block: int
    """The number of data sets that are drawn from one random stream."""
    frame: int
    """The number of data sets that are reduced to a record together: one block, or several."""
    truths: Truths
    truth_function: BoundFunction | None = None
    """The truth's function, if it names `data` or a step. `truths` is then unknown."""
    draws_one_at_a_time = True
    """Whether a block's data sets are drawn one after another, so that a part costs less."""
    is_packaged = False
    """Whether it runs no code of the user's."""
    order: tuple[int, ...] = ()
    """The positions of the controls, in the order in which a growing q takes them."""

    def __init__(
        self, model: Any, scenario: Scenario, order: str | tuple[int, ...], steps: Steps
    ) -> None:
        self.model, self.scenario = model, scenario
        self.key = f"models.{scenario.name}"
        self.inputs: dict[str, BoundFunction] = {}
        """The steps that the model's function names."""
        if isinstance(model, FunctionWrapper):
            self._bind_steps(model, steps)
        if model.cost is not None:
            checks.non_negative(f"{self.key}.cost", model.cost)

    def _bind_steps(self, model: FunctionWrapper, steps: Steps) -> None:
        for name in read_open_parameters(model.function, after=1):
            if name in steps and name not in model.params:
                self.inputs[name] = steps.bind_step(
                    name, self.known_values, self.scenario.stream_key
                )
                if self.inputs[name].is_per_data_set:
                    raise InputError(
                        f"{self.key}: its function names the step {name}, which depends on `data`, "
                        "and so on the model itself. Break that cycle."
                    )
        for name in model.missing_parameters():
            if name not in self._given_by_study() and name not in self.inputs:
                raise InputError(
                    f"{self.key}.params: they do not fit the function, whose parameter {name!r} "
                    "has no value. Give it in params or in the grid, or make it a step."
                )

    def _resolve_truth(self, truth: Any, steps: Steps) -> None:
        """Set `truths`, and `truth_function` if the truth cannot be known before the run."""
        key = f"{self.key}.truth"
        function = find_function(key, truth)
        names = read_open_parameters(function).keys() - self.parameters.keys() if function else ()
        if function and any(name == "data" or name in steps for name in names):
            self.truth_function = steps.bind(
                key, function, self.known_values, ("data",), self.scenario.stream_key
            )
            truth = None
        self.truths = self._read_truths(evaluate_setting(key, truth, self.known_values))

    @property
    def known_values(self) -> Arguments:
        """The values that a step, a truth or a score may ask for by name."""
        size = {} if self.scenario.n is None else {"n": self.scenario.n}
        return {"level": self.scenario.level, **self.parameters, **self.scenario.factors, **size}

    def compute_inputs(self, policy: WarningPolicy = _DEFAULT_POLICY) -> Arguments:
        """Return the values of the steps that the model names. They must not be changed."""
        return {
            name: step.compute_once(self.scenario.title, policy).value
            for name, step in self.inputs.items()
        }

    def list_input_notes(self, policy: WarningPolicy) -> tuple[Note, ...]:
        """Return the warnings that those steps gave."""
        return tuple(
            note._replace(message=f"in step {step.name}: {note.message}")
            for step in list_needed(self.inputs.values())
            for note in step.compute_once(self.scenario.title, policy).notes
        )

    def _given_by_study(self) -> Arguments:
        return {}

    @property
    def parameters(self) -> Arguments:
        """The model's parameters, which other functions may ask for by name."""
        if isinstance(self.model, FunctionWrapper):
            # A step replaces the default of the parameter that names it.
            return {k: x for k, x in self.model.parameters().items() if k not in self.inputs}
        return read_arguments(self.model)

    @property
    def has_open_terms(self) -> bool:
        """Whether the estimators decide which terms there are, because no truth names them."""
        return False

    @property
    def declared_means(self) -> Array:
        """The means of the response and the controls, in the model's order. NaN is unknown."""
        return np.empty(0)

    @property
    def declared_cost(self) -> float | None:
        """The seconds per data set to charge in place of the measured time."""
        return None if self.model.cost is None else float(self.model.cost)

    def list_q(self, asked: Sequence[int | str]) -> list[int | None]:
        """Return the numbers of controls that a study's `q` stands for."""
        return [None]

    def describe_cell(self, q: int | None) -> Setting | None:
        """Return what theory knows of a cell, if the model is one that theory speaks of."""
        return None

    @abstractmethod
    def find_obstacle(self, estimator: Estimator, q: int | None) -> str | None:
        """Return why an estimator cannot be applied with q controls, or None if it can."""

    @abstractmethod
    def draw(self, replications: range, m: int, policy: WarningPolicy) -> Iterator[Batch]:
        """Draw these macroreplications of a run of `m`. They lie within one frame."""

    @abstractmethod
    def draw_data_sets(self, block: int, count: int, rng: np.random.Generator) -> list[Any]:
        """Draw the first data sets of a block, as `Batch.list_data_sets` gives them."""

    def _open_streams(self, replications: range) -> list[tuple[int, Stream, np.random.Generator]]:
        """Return the number, the stream and a generator of each block that these lie in.

        They are made in one go, because making each between calls of a user's function is slower.
        """
        blocks = range(replications.start // self.block, math.ceil(replications.stop / self.block))
        streams = {block: self.scenario.stream(block) for block in blocks}
        return [(block, stream, stream.generator()) for block, stream in streams.items()]

    def _choose_frame_size(self, values_in_a_data_set: int) -> int:
        """Return the size of a frame. The merge tree needs it to hold a power of two of blocks."""
        fitting = (
            min(_DATA_SETS_IN_A_FRAME, _VALUES_IN_A_FRAME // values_in_a_data_set) // self.block
        )
        largest_power_of_two = 1 << max(0, fitting.bit_length() - 1)
        return self.block * largest_power_of_two

    def _read_truths(self, truth: Any) -> Truths:
        def check(key: str, value: object) -> float | None:
            return None if value is None else checks.number(key, value)

        if not hasattr(truth, "items"):
            return {None: check(f"{self.key}.truth", truth)}
        truths: Truths = {
            str(term): check(f"{self.key}.truth.{term}", x) for term, x in truth.items()
        }
        if not truths or "" in truths:
            raise InputError(
                f"{self.key}.truth: got {truth!r}. Name each term, as in {{'x': 0.5}}."
            )
        return truths

    @cached_property
    def _site(self) -> bytes:
        return activity.Site(activity.MODEL, self.scenario.name).encode()

    @contextmanager
    def _calling_model(self, block: int) -> Iterator[None]:
        """Show that the model is running. An exception in it stops the run with the details."""
        activity.board.enter(self._site)
        activity.board.begin_call(block * self.block)
        try:
            yield
            activity.board.leave()
        except RunError as error:
            raise RunError(f"model {self.scenario.title}: {error}") from None
        except USER_ERRORS as error:
            first = block * self.block
            raise RunError(
                f"model {self.scenario.title} raised an error in macroreplications {first} to "
                f"{first + self.block - 1}:\n{format_user_traceback(error).rstrip()}"
            ) from None


def take_model_notes(log: NoteLog) -> tuple[Note, ...]:
    return tuple(note._replace(message=f"in the model: {note.message}") for note in log.notes_for())
