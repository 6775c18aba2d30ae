"""Pack the units of a run for other processes, and unpack them there.

cloudpickle sends a function with the global variables that its code names. A function can reach
others too, as a formula such as "y ~ np.log(x)" does. So the units are followed by those variables.
"""

import io
import pickle
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CodeType, FunctionType
from typing import Any

import cloudpickle

from simstudy.common.errors import USER_ERRORS, InputError, RunError
from simstudy.common.functions import is_users_file, is_users_module
from simstudy.design.units import Unit
from simstudy.resume.source import list_nested_code


class CannotUnpack(RunError):
    """A worker could not load the units."""


def pack_units(units: Sequence[Unit], modules_by_value: bool = True) -> bytes:
    """Pickle the units, with the user's own modules as they are in this process.

    A worker that imported those modules would miss what a script has set in them, and would see
    later edits to their files. A module that cannot be pickled has to be imported all the same.
    """
    if modules_by_value and any(unit.runs_users_code for unit in units):
        with suppress(Exception), _pickle_users_modules_by_value():
            return _pickle(units)
    try:
        return _pickle(units)
    except Exception as error:
        raise InputError(
            f"workers: a model or an estimator cannot be sent to other processes: {error}. Define "
            "it in a module of its own, or give workers=1."
        ) from error


def unpack_units(packed: bytes) -> Sequence[Unit]:
    unpickler = pickle.Unpickler(io.BytesIO(packed))
    try:
        units: Sequence[Unit] = unpickler.load()
    except USER_ERRORS as error:
        raise CannotUnpack(
            f"a worker cannot load the study: {type(error).__name__}: {error}. Install that "
            "module where the workers run, or put its folder on their PYTHONPATH."
        ) from None
    # Most functions need no further variable, so one that cannot be loaded must not stop them. It
    # does lose the variables that follow it.
    with suppress(*USER_ERRORS):
        for function, name, value in iter(unpickler.load, None):
            function.__globals__.setdefault(name, value)
    return units


@contextmanager
def _pickle_users_modules_by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if is_users_module(module) and module.__name__ == name and name not in registered
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Lists the functions that it meets, and keeps their file names, which tracebacks need."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.functions_by_value: list[FunctionType] = []

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return _rebuild_code, (*self.dispatch_table[CodeType](value), value.co_filename)
        reduced = super().reducer_override(value)
        if isinstance(value, FunctionType) and reduced is not NotImplemented:
            self.functions_by_value.append(value)
        return reduced


def _rebuild_code(constructor: Any, arguments: tuple[object, ...], file: str) -> CodeType:
    code: CodeType = constructor(*arguments)
    return code.replace(co_filename=file)


def _pickle(units: Sequence[Unit]) -> bytes:
    """Pickle the units, then each further variable with a function that sees it, then None."""
    file = io.BytesIO()
    pickler = _Pickler(file)
    pickler.dump(units)
    considered: set[tuple[int, str]] = set()
    while pickler.functions_by_value:  # The variables may hold further functions.
        function = pickler.functions_by_value.pop()
        namespace = function.__globals__
        for name in _list_reachable_names(function):
            if (id(namespace), name) not in considered and _can_pickle(namespace[name]):
                pickler.dump((function, name, namespace[name]))
            considered.add((id(namespace), name))
    pickler.dump(None)
    return file.getvalue()


def _list_reachable_names(function: FunctionType) -> list[str]:
    """Return all the variables of a user's module, but of a script only those that a text names.

    A script or a notebook may hold large results, and import much that a worker does not need.
    """
    namespace = function.__globals__
    module = namespace.get("__name__", "")
    if module != "__main__":
        is_users = is_users_file(module, namespace.get("__file__"))
        return [name for name in namespace if is_users and not name.startswith("__")]
    values: list[object] = [*(function.__defaults__ or ())]
    for code in list_nested_code(function.__code__):
        values += [*code.co_consts, *map(namespace.get, code.co_names)]
    text = " ".join(x for x in values if isinstance(x, str) and x != function.__doc__)
    return sorted(namespace.keys() & re.findall(r"[^\W\d_]\w*", text))


def _can_pickle(value: object) -> bool:
    """It must not be unpickled here, because cloudpickle would replace the methods of its class."""
    try:
        _Pickler(io.BytesIO()).dump(value)
    except Exception:
        return False
    return True
