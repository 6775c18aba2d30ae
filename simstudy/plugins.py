"""What models and estimators have in common: they are built from, and described as, config."""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from simstudy.errors import USER_ERRORS, InputError, suggest


class Plugin:
    """Remembers its constructor's arguments, which are its identity in a run folder."""

    built_with: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        self.built_with = (args, kwargs)
        return self


def arguments(plugin: Plugin) -> dict[str, Any]:
    """Every argument of the constructor by name, defaults included."""
    if type(plugin).__init__ is object.__init__:
        return {}
    args, kwargs = plugin.built_with
    bound = inspect.signature(plugin.__init__).bind(*args, **kwargs)  # type: ignore[misc]
    bound.apply_defaults()
    named = dict(bound.arguments)
    for parameter in bound.signature.parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            named.update(named.pop(parameter.name))
    return named


def describe(plugin: Plugin) -> dict[str, Any]:
    """The config entry that builds this object again."""
    return {"_target_": dotted(type(plugin)), **plain(arguments(plugin))}


def rebuilt(key: str, plugin: Plugin, changes: Mapping[str, Any]) -> Any:
    """Another of its class, with some arguments changed."""
    return _construct(key, type(plugin), {**arguments(plugin), **changes})


def dotted(thing: Any) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    module = (
        getattr(named, "__module__", None) or getattr(named, "__objclass__", type(named)).__module__
    )
    public = module.startswith("simstudy.") and named.__name__ in dir(import_module("simstudy"))
    return f"{'simstudy' if public else module}.{named.__qualname__}"


def plain(value: Any) -> Any:
    """The value in the types of JSON; a function becomes its dotted name."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=repr)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Plugin):
        return describe(value)
    if callable(value):
        return dotted(value)
    text = repr(value)
    if " at 0x" in text:  # an address would differ from one process to the next
        return {"_target_": dotted(value), **plain(getattr(value, "__dict__", {}))}
    return text


def locate(key: str, target: Any) -> Callable[..., Any]:
    """The function or class of this dotted name. Modules in the working directory count."""
    if isinstance(target, str) and all(target.rpartition(".")):
        target = _import(key, target)
    if not callable(target):
        raise InputError(f"{key}: got {target!r}. Name a function or class, such as mine.one_day.")
    found: Callable[..., Any] = target
    return found


def _import(key: str, name: str) -> Any:
    home, _, attribute = name.rpartition(".")
    if not home.startswith("simstudy") and str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    try:
        module = import_module(home)
    except USER_ERRORS as error:
        missing = isinstance(error, ModuleNotFoundError) and home.startswith(error.name or "")
        cure = f"Put {home}.py in the working directory" if missing else "Mend it"
        raise InputError(
            f"{key}: cannot import {home}: {type(error).__name__}: {error}. {cure}, or install "
            "what is missing."
        ) from error
    if not hasattr(module, attribute):
        public = [name for name in dir(module) if not name.startswith("_")]
        raise InputError(f"{key}: {home} has no {attribute!r}. {suggest(attribute, public)}")
    return getattr(module, attribute)


def instantiate(key: str, entry: Mapping[str, Any]) -> Any:
    """Call the entry's `_target_` with its other keys."""
    parameters = {name: value for name, value in entry.items() if name != "_convert_"}
    if parameters.pop("_recursive_", True):
        parameters = {name: _nested(f"{key}.{name}", value) for name, value in parameters.items()}
    target = locate(f"{key}._target_", parameters.pop("_target_"))
    if "_args_" in parameters:
        target = partial(target, *parameters.pop("_args_"))
    if parameters.pop("_partial_", False):
        return partial(target, **parameters)
    return _construct(key, target, parameters)


def _nested(key: str, value: Any) -> Any:
    """An argument that is itself an entry is built first, as Hydra does."""
    if isinstance(value, dict) and "_target_" in value:
        return instantiate(key, value)
    if isinstance(value, dict):
        return {name: _nested(f"{key}.{name}", item) for name, item in value.items()}
    return [_nested(key, item) for item in value] if isinstance(value, list) else value


def signature_of(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The parameters of a function, or of a class's constructor."""
    if inspect.isclass(target) and target.__init__ is not object.__init__:
        target = target.__init__
    try:
        return {k: x for k, x in inspect.signature(target).parameters.items() if k != "self"}
    except ValueError:  # a built-in, which may take anything
        return {"kwargs": inspect.Parameter("kwargs", inspect.Parameter.VAR_KEYWORD)}


def _construct(key: str, target: Callable[..., Any], parameters: Mapping[str, Any]) -> Any:
    known = signature_of(target)
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        for name in parameters.keys() - known.keys():
            raise InputError(f"{key}.{name}: no such parameter. {suggest(name, known)}")
    try:
        return target(**parameters)
    except InputError as error:
        raise InputError(f"{key}.{error}") from error
    except USER_ERRORS as error:
        raise InputError(
            f"{key}: cannot be built: {type(error).__name__}: {error}. Check its parameters."
        ) from error
