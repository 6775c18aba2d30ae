"""Find columns by name, ignoring letter case and surrounding spaces."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from simstudy.common.errors import InputError, suggest

_ID_NAME = re.compile(
    r"\W*(id|i|run|rep|repl|replication|replicate|iter|iteration|sim|simulation|trial|seed|dataset)"
    r"([\W_]*(id|no|nr|num|number))?\W*"
)
_MAX_ID_COLUMNS = 4


@dataclass(frozen=True)
class WantedColumns:
    """The columns to read from a table."""

    numbers: Sequence[str]
    labels: Sequence[str] = ()
    """These stay text, as typed, so that "01" and "1" remain different."""
    may_be_infinite: Collection[str] = ()

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.numbers, *self.labels]))


def normalise_name(name: object) -> str:
    return str(name).strip().strip("\ufeff\u200b").casefold()


def normalise_names(names: Iterable[object]) -> set[str]:
    return {normalise_name(name) for name in names}


def has_columns(header: Iterable[object], names: Iterable[str]) -> bool:
    return normalise_names(names) <= normalise_names(header)


def is_id_name(name: object) -> bool:
    """Return whether a column of this name probably numbers the replications."""
    return bool(_ID_NAME.fullmatch(normalise_name(name)))


def find_id_columns(header: Sequence[object], used: Collection[int]) -> list[int]:
    """Return the positions of unused columns that may identify rows: the first, and named ids.

    They are read although nobody asked for them, because they reveal footers and repeated rows.
    """
    positions = [
        position
        for position, name in enumerate(header)
        if (position == 0 or is_id_name(name)) and position not in used
    ]
    return positions[:_MAX_ID_COLUMNS]


def find_columns(header: Sequence[object], names: Sequence[str], place: str) -> dict[str, int]:
    """Return the position of each named column, in the order of the file."""
    positions = {name: _find_column(header, name, place) for name in names}
    return dict(sorted(positions.items(), key=lambda item: item[1]))


def _find_column(header: Sequence[object], name: str, place: str) -> int:
    matches = [i for i, column in enumerate(header) if str(column).strip() == name]
    if not matches:
        normalised = normalise_name(name)
        matches = [i for i, column in enumerate(header) if normalise_name(column) == normalised]
    if len(matches) > 1:
        numbers = ", ".join(str(position + 1) for position in matches)
        raise InputError(
            f"{place}: the column {name!r} is there {len(matches)} times (columns {numbers}). "
            "Rename all but one."
        )
    if not matches:
        choices = [str(column).strip()[:40] for column in header if str(column).strip()]
        message = f"{place}: there is no column {name!r}. {suggest(name, choices)}"
        if len(choices) == 1:
            message += " If the columns run together, give --delimiter."
        raise InputError(message)
    return matches[0]


def reject_long_format(
    header: Sequence[object], rows: Iterable[Sequence[object]], names: Sequence[str], place: str
) -> None:
    """Raise if a wanted name is not a column but a value in one, as in a table in long format."""
    present = normalise_names(header)
    absent = {normalise_name(name): name for name in names if normalise_name(name) not in present}
    if not absent:
        return
    for row in rows:
        for column, value in zip(header, row, strict=False):
            name = absent.get(normalise_name(value))
            if name:
                raise InputError(
                    f"{place}: the table is in long format: {name!r} is not a column, but a value "
                    f"in the column {str(column).strip()!r}. Make it wide, with a column for each "
                    "such value, as pandas' pivot or R's pivot_wider does. `summarize` reads it as "
                    "it is, with that column as --method or --term."
                )
