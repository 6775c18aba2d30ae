"""Which line of a text file or a worksheet is the header, and what stands above it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.errors import InputError
from simstudy.readers.sources import fold

Row = tuple[int, list[str]]
WITHIN = 500  # lines
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?%?\s*")


class Score(NamedTuple):
    found: int = 0  # of the wanted names
    all_text: bool = False
    numbers_below: bool = False
    width: int = 0  # if the row below fits it


def is_number(field: str) -> bool:
    return bool(_NUMBER.fullmatch(field))


def names_in(fields: Sequence[str]) -> set[str]:
    return {fold(field).lstrip("# ").strip('"') for field in fields} - {""}


def likeliest(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[Score, int]:
    """Its score and its line: the most wanted names, and then data below it."""
    names = {fold(name).lstrip("# ") for name in wanted}
    named = [len(names & names_in(fields)) for _, fields in rows]
    numeric = [any(map(is_number, fields)) for _, fields in rows]
    # A name that also stands among numbers, in unlike rows, is a value of a long table.
    among_numbers = [fields for at, (_, fields) in enumerate(rows) if named[at] and numeric[at]]
    long = len(set(map(tuple, among_numbers))) > 1 and len(set(map(len, among_numbers))) == 1
    candidates = [(Score(), 1)]
    for at, (line, fields) in enumerate(rows):
        below, numbers_below = (
            (rows[at + 1][1], numeric[at + 1]) if at + 1 < len(rows) else ([], False)
        )
        all_text = not numeric[at]
        found = named[at] * (all_text or not long)
        fits = len(below) - len(fields) in (0, 1) and len(fields) > 1
        width = fits * (1 if found else len(fields))
        candidates.append((Score(found, all_text and found > 0, numbers_below, width), line))
    score, line = max(candidates, key=lambda candidate: (candidate[0], -candidate[1]))
    own = next((fields for at, fields in rows if at == line), [])
    first = next((at for at, fields in rows if _same(fields, own)), line)  # if it is repeated
    return score, first


def _same(fields: Sequence[str], header: Sequence[str]) -> bool:
    return names_in(fields) == names_in(header) and len(fields) == len(header)


def check_above(above: Sequence[Row], header: Row, wanted: Sequence[str], name: str) -> None:
    """Titles and settings are passed over, but nothing that may be data."""
    line, fields = header
    names = {fold(name) for name in wanted}
    at = [i for i, field in enumerate(fields) if fold(field) in names]
    own_header = 0  # the width of the last row of text, under which numbers are settings
    for number, own in above:
        if own[0].startswith("#"):
            continue
        holds_numbers = len(own) >= len(fields) and any(is_number(own[i]) for i in at)
        holds_numbers &= 0 <= sum(map(bool, own)) - sum(map(bool, fields)) <= 1
        another_table = len(own) > 1 and names <= names_in(own)
        if another_table or (holds_numbers and len(own) != own_header):
            what = "a header" if another_table else "data"
            raise InputError(
                f"{name}, line {number}: this looks like {what}, "
                f"but the header seems to be line {line}. Make it one table, or give --header-line "
                "N to pass over all that is above line N."
            )
        if not any(map(is_number, own)):
            own_header = len(own) if len(own) > 1 else 0
