"""The rows under a header. Each is either data, or accounted for in a notice."""

import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.errors import InputError
from simstudy.readers import column_names as names
from simstudy.readers.header import Row, is_number, names_in
from simstudy.readers.lines import Stretch
from simstudy.readers.number_parsing import MISSING, NO_VALUE, WORDS
from simstudy.readers.sources import Options, fold
from simstudy.readers.text_files import Grid
from simstudy.readers.user_table import listed

_DATA_AFTER_HASH = re.compile(r"#(\d|N/A|DIV/0|VALUE|REF|NAME|NUM|NULL)", re.IGNORECASE)
_EXTRA_FIELD = (
    "Give --row-names yes if the extra one is the first, as R writes it, or no if it is the last."
)


class Body:
    """`numeric` holds the positions in the header of the columns that are read as numbers."""

    def __init__(
        self, grid: Grid, header: list[str], numeric: Collection[int], options: Options
    ) -> None:
        self._grid, self._numeric, self._options = grid, numeric, options
        self._unnamed = len(header)  # with trailing blank names, whose columns may hold anything
        named = max((i + 1 for i, name in enumerate(header) if name.strip()), default=0)
        self.header = header[:named]
        self._unnamed_notice: list[str] = []
        self.shift = 0  # 1 if each row starts with its name
        self.starts = [0]  # the first row of each part
        self._passed: dict[str, list[int]] = defaultdict(list)
        self._passed["above the header"] = [line for line, _ in grid.above]
        self._titles = [fields for _, fields in grid.above]
        known = [*header, *(fields[0] for fields in self._titles)]
        # First fields by which a row may be a header or a title again.
        self._suspects = {y for x in known for y in (x, x.strip(), f"\ufeff{x}", f'\ufeff"{x}"')}
        self._footer = options.skip_footer or 0
        self._held: deque[Row] = deque()  # the latest rows, which may prove to be the footer
        self._count = 0  # of the rows of data so far
        self._routine = False  # whether the next row, if unsuspected and complete, is just data

    def notices(self) -> list[str]:
        return self._unnamed_notice + [
            f"{self._grid.name}: passed over {listed('line', lines)}, {why}."
            for why, lines in self._passed.items()
            if lines
        ]

    def settle_extra_field(self, opening: Sequence[Row]) -> None:
        """R's write.table names no column for the row names. Other things lengthen a row too."""
        width, option = len(self.header), self._options.row_names
        rows = [x for _, x in opening if not self._is_comment(x) and not self._is_header(x)]
        rows = [x for x in rows if all(x != above for _, above in self._grid.above)]
        rows = rows[bool(rows) and self._is_units(rows[0]) and len(rows[0]) <= width :]
        rows = rows[: len(rows) - self._footer] or rows[:1]
        longer = [fields for fields in rows if "".join(fields[self._unnamed :]).strip()]
        if not longer or any(
            len(x) <= width or "".join(x[self._unnamed + 1 :]).strip() for x in rows
        ):
            return
        if option is False:
            self._unnamed += 1
            self._unnamed_notice = [
                f"{self._grid.name}: each row's last field has no name, and is not read."
            ]
        elif option or self._looks_like_r(rows):
            self.shift = 1
        else:
            raise InputError(
                f"{self._grid.name}, line {next(at for at, x in opening if x is longer[0])}: "
                f"{len(longer[0])} fields where the header has {width}, the last being "
                f"{longer[0][-1]!r:.40}. Quote a value that holds the delimiter. {_EXTRA_FIELD}"
            )

    def _looks_like_r(self, rows: Sequence[Sequence[str]]) -> bool:
        def counts(column: int) -> bool:
            return all(fields[column] == str(at) for at, fields in enumerate(rows, 1))

        repeating = any(a[0] == b[0] for a, b in pairwise(rows))
        if self._grid.quoted_as_r and not repeating:
            return True
        # A decimal comma lengthens a row too.
        split = self._grid.delimiter == "," and not any("." in x for fields in rows for x in fields)
        # Nothing that is measured counts 1, 2, 3; and one id is enough.
        measured = 0 in self._numeric and not names.is_id(self.header[0])
        return len(rows) > 2 and counts(0) and not split and (measured or counts(1))

    def _is_comment(self, fields: Sequence[str]) -> bool:
        first = fields[0]
        if not first.startswith("#") or _DATA_AFTER_HASH.match(first):
            return False
        if first[:2].strip() == "#" or first.startswith("##"):
            return True
        if self._grid.delimiter is None:  # in a sheet a row of data may be short
            return not "".join(fields[1:]).strip()
        return len(fields) < len(self.header) or not any(map(is_number, fields))

    def _is_header(self, fields: Sequence[str]) -> bool:
        return names_in(fields) == names_in(self.header)

    def _is_units(self, fields: Sequence[str]) -> bool:
        """Text, and no number, where the first row of numbers should be."""
        if any(re.match(r"\s*[-+−.,]*\d(?!/)", field) for field in fields):
            return False
        under = [
            fold(x) for i, x in enumerate(fields) if i - self.shift in self._numeric and x.strip()
        ]
        values = (*MISSING, *WORDS, NO_VALUE)
        return bool(under) and not any(x in values or x.startswith("#") for x in under)

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Those of data, each at least as wide as the header, and with its order of columns."""
        held, footer, width = self._held, self._footer, len(self.header) + self.shift
        order: list[int] | None = None
        under_header = True
        for row in rows:
            line, fields = row
            if fields[0] in self._suspects or fields[0][:1] == "#":
                if self._is_header(fields):
                    self._passed["which repeats the header"].append(line)
                    order, under_header, self._routine = self._order(row), True, False
                    if (start := self._count + len(held)) > self.starts[-1]:
                        self.starts.append(start)
                    continue
                plain = [fields[0].lstrip("\ufeff"), *fields[1:]]
                if self._is_comment(fields) or plain in self._titles:
                    self._passed["which holds a comment or a title"].append(line)
                    continue
            elif self._routine and len(fields) == width and not footer:
                self._count += 1
                yield row
                continue
            if under_header:
                under_header, self._routine = False, not order
                if self._is_units(fields):
                    self._passed["which holds text, taken as units"].append(line)
                    continue
            if order and len(fields) >= width:
                row = line, [*fields[: self.shift], *(fields[self.shift + i] for i in order)]
            held.append(row)
            if len(held) > footer:
                row, self._count = held.popleft(), self._count + 1
                yield row if len(row[1]) == width else self._widened(row, width)
        self._passed["as --skip-footer asks"] = [line for line, _ in held]

    def stretches(self) -> Iterator[Stretch]:
        """The rows that `rows` would give next, many at a time, for as long as they are routine."""
        lines, delimiter = self._grid.lines, self._grid.delimiter
        if not (lines and delimiter and self._routine):
            return
        suspects = pa.array([x.lstrip(" ") for x in self._suspects])

        def wanted(table: Any) -> bool:
            firsts = pc.utf8_ltrim(table.column(0), " ")
            suspected = pc.or_(pc.is_in(firsts, suspects), pc.starts_with(firsts, "#"))
            return len(table) >= self._footer and not pc.any(suspected).as_py()

        width = len(self.header) + self.shift
        while stretch := lines.stretch(delimiter, width, wanted):
            released = Stretch.of([self._widened(row, width) for row in self._held], width)
            stretch, last = stretch.split(self._footer)
            self._held.clear()
            self._held.extend(last)
            self._count += len(released.lines) + len(stretch.lines)
            yield from (released, stretch)

    def _order(self, row: Row) -> list[int] | None:
        """Where a later header has each of our columns; None if that is where ours has them."""
        theirs, ours = (
            [next(iter(names_in([x])), "") for x in own] for own in (row[1], self.header)
        )
        marked = row[1][0].strip() == "#" and bool(ours[0])  # "# a b" has three fields
        if theirs[marked:][: len(ours)] == ours:
            return None
        if sorted(theirs[: len(ours)]) != sorted(ours) or len(set(ours)) < len(ours):
            raise InputError(
                f"{self._grid.name}, line {row[0]}: this header has its columns elsewhere than the "
                "first. Give the files one by one."
            )
        return [theirs.index(name) for name in ours]

    def _widened(self, row: Row, width: int) -> Row:
        line, fields = row
        if self._grid.delimiter is None:  # in a sheet every cell has its place
            return line, fields + [""] * (width - len(fields))
        if len(fields) < width or (
            len(fields) != self._unnamed and "".join(fields[width:]).strip()
        ):
            raise InputError(
                f"{self._grid.name}, line {line}: {len(fields)} fields where the header has "
                f"{width}. Write NA for a missing value and quote a value that holds the "
                "delimiter; see also --delimiter and --skip-footer."
            )
        return row
