"""What models and estimators have in common: they are built from, and described as, config."""

import inspect
import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any, Self

import numpy as np

from simstudy.errors import InputError, suggest


class Plugin:
    """Remembers its constructor's arguments, which are its identity in a run folder."""

    _call: tuple[tuple[Any, ...], dict[str, Any]]

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        self = super().__new__(cls)
        self._call = (args, kwargs)
        return self


def arguments(plugin: Plugin) -> dict[str, Any]:
    """Every argument of the constructor by name, defaults included."""
    if type(plugin).__init__ is object.__init__:
        return {}
    args, kwargs = plugin._call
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


def dotted(thing: Any) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    public = named.__module__.startswith("simstudy.") and named.__name__ in dir(
        import_module("simstudy")
    )
    return f"{'simstudy' if public else named.__module__}.{named.__qualname__}"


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
    except Exception as error:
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
    parameters = dict(entry)
    target = locate(f"{key}._target_", parameters.pop("_target_"))
    known = inspect.signature(target).parameters
    if inspect.isclass(target):
        own = target.__init__ is not object.__init__
        known = inspect.signature(target.__init__ if own else lambda: None).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        for name in parameters.keys() - known.keys():
            choices = [choice for choice in known if choice != "self"]
            raise InputError(f"{key}.{name}: no such parameter. {suggest(name, choices)}")
    try:
        return target(**parameters)
    except InputError as error:
        raise InputError(f"{key}.{error}") from error
    except Exception as error:
        raise InputError(
            f"{key}: cannot be built: {type(error).__name__}: {error}. Check its parameters."
        ) from error
