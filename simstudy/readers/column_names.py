"""Finding columns by their names."""

import re
from collections.abc import Sequence
from typing import Any

from simstudy.errors import InputError, suggest
from simstudy.readers.sources import fold

_COUNTS_ROWS = re.compile(
    r"\W*(id|i|run|rep|repl|replication|replicate|iter|iteration|sim|simulation|trial|seed|dataset)"
    r"([\W_]*(id|no|nr|num|number))?\W*"
)


def is_id(name: Any) -> bool:
    """Whether a column of this name probably counts replications."""
    return bool(_COUNTS_ROWS.fullmatch(fold(name)))


def spare(header: Sequence[Any], used: Sequence[int]) -> list[int]:
    """The unused columns that tell a row of data from any other: the first, and the ids."""
    telling = [0, *(i for i, name in enumerate(header) if is_id(name))]
    return [i for i in dict.fromkeys(telling) if i not in used and i < len(header)][:4]


def positions(header: Sequence[Any], wanted: Sequence[str], where: str) -> dict[str, int]:
    """In the order of the file."""
    found = ((name, _position(header, name, where)) for name in wanted)
    return dict(sorted(found, key=lambda pair: pair[1]))


def _position(header: Sequence[Any], name: str, where: str) -> int:
    exact = [i for i, x in enumerate(header) if str(x).strip() == name]
    found = exact or [i for i, x in enumerate(header) if fold(x) == fold(name)]
    if len(found) > 1:
        raise InputError(
            f"{where}: the column {name!r} is there {len(found)} times (columns "
            f"{', '.join(str(i + 1) for i in found)}). Rename all but one."
        )
    if not found:
        names = [str(x).strip()[:40] for x in header if str(x).strip()]
        hint = " If the columns run together, give --delimiter." * (len(names) == 1)
        raise InputError(f"{where}: there is no column {name!r}. {suggest(name, names)}{hint}")
    return found[0]


def refuse_long(
    header: Sequence[Any], rows: Sequence[Sequence[Any]], wanted: Sequence[str], where: str
) -> None:
    """A wanted name that is no column's, but a value in one, shows a long table."""
    absent = {fold(name): name for name in wanted if fold(name) not in map(fold, header)}
    for row in rows if absent else ():
        for column, value in zip(header, row, strict=False):
            if name := absent.get(fold(value)):
                raise InputError(
                    f"{where}: the table is long: {name!r} is no column, but a value in the column "
                    f"{str(column).strip()!r}. Make it wide, with a column for each such value, as "
                    "pandas' pivot or R's pivot_wider does. `summarize` reads it as it is, with "
                    "that column as --method or --term."
                )
