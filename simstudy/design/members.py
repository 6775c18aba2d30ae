"""The models and estimators of a study: their names, and each one at the values of its factors."""

import inspect
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from simstudy import catalog
from simstudy.checks import one_or_more
from simstudy.errors import InputError
from simstudy.estimators.base import Estimator
from simstudy.estimators.function import FunctionEstimator
from simstudy.functions import read_bound_arguments, read_parameters
from simstudy.models.base import Model
from simstudy.models.function import FunctionModel
from simstudy.models.whole import DataModel
from simstudy.models.wrapper import FunctionWrapper
from simstudy.plugins import arguments, describe, instantiate, locate, plain, rebuilt, signature_of

_KINDS: dict[str, tuple[type, ...]] = {"models": (Model, DataModel), "estimators": (Estimator,)}


class Member:
    """One entry of `models` or `estimators`: an object, or the config that builds one."""

    def __init__(self, group: str, name: str, given: Any) -> None:
        self.group, self.name, self.key = group, name, f"{group}.{name}"
        self._built: dict[str, Any] = {}
        self._parameters: dict[bool, dict[str, Any]] = {}
        if isinstance(given, Mapping):
            given = catalog.complete(group, name, given)
        elif group == "estimators" and callable(given) and not isinstance(given, type):
            given = {"_target_": "simstudy.FunctionEstimator", "function": given}
        self._target: Any
        self._entry = given if isinstance(given, dict) else None
        if self._entry is None:
            self._object = self._checked(given)
            self._target, self._arguments = type(given), arguments(given)
        else:
            self._target = locate(f"{self.key}._target_", given["_target_"])
            self._arguments = given
        wraps = inspect.isclass(self._target) and issubclass(
            self._target, (FunctionWrapper, FunctionEstimator)
        )
        self._function = self._arguments.get("function") if wraps else None

    @property
    def wraps_function(self) -> bool:
        return self._function is not None

    def fixes(self, name: str) -> bool:
        """Whether its `params` give this parameter a value."""
        bound = read_bound_arguments(locate(self.key, self._function)) if self._function else {}
        return name in bound or name in (self._arguments.get("params") or ())

    def example(self) -> Any:
        """The object at its first scenario."""
        return next(iter(self._built.values())) if self._built else self.at({})

    @cached_property
    def whole(self) -> bool:
        """Whether it is a `DataModel`."""
        if inspect.isclass(self._target):
            return issubclass(self._target, DataModel)
        return isinstance(self.at({}), DataModel)

    def _of_function(self, whole: bool) -> dict[str, Any]:
        if self._function is None:
            return {}
        first = 1 if whole or self.group == "models" else 3
        named = read_parameters(locate(f"{self.key}.function", self._function), first)
        fixed = self._arguments.get("params")
        return {k: x for k, x in named.items() if k != "rng"} | (
            dict(fixed) if isinstance(fixed, Mapping) else {}
        )

    def parameters(self, whole: bool = False) -> dict[str, Any]:
        """All that a factor can set, each with its own value or `REQUIRED`.

        `whole` is whether an estimator is applied to a `DataModel`.
        """
        if whole not in self._parameters:
            self._parameters[whole] = self._find_parameters(whole)
        return self._parameters[whole]

    def _find_parameters(self, whole: bool) -> dict[str, Any]:
        own = {
            name: self._arguments.get(name, parameter.default)
            for name, parameter in signature_of(self._target).items()
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        }
        own |= {name: value for name, value in self._arguments.items() if name != "_target_"}
        if self._function is not None:
            own = {name: value for name, value in own.items() if name not in ("function", "params")}
        return own | self._of_function(whole)

    def at(self, factors: Mapping[str, Any], whole: bool = False) -> Any:
        """The object with these of its parameters set. The same values give the same object."""
        if (key := repr(sorted(plain(factors).items()))) not in self._built:
            self._built[key] = self._build(factors, whole)
        return self._built[key]

    def _build(self, factors: Mapping[str, Any], whole: bool) -> Any:
        of_function = self._of_function(whole) if factors else {}
        changes = {name: value for name, value in factors.items() if name not in of_function}
        if params := {name: value for name, value in factors.items() if name in of_function}:
            changes["params"] = {**(self._arguments.get("params") or {}), **params}
        if self._entry is not None:
            return self._checked(instantiate(self.key, self._entry | changes))
        return rebuilt(self.key, self._object, changes) if changes else self._object

    def describe(self, built: Any) -> dict[str, Any]:
        """The config entry of an object from `at`. Nested entries stay as they were written."""
        found = describe(built)
        for key, written in (self._entry or {}).items():
            if key in found:
                found[key] = _with_entries(found[key], written)
        return found

    def _checked(self, built: Any) -> Any:
        if not isinstance(built, _KINDS[self.group]):
            kind, wrappers = "Estimator", FunctionEstimator.__name__
            if self.group == "models":
                kind, wrappers = "Model", f"{FunctionModel.__name__} or simstudy.DataModel"
            raise InputError(
                f"{self.key}: {built!r} is not a simstudy.{kind}. Subclass that, or wrap a "
                f"function in simstudy.{wrappers}; in YAML, put its keys under its name."
            )
        return built


def _with_entries(described: Any, written: Any) -> Any:
    if isinstance(written, dict) and "_target_" in written:
        return plain(written)
    if isinstance(written, dict) and isinstance(described, dict):
        return {key: _with_entries(item, written.get(key)) for key, item in described.items()}
    if isinstance(written, list) and isinstance(described, list) and len(written) == len(described):
        return list(map(_with_entries, described, written))
    return described


def members(group: str, chosen: Any) -> dict[str, Member]:
    """From a name, a function, a mapping of names to objects or entries; or a list of those."""
    entries: dict[Any, Any] = {}
    for item in one_or_more(group, None if isinstance(chosen, Mapping) and not chosen else chosen):
        for name, entry in _named(group, item):
            if not isinstance(name, str) or not name.strip():
                raise InputError(
                    f"{group}: {name!r} is not a name. Give text, in quotes if need be."
                )
            if not isinstance(item, Mapping) and entry and entries.get(name, entry) != entry:
                raise InputError(f"{group}: two are called {name}. Name them, as in {{name: it}}.")
            entries[name] = entry
    return {name: Member(group, name, entry) for name, entry in entries.items()}


def _named(group: str, item: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(item, Mapping):
        yield from item.items()
    elif isinstance(item, str):
        yield from (catalog.function_entry(group, item) or {item: {}}).items()
    else:
        named = getattr(item, "function", getattr(item, "func", item))  # a wrapper, or a partial
        name = getattr(named, "__name__", "")
        if not name.isidentifier() or isinstance(item, type):
            raise InputError(f"{group}: got {item!r}. Give names, or {{name: object}}.")
        yield name, item
