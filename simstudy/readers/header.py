"""Find the header row of a text file or a worksheet.

People put titles, comments and settings above their tables. So each of the first rows gets a score,
mainly for how many of the wanted names it holds, and the best one is the header.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.common.errors import InputError
from simstudy.readers.column_names import normalise_name, normalise_names
from simstudy.readers.lines import Row

MAX_LINES_SEARCHED = 500
_NUMBER = re.compile(r"\s*[-+−]?[.,]?\d[\d.,]*([eEdD][-+]?\d+)?%?\s*")


class HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores compare field by field, in this order."""

    wanted_names: int = 0
    is_all_text: bool = False
    has_numbers_below: bool = False
    width: int = 0
    """Zero unless the next row has a matching width."""


class HeaderGuess(NamedTuple):
    score: HeaderScore
    line: int


def is_number(field: str) -> bool:
    """Return whether the field looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(field))


def has_number(fields: Sequence[str]) -> bool:
    return any(map(is_number, fields))


def clean_name(field: str) -> str:
    """Normalise a field of a header, which may be commented out or quoted."""
    return normalise_name(field).lstrip("# ").strip('"')


def collect_names(fields: Sequence[str]) -> set[str]:
    return {clean_name(field) for field in fields} - {""}


def guess_header(rows: Sequence[Row], wanted: Sequence[str]) -> HeaderGuess:
    """Return the line and the score of the row that is most likely the header."""
    names = {normalise_name(name).lstrip("# ") for name in wanted}
    name_counts = [len(names & collect_names(fields)) for _, fields in rows]
    has_numbers = [has_number(fields) for _, fields in rows]

    # In long format the wanted names are values, which stand among numbers in rows of one width.
    mixed_rows = {
        tuple(fields) for i, (_, fields) in enumerate(rows) if name_counts[i] and has_numbers[i]
    }
    is_long_format = len(mixed_rows) > 1 and len({len(fields) for fields in mixed_rows}) == 1

    best = HeaderGuess(HeaderScore(), line=1)
    widths = [len(fields) for _, fields in rows]
    for i, (line, _) in enumerate(rows):
        is_last = i + 1 == len(rows)
        name_count = 0 if is_long_format and has_numbers[i] else name_counts[i]
        score = HeaderScore(
            wanted_names=name_count,
            is_all_text=name_count > 0 and not has_numbers[i],
            has_numbers_below=not is_last and has_numbers[i + 1],
            width=0 if is_last else _score_width(widths[i], widths[i + 1], name_count),
        )
        if score > best.score:
            best = HeaderGuess(score, line)
    return HeaderGuess(best.score, _find_first_copy(rows, best.line))


def _score_width(width: int, next_width: int, name_count: int) -> int:
    # The next row is one field longer if it starts with a row name.
    if width < 2 or next_width not in (width, width + 1):
        return 0
    # Among rows with wanted names, a wider one is no likelier to be the header.
    return 1 if name_count else width


def _find_first_copy(rows: Sequence[Row], header_line: int) -> int:
    """Return the first line that equals the header. Concatenated files repeat their header."""
    header = dict(rows).get(header_line, [])
    names = collect_names(header)
    for line, fields in rows:
        if len(fields) == len(header) and collect_names(fields) == names:
            return line
    return header_line


def check_rows_above(
    above: Sequence[Row], header_row: Row, wanted: Sequence[str], name: str
) -> None:
    """Raise if a row above the header may be data. Titles and settings are allowed there."""
    header_line, header = header_row
    names = normalise_names(wanted)
    positions = [i for i, field in enumerate(header) if normalise_name(field) in names]
    # Numbers under a row of text of their own width are a small table of settings.
    settings_width = 0
    for line, fields in above:
        if fields[0].startswith("#"):
            continue
        is_header = len(fields) > 1 and names <= collect_names(fields)
        is_data = _fits_header(fields, header, positions) and len(fields) != settings_width
        if is_header or is_data:
            raise InputError(
                f"{name}, line {line}: this looks like {'a header' if is_header else 'data'}, but "
                f"the header seems to be line {header_line}. Make it one table, or give "
                "--header-line N to skip everything above line N."
            )
        if not has_number(fields):
            settings_width = len(fields) if len(fields) > 1 else 0


def _fits_header(fields: Sequence[str], header: Sequence[str], positions: Sequence[int]) -> bool:
    """Return whether a row is as full as the header and has a number in a wanted column."""
    if len(fields) < len(header):
        return False
    extra_fields = sum(map(bool, fields)) - sum(map(bool, header))
    return extra_fields in (0, 1) and any(is_number(fields[i]) for i in positions)
