"""Describe the source of a user's function or class, with the helpers and constants that it uses.

An edit to any of those changes the description. Comments, docstrings, formatting and unrelated
functions do not. It holds for one version of Python only.
"""

import ast
import dis
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from simstudy.common.functions import is_users_module
from simstudy.common.plain_values import identify, to_plain

_CONSTANT = (str, int, float, tuple, np.ndarray, np.generic)


class SourceReader:
    """With `as_format2`, it describes code as formats 1 and 2 did, to compare with their folders.

    They counted docstrings, took any name for a global one, and knew objects by their `repr`.
    """

    def __init__(self, as_format2: bool) -> None:
        self._as_format2 = as_format2
        self._describe_value = to_plain if as_format2 else identify
        self._seen: set[object] = set()

    def read(self, thing: Any) -> Iterator[object]:
        """Yield the descriptions of all the code in a value."""
        if isinstance(thing, Mapping | list | tuple):
            for item in thing.values() if isinstance(thing, Mapping) else thing:
                yield from self.read(item)
        elif isinstance(thing, partial):
            yield self._describe_value([thing.args, thing.keywords])
            yield from self.read([thing.func, thing.args, thing.keywords])
        elif inspect.ismethod(thing):
            yield from self.read([thing.__func__, type(thing.__self__)])
            yield self._describe_value(getattr(thing.__self__, "__dict__", {}))
        elif inspect.isclass(thing) or inspect.isfunction(thing):
            is_ours = (thing.__module__ or "").startswith(("simstudy.", "abc", "builtins"))
            if thing not in self._seen and not is_ours:
                self._seen.add(thing)
                yield from self._read_definition(thing)
        elif hasattr(thing, "__wrapped__"):
            yield from self.read(thing.__wrapped__)
        elif callable(thing):
            yield from self.read(type(thing))
            yield self._describe_value(getattr(thing, "__dict__", {}))

    def _read_definition(self, thing: Any) -> Iterator[object]:
        module = sys.modules.get(thing.__module__)
        is_top_level = module and getattr(module, thing.__qualname__, None) is thing
        if (
            module
            and is_top_level
            and (statements := list(self._read_file(module, thing.__name__)))
        ):
            yield statements
        elif inspect.isclass(thing):
            members = {name: x for name, x in vars(thing).items() if not name.startswith("__")}
            yield self._describe_value(
                {k: x for k, x in members.items() if isinstance(x, _CONSTANT)}
            )
            yield from self.read(list(filter(inspect.isfunction, vars(thing).values())))
        else:
            yield from self._read_compiled(thing)

    def _read_file(self, module: ModuleType, name: str) -> Iterator[object]:
        """Yield the top-level statements that define a name, or anything that they use."""
        body = self._parse(module).body
        wanted, done = [name], set()
        while body and wanted:
            if (name := wanted.pop()) in done:
                continue
            done.add(name)
            statements = [statement for statement in body if name in list_defined_names(statement)]
            for statement in statements:
                yield ast.unparse(statement)
                if self._as_format2:
                    wanted += [
                        node.id for node in ast.walk(statement) if isinstance(node, ast.Name)
                    ]
                else:
                    wanted += list_global_names(compile(ast.unparse(statement), "", "exec"))
            value = None if statements else getattr(module, name, None)  # It may be imported.
            if inspect.ismodule(value) and is_users_module(value):
                yield ast.unparse(self._parse(value))
            elif is_users_module(sys.modules.get(getattr(value, "__module__", None) or "")):
                yield from self.read(value)
            elif isinstance(value, _CONSTANT):
                yield self._describe_value(value)

    def _parse(self, module: ModuleType) -> ast.Module:
        return parse_file(Path(getattr(module, "__file__", None) or ""), self._as_format2)

    def _read_compiled(self, function: FunctionType) -> Iterator[object]:
        """Describe a lambda, a closure or a notebook's function, which no file defines by name."""
        codes = list(list_codes(function.__code__))
        names = list_global_names(function.__code__)
        for code in codes:
            if self._as_format2:
                names = [name for each in codes for name in each.co_names]
                constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
                yield [code.co_code.hex(), code.co_names, to_plain(constants)]
            else:
                yield [
                    _describe_instruction(x)
                    for x in dis.get_instructions(code)
                    if x.opname != "NOP"
                ]
        yield self._describe_value([function.__defaults__, function.__kwdefaults__])
        visible = [function.__globals__.get(name) for name in names]
        for value in [*visible, *inspect.getclosurevars(function).nonlocals.values()]:
            if isinstance(value, _CONSTANT):
                yield self._describe_value(value)
            elif getattr(value, "__module__", None) == function.__module__:
                yield from self.read(value)


def parse_file(file: Path, keep_docstrings: bool = False) -> ast.Module:
    """Return a file's syntax tree, which is empty if the file cannot be read."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return ast.Module([], [])
    for node in () if keep_docstrings else ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(
            node
        ):
            node.body = node.body[1:] or [ast.Pass()]
    return tree


def _describe_instruction(instruction: dis.Instruction) -> object:
    """Where a jump lands depends on the formatting, and nested code is described on its own."""
    is_left_out = instruction.opcode in dis.hasjrel or isinstance(instruction.argval, CodeType)
    return [instruction.opname, None if is_left_out else identify(instruction.argval)]


def list_defined_names(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    if not isinstance(statement, ast.Assign | ast.AnnAssign | ast.AugAssign):
        return set()
    targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    return {
        node.id for target in targets for node in ast.walk(target) if isinstance(node, ast.Name)
    }


def list_global_names(code: CodeType) -> list[str]:
    instructions = (x for each in list_codes(code) for x in dis.get_instructions(each))
    return [x.argval for x in instructions if x.opname in ("LOAD_GLOBAL", "LOAD_NAME")]


def list_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from list_codes(constant)
