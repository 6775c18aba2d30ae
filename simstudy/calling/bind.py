"""Steps: named functions whose values other functions ask for, as tests ask for pytest's fixtures.

A step that depends on `data`, directly or through another step, runs once per data set. Any other
runs once per scenario. Before a run, each step, truth and score becomes a `BoundFunction`, which
knows where each of its arguments comes from. So a name that nothing provides is found at once.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from time import perf_counter
from typing import Any

from simstudy.common import activity
from simstudy.common.activity import Site
from simstudy.common.errors import USER_ERRORS, InputError, RunError, suggest
from simstudy.common.functions import (
    REQUIRED,
    Arguments,
    UserFunction,
    copy_if_possible,
    isolate,
    read_bound_arguments,
    read_parameters,
)
from simstudy.common.notes import Note, NoteLog, WarningPolicy, format_user_traceback
from simstudy.common.plain_values import digest, identify
from simstudy.common.streams import Stream, borrow_global_generators

RESERVED_NAMES = ("data", "rng", "n", "level", "result", "truth")


@dataclass(frozen=True)
class ScenarioValue:
    """What came of a step that runs once per scenario."""

    value: Any
    seconds: float
    notes: tuple[Note, ...]


@dataclass(eq=False)
class BoundFunction:
    """A step, a truth or a score, with the source of each of its arguments."""

    name: str
    function: UserFunction
    constants: Arguments
    """The factors and other values that are the same for every data set."""
    inputs: Mapping[str, "BoundFunction"]
    """The steps that it names."""
    supplied: tuple[str, ...]
    """The names, such as `data` and `rng`, whose values its caller gives."""
    stream_key: tuple[str | int | None, ...]
    _computed: ScenarioValue | None = field(default=None, repr=False)

    @cached_property
    def is_per_data_set(self) -> bool:
        return "data" in self.supplied or any(step.is_per_data_set for step in self.inputs.values())

    @cached_property
    def variant(self) -> str:
        """A digest of its factors and those of its steps, which tells its bindings apart."""
        return digest(identify(self.constants), [step.variant for step in self.inputs.values()])

    def compute_once(self, title: str, policy: WarningPolicy) -> ScenarioValue:
        """Return the value of a step that runs once per scenario. An exception stops the run."""
        if self._computed is None:
            arguments = {name: isolate(value) for name, value in self.constants.items()}
            for name, step in self.inputs.items():
                arguments[name] = isolate(step.compute_once(title, policy).value)
            stream, log, began = Stream(*self.stream_key), NoteLog(), perf_counter()
            if "rng" in self.supplied:
                arguments["rng"] = stream.generator()
            activity.board.enter(Site(activity.SCENARIO_STEP, self.name).encode())
            activity.board.begin_call(0)
            try:
                with borrow_global_generators(stream), log.record_warnings(policy):
                    # It is copied, because the step may reuse the object for the next scenario.
                    value = copy_if_possible(self.function(**arguments))
            except USER_ERRORS as error:
                trace = format_user_traceback(error).rstrip()
                raise RunError(f"step {self.name} raised an error for {title}:\n{trace}") from None
            activity.board.leave()
            self._computed = ScenarioValue(value, perf_counter() - began, log.notes_for())
        return self._computed

    def __getstate__(self) -> dict[str, Any]:
        """A worker computes the value itself, since it may be large or impossible to send."""
        return vars(self) | {"_computed": None}


def list_needed(functions: Iterable[BoundFunction]) -> list[BoundFunction]:
    """Return these steps and all that they need, each after its inputs."""
    needed: dict[BoundFunction, None] = {}
    for function in functions:
        needed.update(dict.fromkeys([*list_needed(function.inputs.values()), function]))
    return list(needed)


def read_open_parameters(function: UserFunction, after: int = 0) -> dict[str, Any]:
    """Return the defaults of the parameters that the user has not bound."""
    bound = read_bound_arguments(function)
    return {name: x for name, x in read_parameters(function, after).items() if name not in bound}


class Steps:
    """The steps of a study. Making it checks that they form no cycle."""

    def __init__(self, functions: Mapping[str, UserFunction]) -> None:
        self.functions = functions
        self.parameters = {name: read_open_parameters(each) for name, each in functions.items()}
        self._bound_steps: dict[str, BoundFunction] = {}
        needs = {name: functions.keys() & names for name, names in self.parameters.items()}
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            cycle = " needs ".join(reversed(error.args[1]))
            raise InputError(
                f"steps: they form a cycle: {cycle}. Remove one of those names."
            ) from None

    def __contains__(self, name: object) -> bool:
        return name in self.functions

    def list_reached(self, names: Iterable[str]) -> Iterator[str]:
        """Yield the steps among these names, and every step that those need."""
        for name in names:
            if name in self.functions:
                yield name
                yield from self.list_reached(self.parameters[name])

    def list_settable(self, names: Iterable[str]) -> Iterator[tuple[str, Any]]:
        """Yield each parameter that a factor could set in the steps reached, with its default."""
        for step in dict.fromkeys(self.list_reached(names)):
            for name, default in self.parameters[step].items():
                if name not in self.functions and name not in ("data", "rng"):
                    yield name, default

    def bind_step(
        self, name: str, known: Arguments, stream_key: Sequence[str | int | None]
    ) -> BoundFunction:
        """Bind a step. Equal bindings give one object, so that its value is computed only once."""
        bound = self.bind(f"steps.{name}", self.functions[name], known, ("data", "rng"), stream_key)
        inputs = [id(step) for step in bound.inputs.values()]
        # The factors of equal scenarios are equal, and a model's large parameters are one object.
        constants = {
            key: x if isinstance(x, str | int | float) else id(x)
            for key, x in bound.constants.items()
        }
        return self._bound_steps.setdefault(repr([bound.stream_key, constants, inputs]), bound)

    def bind(
        self,
        key: str,
        function: UserFunction,
        known: Arguments,
        suppliable: Collection[str],
        stream_key: Sequence[str | int | None],
    ) -> BoundFunction:
        """Find the source of each of a function's arguments.

        `key` is where the user gave it: "steps.NAME", "scores.NAME" or "models.NAME.truth".
        """
        constants, inputs, supplied = {}, {}, []
        for name, default in read_open_parameters(function).items():
            if name in suppliable:
                supplied.append(name)
            elif name in self.functions:
                inputs[name] = self.bind_step(name, known, stream_key)
            elif name in known:
                constants[name] = known[name]
            elif default is REQUIRED:
                raise InputError(
                    f"{key}: its function names {name!r}, which is no step, factor or parameter of "
                    f"the model. {suggest(name, [*suppliable, *self.functions, *known])}"
                )
        name = "truth" if key.startswith("models.") else key.partition(".")[2]
        return BoundFunction(
            name, function, constants, inputs, tuple(supplied), (*stream_key, "step", name)
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_bound_steps": {}}
