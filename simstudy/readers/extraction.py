"""Finding the wanted columns in a frame, a typed file or a grid of text."""

from collections import deque
from collections.abc import Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from simstudy.errors import InputError
from simstudy.readers import column_names as names
from simstudy.readers import footers, header
from simstudy.readers import sources as source
from simstudy.readers import text_files as grids
from simstudy.readers import typed_files as typed
from simstudy.readers.body import Body
from simstudy.readers.decoding import adding_to_errors
from simstudy.readers.sources import Options
from simstudy.readers.user_table import TEXT, Columns

_CHUNK = 500  # rows held as Python objects at once; more would keep the garbage collector busy
_OPENING = 200  # rows from which the layout is judged; fewer than a chunk


class Extracted(NamedTuple):
    table: Columns  # still without values
    wanted: dict[str, pd.Series]  # as they are, in the order of the file
    spare: dict[str, pd.Series]  # unused columns that tell a row of data from any other


def from_bytes(
    raw: bytes, name: str, numeric: Sequence[str], labels: Sequence[str], options: Options
) -> Extracted:
    kind, wanted = source.kind(raw, name), list(dict.fromkeys([*numeric, *labels]))
    if options.sheet is not None and kind not in ("xlsx", "rda", "rds"):
        raise InputError(f"--sheet: {name} is not an xlsx workbook. Leave the option out.")
    if kind not in ("xlsx", "text"):
        return from_frame(
            typed.frame_of(raw, name, kind, numeric, labels, options), name, wanted, options
        )
    reader = grids.sheet_grid if kind == "xlsx" else grids.text_grid
    grid = reader(raw, name, wanted, options)
    with adding_to_errors(list(grid.warnings)):
        return _from_grid(grid, wanted, numeric, options)


def from_frame(
    frame: pd.DataFrame, name: str, wanted: Sequence[str], options: Options
) -> Extracted:
    source.check_size(name, rows=len(frame))
    frame = frame.iloc[: max(0, len(frame) - (options.skip_footer or 0))].reset_index(drop=True)
    columns = list(frame.columns)
    if not {*map(source.fold, wanted)} <= {*map(source.fold, columns)}:
        names.refuse_long(columns, frame[:_OPENING].to_numpy().tolist(), wanted, name)
    positions = names.positions(columns, wanted, name)
    spare = {
        str(columns[i]): frame.iloc[:, i] for i in names.spare(columns, list(positions.values()))
    }
    table = Columns(name, np.arange(1, len(frame) + 1), "row")
    return Extracted(table, {own: frame.iloc[:, i] for own, i in positions.items()}, spare)


def _from_grid(
    grid: grids.Grid, wanted: Sequence[str], numeric: Sequence[str], options: Options
) -> Extracted:
    line, fields = top = next(grid.rows, (1, []))
    opening, where = list(islice(grid.rows, _OPENING)), f"{grid.name}, line {line}"
    names.refuse_long(fields, [own for _, own in opening], wanted, where)
    positions = names.positions(fields, wanted, where)
    header.check_above(grid.above, top, wanted, grid.name)
    body = Body(grid, fields, {positions[name] for name in numeric}, options)
    body.settle_extra_field(opening)
    spare = {
        fields[i].strip(): i + body.shift
        for i in names.spare(body.header, list(positions.values()))
    }
    spare |= {"": 0} if body.shift else {}
    positions = {name: i + body.shift for name, i in positions.items()}
    chunks: dict[int, list[Any]] = {i: [] for i in (*positions.values(), *spare.values())}
    rows, lines = body.rows(chain(opening, grid.rows)), [np.empty(0, int)]
    last: deque[header.Row] = deque(maxlen=footers.LAST_ROWS)
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([number for number, _ in chunk]))
        for i, parts in chunks.items():
            parts.append(pa.array([own[i] for _, own in chunk], pa.string()))
        last.extend(chunk[-footers.LAST_ROWS :])
        for stretch in body.stretches():
            lines.append(stretch.lines)
            for i, parts in chunks.items():
                parts += stretch.table.column(i).chunks
            last.extend(stretch.split(footers.LAST_ROWS)[1])
    table = Columns(grid.name, np.concatenate(lines), warnings=list(grid.warnings))
    table.starts = [start for start in body.starts if not start or start < len(table.lines)]
    table.notices = body.notices()
    if options.skip_footer != 0:
        footers.refuse_last(grid.name, list(last), set(chunks))
    columns = {
        i: pd.Series(pd.array(pa.chunked_array(parts, pa.string()).combine_chunks(), TEXT))
        for i, parts in chunks.items()
    }
    return Extracted(
        table, *({name: columns[i] for name, i in own.items()} for own in (positions, spare))
    )
