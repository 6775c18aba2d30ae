"""Lining up printed numbers on their decimal points.

Each number is padded with the characters that it lacks and that others in its column have. The
padding is invisible, so all numbers take the same width, and their points fall in one line.
"""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple, Self

from simstudy.tables.document import Entry
from simstudy.tables.number_format import Number

MINUS = "\N{MINUS SIGN}"
_ORDINARY_NUMBER = re.compile(r"(-?[\d,]+)((?:\.\d+)?(?:e[-+]\d+)?)")


class Padding(NamedTuple):
    """Characters for each of the three parts of a number such as "−1.25 (0.03)"."""

    whole: str = ""
    fraction: str = ""
    error: str = ""

    @classmethod
    def from_column(cls, column: Iterable[Entry]) -> Self:
        """Return the least characters that include those of every number in the column."""
        shapes = {_find_shape(entry) for entry in column if isinstance(entry, Number)}
        parts: list[Counter[str]] = [Counter(), Counter(), Counter()]
        for shape in filter(None, shapes):
            parts = [seen | Counter(text) for seen, text in zip(parts, shape, strict=True)]
        return cls(*map(_join, parts))

    def find_missing(self, entry: Number) -> "Padding | None":
        """Return what the entry lacks, or None for one that is not aligned, such as "n/a"."""
        shape = _find_shape(entry)
        if shape is None:
            return None
        pairs = zip(self, shape, strict=True)
        return Padding(*(_join(Counter(wanted) - Counter(present)) for wanted, present in pairs))


def is_aligned(entry: Number) -> bool:
    return _ORDINARY_NUMBER.fullmatch(entry.value) is not None


def use_minus_signs(number: str) -> str:
    return number.replace("-", MINUS)


def _find_shape(entry: Number) -> Padding | None:
    """Return the parts of a number with every digit as 0, since all digits are equally wide."""
    match = _ORDINARY_NUMBER.fullmatch(entry.value)
    if match is None:
        return None
    parts = (*match.groups(), entry.error)
    return Padding(*(re.sub(r"\d", "0", use_minus_signs(part)) for part in parts))


def _join(characters: Counter[str]) -> str:
    return "".join(sorted(characters.elements()))
