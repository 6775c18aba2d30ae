"""The keys of a study's cells, seen as the dimensions of a table or a figure.

A key is a column that names a cell, such as `model`, `n` or a factor of the grid. Its distinct
values are its levels. To lay out results we need to know which keys vary, in what order their
levels go, and whether one key is already fixed by others.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from simstudy.common.errors import InputError
from simstudy.common.text import format_label
from simstudy.results.cells import Cell
from simstudy.results.frames import resolve_column

# The value is blank in a cell that lacks the key.
KeyValue: TypeAlias = str | int | float | bool
# The value of each of several keys, by name.
Coordinates: TypeAlias = Mapping[str, KeyValue]
# The values of several keys, in an order that the caller knows.
Combination: TypeAlias = tuple[KeyValue, ...]
# An argument that takes one name, several, or none.
OneOrMore: TypeAlias = str | Sequence[str] | None

# These keys are categories even when their values look like numbers.
_ALWAYS_CATEGORICAL = ("model", "run", "seed", "term", "estimator", "measure")


def list_estimators(cells: Iterable[Cell]) -> list[str]:
    """Return the estimators of these cells, in order of first appearance."""
    return list(dict.fromkeys(estimator for cell in cells for estimator in cell.estimators))


def count_levels(key: str, cells: Sequence[Cell]) -> int:
    return len({cell.key[key] for cell in cells})


def find_varying_keys(cells: Sequence[Cell]) -> list[str]:
    return [key for key in cells[0].key if count_levels(key, cells) > 1]


def list_factors(cells: Sequence[Cell]) -> list[str]:
    """Return the keys that vary, without q if each model just has its own number of controls."""
    keys = find_varying_keys(cells)
    if "q" in keys and is_determined("q", ["model"], cells):
        keys.remove("q")
    return keys


def find_constant_keys(cells: Sequence[Cell]) -> dict[str, KeyValue]:
    """Return the keys that have one value in all cells, with that value."""
    varying = find_varying_keys(cells)
    return {key: value for key, value in cells[0].key.items() if key not in varying}


def get_combination(keys: Sequence[str], coordinates: Coordinates) -> Combination:
    return tuple(coordinates[key] for key in keys)


def is_determined(key: str, by: Sequence[str], cells: Sequence[Cell]) -> bool:
    """Return whether the other keys in `by` fix the value of `key`, as a model fixes q."""
    others = [other for other in by if other != key and other in cells[0].key]
    without_key = {get_combination(others, cell.key) for cell in cells}
    with_key = {get_combination([*others, key], cell.key) for cell in cells}
    return len(with_key) == len(without_key)


def convert_to_numbers(key: str, values: Iterable[KeyValue]) -> dict[KeyValue, float] | None:
    """Return the number that each value stands for, or None if the values are categories."""
    levels = list(dict.fromkeys(values))
    if key in _ALWAYS_CATEGORICAL or any(isinstance(level, bool) for level in levels):
        return None
    try:
        numbers = {level: float(level) for level in levels}
    except ValueError:
        return None
    all_finite = all(math.isfinite(number) for number in numbers.values())
    all_distinct = len(set(numbers.values())) == len(numbers)
    return numbers if all_finite and all_distinct else None


def order_levels(key: str, values: Iterable[KeyValue]) -> list[KeyValue]:
    """Return the distinct values: numbers ascending, and categories as they first appear."""
    levels = list(dict.fromkeys(values))
    numbers = convert_to_numbers(key, [level for level in levels if format_label(level)])
    if not numbers:
        return levels
    # A blank has no number, and goes first.
    return sorted(levels, key=lambda level: numbers.get(level, -math.inf))


def list_levels(key: str, cells: Sequence[Cell]) -> list[KeyValue]:
    """Return the levels that a key takes in these cells, in order."""
    return order_levels(key, [cell.key[key] for cell in cells])


def resolve_placement(known: Sequence[str], **arguments: OneOrMore) -> dict[str, list[str]]:
    """Return the full names of the keys that each argument, such as `rows`, asks for.

    An unknown key is an error, and so is a key that is asked for twice.
    """
    placement: dict[str, list[str]] = {}
    placed: set[str] = set()
    for argument, given in arguments.items():
        placement[argument] = []
        if given is None:
            continue
        for name in given if isinstance(given, list | tuple) else [given]:
            key = resolve_column(argument, name, known)
            if key in placed:
                raise InputError(f"{argument}: {name} is placed twice. Give each key one place.")
            placed.add(key)
            placement[argument].append(key)
    return placement
