"""Tell the rows of data from the other rows under a header.

The other rows are comments, units, a footer, and the headers and titles that concatenated files
repeat. Each row is either returned as data or listed in a notice.
"""

import re
from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.common.errors import InputError
from simstudy.readers.header import (
    Row,
    clean_name,
    collect_names,
    has_number,
    is_id_name,
    normalise_name,
)
from simstudy.readers.number_parsing import MISSING_WORDS, NUMBER_WORDS, UNCALCULATED_FORMULA
from simstudy.readers.options import ReadOptions
from simstudy.readers.text_files import RawTable, RowBatch, has_text
from simstudy.readers.user_table import describe_lines

# Ids such as #12 and a spreadsheet's error values start with # but are not comments.
_DATA_WITH_HASH = re.compile(r"#(\d|N/A|DIV/0|VALUE|REF|NAME|NUM|NULL)", re.IGNORECASE)
_STARTS_WITH_NUMBER = re.compile(r"\s*[-+−.,]*\d(?!/)")  # The unit "1/s" does not.


class BodyReader:
    """Reads the rows of data under a header, and records which lines it skips.

    `read_rows` examines rows one by one. Whenever it is paused, `read_batches` may take a long run
    of ordinary rows from the same text much faster, after which `read_rows` goes on.
    """

    def __init__(
        self,
        table: RawTable,
        header: list[str],
        number_positions: Collection[int],
        options: ReadOptions,
    ) -> None:
        self._table = table
        self._number_positions = number_positions
        self._options = options

        # Trailing columns with blank names may hold anything, and are not read.
        self._full_width = len(header)
        self.header = list(header)
        while self.header and not self.header[-1].strip():
            self.header.pop()
        self.has_row_names = False
        self._ignores_last_field = False

        self.part_starts = [0]
        """The index of the first row of data under each copy of the header."""
        self._row_count = 0
        self._skipped_lines: dict[str, list[int]] = defaultdict(list)
        self._skipped_lines["above the header"] = [line for line, _ in table.rows_above]

        # The latest rows are held back until it is clear that they are not the footer.
        self._footer_size = options.skip_footer or 0
        self._held_back: deque[Row] = deque()

        self._titles = [fields for _, fields in table.rows_above]
        self._suspect_first_fields = _spell_as_first_field(
            [*header, *(title[0] for title in self._titles)]
        )
        # This is true when a complete row with an unsuspected first field needs no examination.
        self._expects_plain_data = False

    @property
    def offset(self) -> int:
        """The number of fields in a row before the one under the header's first name."""
        return 1 if self.has_row_names else 0

    @property
    def _width(self) -> int:
        return self.offset + len(self.header)

    def list_notices(self) -> list[str]:
        name = self._table.name
        notices = []
        if self._ignores_last_field:
            notices.append(f"{name}: each row's last field has no name, and is not read.")
        for reason, lines in self._skipped_lines.items():
            if lines:
                notices.append(f"{name}: skipped {describe_lines('line', lines)}, {reason}.")
        return notices

    def resolve_extra_field(self, first_rows: Sequence[Row]) -> None:
        """Decide what it means if the rows have one field more than the header.

        R's write.table gives no name to the column of row names. But a decimal comma or an
        unnamed last column lengthens a row too, and a wrong guess would shift every column.
        """
        rows = self._select_likely_data(first_rows)
        long_rows = [
            (line, fields) for line, fields in rows if has_text(fields[self._full_width :])
        ]
        all_have_one_extra = all(
            len(fields) > len(self.header) and not has_text(fields[self._full_width + 1 :])
            for _, fields in rows
        )
        if not long_rows or not all_have_one_extra:
            return
        if self._options.row_names is False:
            self._full_width += 1
            self._ignores_last_field = True
        elif self._options.row_names or self._looks_like_row_names([fields for _, fields in rows]):
            self.has_row_names = True
        else:
            line, fields = long_rows[0]
            raise InputError(
                f"{self._table.name}, line {line}: {len(fields)} fields where the header has "
                f"{len(self.header)}, the last being {fields[-1]!r:.40}. Quote a value that holds "
                "the delimiter. Give --row-names yes if the extra field is the first, as R writes "
                "it, or --row-names no if it is the last."
            )

    def _select_likely_data(self, rows: Sequence[Row]) -> list[Row]:
        data = [
            (line, fields)
            for line, fields in rows
            if not self._is_comment(fields)
            and not self._is_header(fields)
            and fields not in self._titles
        ]
        if data:
            _, first_fields = data[0]
            if self._is_units(first_fields) and len(first_fields) <= len(self.header):
                data = data[1:]
        return data[: len(data) - self._footer_size] or data[:1]

    def _looks_like_row_names(self, rows: Sequence[Sequence[str]]) -> bool:
        def counts_from_one(position: int) -> bool:
            return all(fields[position] == str(number) for number, fields in enumerate(rows, 1))

        first_field_repeats = any(row[0] == next_row[0] for row, next_row in pairwise(rows))
        if self._table.is_quoted_like_r and not first_field_repeats:
            return True
        has_decimal_point = any("." in field for fields in rows for field in fields)
        may_have_decimal_commas = self._table.delimiter == "," and not has_decimal_point
        if len(rows) <= 2 or may_have_decimal_commas or not counts_from_one(0):
            return False
        # A measurement does not count 1, 2, 3, and a table has no need of two ids.
        first_column_is_measured = 0 in self._number_positions and not is_id_name(self.header[0])
        return first_column_is_measured or counts_from_one(1)

    def _is_comment(self, fields: Sequence[str]) -> bool:
        first = fields[0]
        if not first.startswith("#") or _DATA_WITH_HASH.match(first):
            return False
        if first[:2].strip() == "#" or first.startswith("##"):
            return True
        if self._table.is_worksheet:  # Here a row of data may be short too.
            return not has_text(fields[1:])
        return len(fields) < len(self.header) or not has_number(fields)

    def _is_header(self, fields: Sequence[str]) -> bool:
        return collect_names(fields) == collect_names(self.header)

    def _is_title(self, fields: Sequence[str]) -> bool:
        return [fields[0].lstrip("\ufeff"), *fields[1:]] in self._titles

    def _is_units(self, fields: Sequence[str]) -> bool:
        """Return whether the row has no number, and has text in a column of numbers."""
        if any(_STARTS_WITH_NUMBER.match(field) for field in fields):
            return False
        words = [
            normalise_name(field)
            for position, field in enumerate(fields)
            if position - self.offset in self._number_positions and field.strip()
        ]
        values = (*MISSING_WORDS, *NUMBER_WORDS, UNCALCULATED_FORMULA)
        return bool(words) and not any(word in values or word.startswith("#") for word in words)

    def read_rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of data, at least as wide as the header and in its order of columns."""
        width = self._width
        column_order: list[int] | None = None
        follows_header = True
        for row in rows:
            line, fields = row
            if fields[0] in self._suspect_first_fields or fields[0][:1] == "#":
                if self._is_header(fields):
                    self._start_part(line)
                    column_order = self._match_columns(line, fields)
                    follows_header = True
                    continue
                if self._is_comment(fields) or self._is_title(fields):
                    self._skipped_lines["which holds a comment or a title"].append(line)
                    continue
            elif self._expects_plain_data and len(fields) == width and not self._footer_size:
                self._row_count += 1
                yield row
                continue

            if follows_header:
                follows_header = False
                self._expects_plain_data = not column_order
                if self._is_units(fields):
                    self._skipped_lines["which holds text, taken as units"].append(line)
                    continue
            if column_order and len(fields) >= width:
                row = line, self._reorder(fields, column_order)
            self._held_back.append(row)
            if len(self._held_back) > self._footer_size:
                self._row_count += 1
                yield self._fit_to_header(self._held_back.popleft())
        self._skipped_lines["as --skip-footer asks"] = [line for line, _ in self._held_back]

    def read_batches(self) -> Iterator[RowBatch]:
        """Yield the next rows of data in batches, for as long as they need no examination."""
        line_reader, delimiter = self._table.line_reader, self._table.delimiter
        if line_reader is None or delimiter is None or not self._expects_plain_data:
            return
        suspects = pa.array([field.lstrip(" ") for field in self._suspect_first_fields])

        def is_plain_data(table: pa.Table) -> bool:
            first_fields = pc.utf8_ltrim(table.column(0), " ")
            is_suspect = pc.or_(pc.is_in(first_fields, suspects), pc.starts_with(first_fields, "#"))
            return len(table) >= self._footer_size and not pc.any(is_suspect).as_py()

        while batch := line_reader.read_batch(delimiter, self._width, is_plain_data):
            # The rows held back were not the footer, but the end of this batch may be.
            released = [self._fit_to_header(row) for row in self._held_back]
            self._held_back = deque(batch.last_rows(self._footer_size))
            batch = batch.without_last_rows(self._footer_size)
            self._row_count += len(released) + len(batch)
            yield RowBatch.from_rows(released, self._width)
            yield batch

    def _start_part(self, header_line: int) -> None:
        self._skipped_lines["which repeats the header"].append(header_line)
        self._expects_plain_data = False
        start = self._row_count + len(self._held_back)
        if start > self.part_starts[-1]:
            self.part_starts.append(start)

    def _match_columns(self, line: int, fields: Sequence[str]) -> list[int] | None:
        """Return where a repeated header has each column, or None if the order is unchanged."""
        original = [clean_name(field) for field in self.header]
        repeated = [clean_name(field) for field in fields]
        width = len(original)
        # With spaces as delimiters, the # of "# a b" is a field of its own.
        starts_with_hash = fields[0].strip() == "#" and bool(original[0])
        names = repeated[1:] if starts_with_hash else repeated
        if names[:width] == original:
            return None
        if sorted(repeated[:width]) != sorted(original) or len(set(original)) < width:
            raise InputError(
                f"{self._table.name}, line {line}: the columns of this header "
                "cannot be matched with those of the first. Give the files one by one."
            )
        return [repeated.index(name) for name in original]

    def _reorder(self, fields: list[str], column_order: Sequence[int]) -> list[str]:
        row_name, values = fields[: self.offset], fields[self.offset :]
        return row_name + [values[position] for position in column_order]

    def _fit_to_header(self, row: Row) -> Row:
        """Pad a short row of a worksheet. In a text file, a wrong length is an error."""
        line, fields = row
        width = self._width
        if len(fields) == width:
            return row
        if self._table.is_worksheet:
            return line, fields + [""] * (width - len(fields))
        is_too_long = len(fields) != self._full_width and has_text(fields[width:])
        if len(fields) < width or is_too_long:
            raise InputError(
                f"{self._table.name}, line {line}: {len(fields)} fields where the header has "
                f"{width}. Write NA for a missing value and quote a value that holds the "
                "delimiter; see also --delimiter and --skip-footer."
            )
        return row


def _spell_as_first_field(names: Iterable[str]) -> set[str]:
    """Return the forms in which these names may start a line of concatenated files.

    Each file may have brought its byte-order mark, which also hides a quote from the parser.
    """
    spellings: set[str] = set()
    for name in names:
        spellings |= {name, name.strip(), f"\ufeff{name}", f'\ufeff"{name}"'}
    return spellings
