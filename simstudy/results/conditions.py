"""Find a simple condition such as `n ≤ 20 and rho = 0.9` that describes some cells."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from simstudy.common.text import format_label, shorten_key
from simstudy.results import dimensions
from simstudy.results.cells import Cell

_MAX_TERMS = 3
_MAX_LISTED_LEVELS = 3
# At least this share of the cells that meet a condition must be ones that it is to describe.
_MIN_PRECISION = 2 / 3


class Condition(NamedTuple):
    text: str
    cells: frozenset[Cell]
    """The cells that meet it."""


def find_condition(chosen: Sequence[Cell], cells: Sequence[Cell]) -> Condition | None:
    """Return a condition that all the chosen cells meet, and as few of the others as possible.

    Of equally good conditions, the one with the fewest terms is taken. None means that no simple
    condition sets the chosen cells apart.
    """
    enclosures = [_enclose(key, chosen, cells) for key in dimensions.list_factors(cells)]
    terms = [term for term in enclosures if term is not None]
    candidates = [
        _join(selection)
        for count in range(1, _MAX_TERMS + 1)
        for selection in combinations(terms, count)
    ]
    best = min(candidates, key=lambda condition: len(condition.cells), default=None)
    return best if best and len(chosen) >= _MIN_PRECISION * len(best.cells) else None


def _join(terms: Sequence[Condition]) -> Condition:
    text = " and ".join(term.text for term in terms)
    return Condition(text, frozenset.intersection(*(term.cells for term in terms)))


def _enclose(key: str, chosen: Sequence[Cell], cells: Sequence[Cell]) -> Condition | None:
    """Return the narrowest condition on one key that all the chosen cells meet, if it is simple."""
    levels, inside = dimensions.list_levels(key, cells), dimensions.list_levels(key, chosen)
    is_numeric = dimensions.convert_to_numbers(key, levels) is not None
    if is_numeric:
        inside = levels[levels.index(inside[0]) : levels.index(inside[-1]) + 1]
    allowed = set(inside)
    outside = [level for level in levels if level not in allowed]
    if not outside:
        return None

    name, names = shorten_key(key), [format_label(level) or "(none)" for level in inside]
    if len(inside) == 1:
        text = f"{name} = {names[0]}"
    elif is_numeric and inside[0] == levels[0]:
        text = f"{name} ≤ {names[-1]}"
    elif is_numeric and inside[-1] == levels[-1]:
        text = f"{name} ≥ {names[0]}"
    elif is_numeric:
        text = f"{names[0]} ≤ {name} ≤ {names[-1]}"
    elif len(outside) == 1:
        text = f"{name} ≠ {format_label(outside[0]) or '(none)'}"
    elif len(inside) <= _MAX_LISTED_LEVELS:
        text = f"{name} ∈ {{{', '.join(names)}}}"
    else:
        return None
    return Condition(text, frozenset(cell for cell in cells if cell.key[key] in allowed))
