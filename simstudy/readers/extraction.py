"""Pick the wanted columns out of a file or a data frame, without yet interpreting their values."""

from collections import deque
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.readers import footers
from simstudy.readers.body import BodyReader, RawTable
from simstudy.readers.column_names import (
    WantedColumns,
    find_columns,
    find_id_columns,
    has_columns,
    reject_long_format,
)
from simstudy.readers.decoding import append_to_errors
from simstudy.readers.header import check_rows_above
from simstudy.readers.lines import Row
from simstudy.readers.options import ReadOptions
from simstudy.readers.sources import Source, check_row_count, detect_format
from simstudy.readers.text_files import open_text_file
from simstudy.readers.typed_files import read_typed_file
from simstudy.readers.user_table import TEXT_DTYPE, UserTable
from simstudy.readers.workbooks import open_workbook

# Holding more rows than this as Python objects would keep the garbage collector busy.
_ROWS_PER_CHUNK = 500
# The layout is judged from this many rows. It must be less than a chunk, so that they have all
# been consumed before the first batch is taken.
_ROWS_INSPECTED = 200


class RawColumns(NamedTuple):
    table: UserTable
    """It knows where the rows came from, but has no values yet."""
    wanted: dict[str, pd.Series]
    """The wanted columns, in the order of the file."""
    ids: dict[str, pd.Series]
    """Unused columns that may identify the rows. Row names have the key ""."""


class _CollectedColumns(NamedTuple):
    lines: Array
    by_position: dict[int, pd.Series]
    last_rows: list[Row]


def extract_from_file(source: Source, wanted: WantedColumns, options: ReadOptions) -> RawColumns:
    file_format = detect_format(source)
    if options.sheet is not None and file_format not in ("xlsx", "rda", "rds"):
        raise InputError(f"--sheet: {source.name} is not an xlsx workbook. Leave the option out.")
    if file_format == "text":
        raw_table = open_text_file(source, wanted.names, options)
    elif file_format == "xlsx":
        raw_table = open_workbook(source, wanted.names, options)
    else:
        file = read_typed_file(source, file_format, wanted, options)
        columns = extract_from_frame(file.frame, source.name, wanted, options)
        columns.table.warnings += file.warnings
        return columns
    with append_to_errors(raw_table.warnings):
        return _extract_from_rows(raw_table, wanted, options)


def extract_from_frame(
    frame: pd.DataFrame, name: str, wanted: WantedColumns, options: ReadOptions
) -> RawColumns:
    check_row_count(name, len(frame))
    row_count = max(0, len(frame) - (options.skip_footer or 0))
    frame = frame.iloc[:row_count].reset_index(drop=True)
    header = list(frame.columns)
    if not has_columns(header, wanted.names):
        first_rows = frame[:_ROWS_INSPECTED].to_numpy().tolist()
        reject_long_format(header, first_rows, wanted.names, name)
    positions = find_columns(header, wanted.names, name)
    id_positions = find_id_columns(header, positions.values())
    return RawColumns(
        table=UserTable(name, lines=np.arange(1, row_count + 1), line_word="row"),
        wanted={column: frame.iloc[:, position] for column, position in positions.items()},
        ids={str(header[position]): frame.iloc[:, position] for position in id_positions},
    )


def _extract_from_rows(raw: RawTable, wanted: WantedColumns, options: ReadOptions) -> RawColumns:
    header_line, header = next(raw.rows, (1, []))
    first_rows = list(islice(raw.rows, _ROWS_INSPECTED))
    place = f"{raw.name}, line {header_line}"
    reject_long_format(header, [fields for _, fields in first_rows], wanted.names, place)
    in_header = find_columns(header, wanted.names, place)
    check_rows_above(raw.rows_above, (header_line, header), wanted.names, raw.name)

    body = BodyReader(raw, header, {in_header[name] for name in wanted.numbers}, options)
    body.resolve_extra_field(first_rows)
    positions = {name: position + body.offset for name, position in in_header.items()}
    id_positions = {
        body.header[position].strip(): position + body.offset
        for position in find_id_columns(body.header, in_header.values())
    }
    if body.has_row_names:
        id_positions[""] = 0

    positions_read = {*positions.values(), *id_positions.values()}
    columns = _collect_columns(body, chain(first_rows, raw.rows), positions_read)
    if options.skip_footer != 0:
        footers.check_unread_columns(raw.name, columns.last_rows, positions_read)

    # A header that is repeated at the very end starts no part.
    later_starts = [start for start in body.part_starts[1:] if start < len(columns.lines)]
    table = UserTable(
        name=raw.name,
        lines=columns.lines,
        part_starts=[0, *later_starts],
        notices=body.list_notices(),
        warnings=list(raw.warnings),
    )
    return RawColumns(
        table=table,
        wanted={name: columns.by_position[position] for name, position in positions.items()},
        ids={name: columns.by_position[position] for name, position in id_positions.items()},
    )


def _collect_columns(
    body: BodyReader, rows: Iterable[Row], positions: Collection[int]
) -> _CollectedColumns:
    """Read the whole body, alternating between a chunk of single rows and any fast batches."""
    lines = [np.empty(0, int)]
    pieces: dict[int, list[pa.Array]] = {position: [] for position in positions}
    last_rows: deque[Row] = deque(maxlen=footers.ROWS_INSPECTED)
    data_rows = body.read_rows(rows)
    while chunk := list(islice(data_rows, _ROWS_PER_CHUNK)):
        lines.append(np.array([line for line, _ in chunk]))
        for position in positions:
            pieces[position].append(
                pa.array([fields[position] for _, fields in chunk], pa.string())
            )
        last_rows.extend(chunk[-footers.ROWS_INSPECTED :])

        for batch in body.read_batches():
            lines.append(batch.lines)
            for position in positions:
                pieces[position] += batch.table.column(position).chunks
            last_rows.extend(batch.last_rows(footers.ROWS_INSPECTED))

    columns = {position: _join_pieces(pieces[position]) for position in positions}
    return _CollectedColumns(np.concatenate(lines), columns, list(last_rows))


def _join_pieces(pieces: Sequence[pa.Array]) -> pd.Series:
    joined = pa.chunked_array(pieces, pa.string()).combine_chunks()
    return pd.Series(pd.array(joined, TEXT_DTYPE))
