"""What must be equal for two results to be of the same thing: parameters, and users' source."""

import ast
import hashlib
import inspect
import json
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.plugins import Plugin, arguments, describe, plain

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def identity(plugin: Plugin) -> dict[str, Any]:
    """Its parameters but for `cost`, which changes no estimate, and a digest of its user's code."""
    found = {key: _exact(x) for key, x in describe(plugin).items() if key != "cost"}
    wrapped = getattr(plugin, "_function", None)  # its argument may be no more than a name
    if code := list(_code([*type(plugin).__mro__, wrapped, arguments(plugin)], set())):
        found["source"] = digest(code)
    return found


def _exact(value: Any) -> Any:
    """1 and 1.0 are the same parameter, and NaN equals itself."""
    if isinstance(value, dict):
        return {key: _exact(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_exact(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return repr(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def is_users(module: ModuleType | None) -> bool:
    """Whether the module is a file of the user's own, rather than ours or an installed one."""
    file = getattr(module, "__file__", None)
    if (
        not file
        or not file.endswith(".py")
        or f"{getattr(module, '__name__', '')}."[:9] == "simstudy."
    ):
        return False
    path = Path(file)
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _LIBRARIES))


def _code(thing: Any, seen: set[Any]) -> Iterator[Any]:
    if isinstance(thing, Mapping | list | tuple):
        for item in thing.values() if isinstance(thing, Mapping) else thing:
            yield from _code(item, seen)
    elif isinstance(thing, partial):
        yield plain([thing.args, thing.keywords])
        yield from _code([thing.func, thing.args, thing.keywords], seen)
    elif inspect.ismethod(thing):
        yield from _code([thing.__func__, type(thing.__self__)], seen)
        yield plain(getattr(thing.__self__, "__dict__", {}))
    elif inspect.isclass(thing) or inspect.isfunction(thing):
        if thing not in seen and not thing.__module__.startswith(("simstudy.", "abc", "builtins")):
            seen.add(thing)
            yield from _definition(thing, seen)
    elif hasattr(thing, "__wrapped__"):
        yield from _code(thing.__wrapped__, seen)
    elif callable(thing):
        yield from _code(type(thing), seen)
        yield plain(getattr(thing, "__dict__", {}))


def _definition(thing: Any, seen: set[Any]) -> Iterator[Any]:
    module = sys.modules.get(thing.__module__)
    in_file = getattr(module, thing.__qualname__, None) is thing and module is not None
    if in_file and module and (statements := list(_statements(module, thing.__name__, seen))):
        yield statements
    elif inspect.isclass(thing):
        members = {k: x for k, x in vars(thing).items() if _constant(x) and k[:2] != "__"}
        yield plain(members)
        yield from _code(list(filter(inspect.isfunction, vars(thing).values())), seen)
    else:
        yield from _live(thing, seen)


def _statements(module: ModuleType, name: str, seen: set[Any]) -> Iterator[Any]:
    """The top-level statements that define the name or anything that those use.

    So editing a helper or a constant counts as a change, and adding an unrelated function or a
    comment does not.
    """
    try:
        body = ast.parse(Path(module.__file__ or "").read_bytes()).body
    except (AttributeError, OSError, SyntaxError, ValueError):
        return
    wanted, done = [name], set()
    while wanted:
        if (name := wanted.pop()) in done:
            continue
        done.add(name)
        defining = [statement for statement in body if name in _defines(statement)]
        for statement in defining:
            yield ast.unparse(statement)
            wanted += [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
        if not defining:  # imported: follow it if it is the user's too
            value = getattr(module, name, None)
            if inspect.ismodule(value) and is_users(value):
                yield ast.unparse(ast.parse(Path(value.__file__ or "").read_bytes()))
            elif is_users(sys.modules.get(getattr(value, "__module__", None) or "")):
                yield from _code(value, seen)
            elif _constant(value):
                yield plain(value)


def _defines(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return set()
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return {node.id for x in targets for node in ast.walk(x) if isinstance(node, ast.Name)}


def _live(function: FunctionType, seen: set[Any]) -> Iterator[Any]:
    """A lambda, closure or notebook function: its code, and the constants and helpers it sees."""
    codes = list(_nested(function.__code__))
    for code in codes:
        constants = [x for x in code.co_consts if not isinstance(x, CodeType)]
        yield [code.co_code.hex(), code.co_names, plain(constants)]
    yield plain([function.__defaults__, function.__kwdefaults__])
    visible = [function.__globals__.get(name) for code in codes for name in code.co_names]
    for value in [*visible, *inspect.getclosurevars(function).nonlocals.values()]:
        if _constant(value):
            yield plain(value)
        elif getattr(value, "__module__", None) == function.__module__:
            yield from _code(value, seen)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constant(value: Any) -> bool:
    return isinstance(value, str | int | float | tuple | np.ndarray | np.generic)
