"""The keys of cells as the dimensions of a table or a figure."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from simstudy.errors import InputError
from simstudy.results.cells import Cell
from simstudy.results.results import resolve
from simstudy.text import label

_NOT_QUANTITIES = ("model", "run", "seed", "term", "estimator", "measure")


def varying(cells: Sequence[Cell]) -> list[str]:
    return [key for key in cells[0].key if len({cell.key[key] for cell in cells}) > 1]


def shared(cells: Sequence[Cell]) -> dict[str, Any]:
    """The keys that all cells have alike."""
    changing = varying(cells)
    return {key: value for key, value in cells[0].key.items() if key not in changing}


def estimators(cells: Iterable[Cell]) -> list[str]:
    return list(dict.fromkeys(name for cell in cells for name in cell.estimators))


def numbers(key: str, values: Iterable[Any]) -> dict[Any, float] | None:
    """The number that each value stands for; None if they are categories."""
    distinct = list(dict.fromkeys(values))
    if key in _NOT_QUANTITIES or any(isinstance(value, bool) for value in distinct):
        return None
    try:
        found = {value: float(value) for value in distinct}
    except ValueError:
        return None
    finite = all(abs(number) < float("inf") for number in found.values())
    return found if finite and len(set(found.values())) == len(found) else None


def levels(key: str, values: Iterable[Any]) -> list[Any]:
    """Numbers in ascending order, and categories as they first come."""
    distinct = list(dict.fromkeys(values))
    quantities = numbers(key, (value for value in distinct if label(value)))
    return (
        sorted(distinct, key=lambda x: quantities.get(x, -float("inf"))) if quantities else distinct
    )


def combinations(keys: Sequence[str], places: Sequence[Mapping[str, Any]]) -> list[tuple[Any, ...]]:
    """Those that occur, in order, the last key changing fastest."""
    ranks = [
        {value: rank for rank, value in enumerate(levels(key, (place[key] for place in places)))}
        for key in keys
    ]
    found = {tuple(place[key] for key in keys) for place in places}
    return sorted(found, key=lambda own: [rank[x] for rank, x in zip(ranks, own, strict=True)])


def determined(key: str, others: Sequence[str], cells: Sequence[Cell]) -> bool:
    """Whether the others fix its value, as a model fixes q."""
    given = [name for name in others if name in cells[0].key]
    seen: dict[tuple[Any, ...], Any] = {}
    return all(
        seen.setdefault(tuple(cell.key[name] for name in given), cell.key[key]) == cell.key[key]
        for cell in cells
    )


def placed(known: Sequence[str], **chosen: Any) -> list[list[str]]:
    """The keys that each argument names, by their full names. No key may stand twice."""
    found: list[list[str]] = []
    for argument, given in chosen.items():
        names = [] if given is None else given if isinstance(given, list | tuple) else [given]
        found.append([])
        for name in names:
            if (key := resolve(argument, name, known)) in (x for own in found for x in own):
                raise InputError(f"{argument}: {name} is placed twice. Give each key one place.")
            found[-1].append(key)
    return found
