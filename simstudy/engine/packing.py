"""Pack the units of a run for other processes, and unpack them there."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import CodeType
from typing import Any

import cloudpickle

from simstudy.common.errors import USER_ERRORS, InputError, RunError
from simstudy.common.functions import is_users_module
from simstudy.design.units import Unit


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
    try:
        units: Sequence[Unit] = cloudpickle.loads(packed)
    except USER_ERRORS as error:
        raise CannotUnpack(
            f"a worker cannot load the study: {type(error).__name__}: {error}. Install that "
            "module where the workers run, or put its folder on their PYTHONPATH."
        ) from None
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
    """Keeps the file names of functions, which cloudpickle drops but tracebacks need."""

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, CodeType):
            return _rebuild_code, (*self.dispatch_table[CodeType](value), value.co_filename)
        return super().reducer_override(value)


def _rebuild_code(constructor: Any, arguments: tuple[object, ...], file: str) -> CodeType:
    code: CodeType = constructor(*arguments)
    return code.replace(co_filename=file)


def _pickle(units: Sequence[Unit]) -> bytes:
    file = io.BytesIO()
    _Pickler(file).dump(units)
    return file.getvalue()
