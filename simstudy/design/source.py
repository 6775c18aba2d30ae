"""The source of a user's function or class, with the helpers and constants that it uses."""

import ast
import inspect
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.plugins import plain

_LIBRARIES = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]


def is_users(module: ModuleType | None) -> bool:
    """Whether the module is a file of the user's own, rather than ours or an installed one."""
    file, name = getattr(module, "__file__", None), getattr(module, "__name__", "")
    if not file or not file.endswith(".py") or f"{name}.".startswith("simstudy."):
        return False
    path = Path(file)
    return "site-packages" not in path.parts and not any(map(path.is_relative_to, _LIBRARIES))


class Reader:
    """`portable` leaves out what differs between versions of Python: quoting, and byte code."""

    def __init__(self, portable: bool) -> None:
        self._portable = portable
        self._seen: set[Any] = set()

    def code(self, thing: Any) -> Iterator[Any]:
        if isinstance(thing, Mapping | list | tuple):
            for item in thing.values() if isinstance(thing, Mapping) else thing:
                yield from self.code(item)
        elif isinstance(thing, partial):
            yield plain([thing.args, thing.keywords])
            yield from self.code([thing.func, thing.args, thing.keywords])
        elif inspect.ismethod(thing):
            yield from self.code([thing.__func__, type(thing.__self__)])
            yield plain(getattr(thing.__self__, "__dict__", {}))
        elif inspect.isclass(thing) or inspect.isfunction(thing):
            ours = thing.__module__.startswith(("simstudy.", "abc", "builtins"))
            if thing not in self._seen and not ours:
                self._seen.add(thing)
                yield from self._definition(thing)
        elif hasattr(thing, "__wrapped__"):
            yield from self.code(thing.__wrapped__)
        elif callable(thing):
            yield from self.code(type(thing))
            yield plain(getattr(thing, "__dict__", {}))

    def _definition(self, thing: Any) -> Iterator[Any]:
        module = sys.modules.get(thing.__module__)
        in_file = getattr(module, thing.__qualname__, None) is thing
        if in_file and module and (statements := list(self._statements(module, thing.__name__))):
            yield statements
        elif inspect.isclass(thing):
            members = vars(thing)
            yield plain(
                {k: x for k, x in members.items() if _constant(x) and not k.startswith("__")}
            )
            yield from self.code(list(filter(inspect.isfunction, members.values())))
        else:
            yield from self._live(thing)

    def _statements(self, module: ModuleType, name: str) -> Iterator[Any]:
        """The top-level statements that define the name or anything that those use.

        So editing a helper or a constant counts as a change, and adding an unrelated function or a
        comment does not.
        """
        try:
            body = ast.parse(Path(module.__file__ or "").read_bytes()).body
        except (AttributeError, OSError, SyntaxError, ValueError):
            return
        render = _outline if self._portable else ast.unparse
        wanted, done = [name], set()
        while wanted:
            if (name := wanted.pop()) in done:
                continue
            done.add(name)
            defining = [statement for statement in body if name in _defines(statement)]
            for statement in defining:
                yield render(statement)
                wanted += [node.id for node in ast.walk(statement) if isinstance(node, ast.Name)]
            if not defining:  # imported: follow it if it is the user's too
                value = getattr(module, name, None)
                if inspect.ismodule(value) and is_users(value):
                    yield render(ast.parse(Path(value.__file__ or "").read_bytes()))
                elif is_users(sys.modules.get(getattr(value, "__module__", None) or "")):
                    yield from self.code(value)
                elif _constant(value):
                    yield plain(value)

    def _live(self, function: FunctionType) -> Iterator[Any]:
        """A lambda, closure or notebook function: its code, and the values and helpers it sees."""
        codes = list(_nested(function.__code__))
        names = [name for code in codes for name in code.co_names]
        if self._portable:
            yield (names := sorted(set(names)))
        for code in () if self._portable else codes:
            constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
            yield [code.co_code.hex(), code.co_names, plain(constants)]
        yield plain([function.__defaults__, function.__kwdefaults__])
        visible = [function.__globals__.get(name) for name in names]
        for value in [*visible, *inspect.getclosurevars(function).nonlocals.values()]:
            if _constant(value):
                yield plain(value)
            elif getattr(value, "__module__", None) == function.__module__:
                yield from self.code(value)


def _outline(node: Any) -> Any:
    """A syntax tree without the empty parts that versions of Python add or drop."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        return [part for part in map(_outline, node.values) if part != "''"]
    if isinstance(node, ast.AST):
        parts = {name: _outline(value) for name, value in ast.iter_fields(node) if value}
        return [type(node).__name__, parts]
    return list(map(_outline, node)) if isinstance(node, list) else node


def _defines(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return set()
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return {node.id for x in targets for node in ast.walk(x) if isinstance(node, ast.Name)}


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _constant(value: Any) -> bool:
    return isinstance(value, str | int | float | tuple | np.ndarray | np.generic)
