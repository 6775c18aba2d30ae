"""Notice changes around a user's functions: in the modules that they reach, and in their values.

Such a change may or may not alter the stored results, so it brings a warning and not a refusal.
"""

import ast
import dis
import inspect
import json
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

from simstudy.common.functions import is_users_file
from simstudy.common.plain_values import digest, identify
from simstudy.common.plugins import Plugin
from simstudy.design.units import Design
from simstudy.resume.source import list_codes, list_defined_names, list_global_names, parse_file
from simstudy.store import files

_FILE_NAME = "sources.json"
Snapshot = dict[str, list[str]]
"""The digests that each definition or value has had, by words that name it for the user."""


class _Walker:
    """Follows functions to the values and the modules that they refer to."""

    def __init__(self) -> None:
        self.snapshot: Snapshot = {}
        self._seen: set[object] = set()

    def add_object(self, thing: Any) -> None:
        if id(thing) in self._seen:
            return
        self._seen.add(id(thing))
        parts: Iterable[object] = ()
        if isinstance(thing, Plugin):
            parts = [*type(thing).__mro__, *vars(thing).values()]
        elif isinstance(thing, Mapping | list | tuple):
            items = thing.values() if isinstance(thing, Mapping) else thing
            parts = [item for item in items if callable(item) or isinstance(item, dict)]
        elif isinstance(thing, partial):
            parts = [thing.func, thing.keywords]
        elif inspect.isfunction(thing) or inspect.isclass(thing):
            if thing.__module__ == "__main__" or self.add_module(thing.__module__):
                parts = vars(thing).values() if inspect.isclass(thing) else self._follow(thing)
        elif callable(thing):
            parts = [
                getattr(thing, name, None) for name in ("__wrapped__", "__func__", "__class__")
            ]
        for part in list(parts):
            self.add_object(part)

    def _follow(self, function: Any) -> Iterator[object]:
        """Record the values that a function refers to, and yield them."""
        codes, space = list(list_codes(function.__code__)), function.__globals__
        for instruction in (each for code in codes for each in dis.get_instructions(code)):
            if instruction.opname == "IMPORT_NAME":
                self.add_module(instruction.argval)
        named = {
            name: space[name] for name in list_global_names(function.__code__) if name in space
        }
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # The cell may be empty.
                named[f"{name} in {function.__qualname__}"] = cell.cell_contents
        for name, value in list(named.items()):
            if inspect.ismodule(value) and self.add_module(value.__name__):
                attributes = vars(value).keys() & {each for code in codes for each in code.co_names}
                named |= {f"{name}.{attribute}": vars(value)[attribute] for attribute in attributes}
        for name, value in named.items():
            self.snapshot.setdefault(
                f"the value of {name} ({function.__module__})", [digest(identify(value))]
            )
            yield value

    def add_module(self, name: str) -> bool:
        """Record a module and those that it imports, if it is the user's. Tell whether it is."""
        file = _find_file(name)
        if file is None or name == "__main__":  # A script changes whenever it asks for a larger m.
            return False
        if name not in self._seen:
            self._seen.add(name)
            tree = parse_file(file)
            for statement in tree.body:
                text = digest(ast.unparse(statement))
                if not _is_irrelevant(statement):
                    defined = (
                        ", ".join(sorted(list_defined_names(statement))) or f"statement {text}"
                    )
                    key = f"{name}.{defined} in {file.name}"
                    self.snapshot[key] = [digest(self.snapshot.get(key), text)]
            for imported in _list_imports(
                tree, name if file.stem == "__init__" else name.rpartition(".")[0]
            ):
                self.add_module(imported)
        return True


def _is_irrelevant(statement: ast.stmt) -> bool:
    is_script_part = isinstance(statement, ast.If) and "__main__" in ast.unparse(statement.test)
    return is_script_part or isinstance(statement, ast.Import | ast.ImportFrom)


def _find_file(module: str) -> Path | None:
    """Return the file of one of the user's modules, without importing anything."""
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    parent = module.rpartition(".")[0]
    if file is None and (not parent or parent in sys.modules):
        with suppress(ImportError, ValueError):
            file = getattr(find_spec(module), "origin", None)
    return Path(str(file)) if is_users_file(module, file) else None


def _list_imports(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def take_snapshot(design: Design) -> Snapshot:
    walker, study = _Walker(), design.study
    for spec in (*study.models.values(), *study.all_estimators.values()):
        if spec.is_factory:
            walker.add_object(spec.target)
        else:
            walker.add_object(spec.first_built())
    for function in (*study.steps.functions.values(), *(x.function for x in study.scores.values())):
        walker.add_object(function)
    return walker.snapshot


def list_changes(
    stored: Snapshot, current: Snapshot, redone_functions: Collection[str]
) -> list[str]:
    """Name what differs. New definitions, and the functions that are being redone, do not count."""
    changes = []
    for key, digests in stored.items():
        # A definition may have been removed, but a value is only no longer referred to.
        now = current.get(key, digests if key.startswith("the value of ") else [])
        if set(digests).isdisjoint(now) and key.partition(" in ")[0] not in redone_functions:
            changes.append(key)
    return changes


def merge_snapshots(first: Snapshot, second: Snapshot) -> Snapshot:
    return {key: sorted({*first.get(key, ()), *second.get(key, ())}) for key in first | second}


def read_snapshot(folder: Path) -> Snapshot:
    """Return the folder's snapshot, which is empty if it has none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        content = json.loads((folder / _FILE_NAME).read_bytes())
        return dict(content["digests"])
    return {}


def write_snapshot(folder: Path, snapshot: Snapshot) -> None:
    if snapshot:
        files.write(folder / _FILE_NAME, json.dumps({"digests": snapshot}, indent=0))
