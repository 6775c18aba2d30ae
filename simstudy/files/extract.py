"""Finding the wanted columns in a frame, a typed file or a grid of text."""

import io
import os
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError, suggest
from simstudy.files import grids, source, totals
from simstudy.files.columns import TEXT, Columns
from simstudy.files.source import Options, fold

_CHUNK = 500  # rows held as Python objects at once; more would keep the garbage collector busy
Extracted = tuple[Columns, dict[str, pd.Series], dict[str, pd.Series]]


def extract(data: Any, wanted: Sequence[str], options: Options) -> Extracted:
    """The wanted columns as they are, and the first column, where a totals row is often named."""
    if isinstance(data, pd.DataFrame | Mapping):
        try:
            frame = pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"data: {error}. Give columns of one length.") from error
        return from_frame(frame, "data", wanted, options)
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"data: got {type(data).__name__}. Give a path or a DataFrame.")
    return from_bytes(*source.read_bytes(data), wanted, options)


def from_bytes(raw: bytes, name: str, wanted: Sequence[str], options: Options) -> Extracted:
    kind = source.kind(raw, name)
    if options.sheet is not None and kind != "xlsx":
        raise InputError(f"--sheet: {name} is not an xlsx workbook. Leave the option out.")
    if kind in ("parquet", "stata"):
        return from_frame(_typed_file(raw, name, kind, wanted), name, wanted, options)
    reader = grids.sheet_grid if kind == "xlsx" else grids.text_grid
    return _from_grid(reader(raw, name, wanted, options), wanted, options)


def _typed_file(raw: bytes, name: str, kind: str, wanted: Sequence[str]) -> pd.DataFrame:
    try:
        if kind == "stata":
            return pd.read_stata(io.BytesIO(raw))
        file = pq.ParquetFile(io.BytesIO(raw))
        source.check_size(name, rows=file.metadata.num_rows)
        header = file.schema_arrow.names
        needed = {0, *_positions(header, wanted, name).values()}
        return file.read([header[i] for i in sorted(needed)]).to_pandas(ignore_metadata=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: not a readable {kind} file ({error}). Save it again.") from error


def _positions(header: Sequence[Any], wanted: Sequence[str], where: str) -> dict[str, int]:
    """In the order of the file."""
    return dict(sorted(((x, _position(header, x, where)) for x in wanted), key=lambda x: x[1]))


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


def from_frame(
    frame: pd.DataFrame, name: str, wanted: Sequence[str], options: Options
) -> Extracted:
    source.check_size(name, rows=len(frame))
    frame = frame.iloc[: max(0, len(frame) - (options.skip_footer or 0))].reset_index(drop=True)
    positions = _positions(list(frame.columns), wanted, name)
    first = {} if 0 in positions.values() else {"": frame.iloc[:, 0]}
    table = Columns(name, np.arange(1, len(frame) + 1), "row")
    return table, {x: frame.iloc[:, i] for x, i in positions.items()}, first


def _from_grid(grid: grids.Grid, wanted: Sequence[str], options: Options) -> Extracted:
    line, header = next(grid.rows, (1, []))
    unnamed = len(header)
    while header and not header[-1].strip():
        header.pop()
    positions = _positions(header, wanted, f"{grid.name}, line {line}")
    opening = list(islice(grid.rows, 200))
    aligned = all(len(fields) == unnamed for _, fields in opening)
    shift = int(not aligned and _has_row_names(grid, opening, len(header)))
    positions = {"": 0} | {x: i + shift for x, i in positions.items()}
    table = Columns(grid.name, np.empty(0, int), guessed_encoding=grid.guessed_encoding)
    rows = _regular(
        grid, chain(opening, grid.rows), len(header) + shift, unnamed, options, table.notices
    )
    lines = [table.lines]
    chunks: dict[str, list[Any]] = {x: [] for x in positions}
    last: list[grids.Row] = []
    while chunk := list(islice(rows, _CHUNK)):
        lines.append(np.array([number for number, _ in chunk]))
        for name, i in positions.items():
            chunks[name].append(pa.array([fields[i] for _, fields in chunk], pa.string()))
        last = [*last, *chunk[-2:]][-2:]
    table.lines = np.concatenate(lines)
    if options.skip_footer is None and len(last) == 2:
        totals.refuse_last(table, last[0][1], last[1][1], {i for x, i in positions.items() if x})
    raw = {
        name: pd.Series(pd.array(pa.chunked_array(parts, pa.string()).combine_chunks(), TEXT))
        for name, parts in chunks.items()
    }
    first = raw.pop("")
    return table, raw, {} if list(positions.values()).count(0) > 1 else {"": first}


def _has_row_names(grid: grids.Grid, rows: Sequence[grids.Row], width: int) -> bool:
    """R's write.table names no column for them. A decimal comma also lengthens a row, though."""
    if not rows or any(len(x) <= width or "".join(x[width + 1 :]).strip() for _, x in rows):
        return False
    names = [fields[0] for _, fields in rows]
    if not any(fields[width].strip() for _, fields in rows) or len(set(names)) < len(names):
        return False
    counting = names == [str(i + 1) for i in range(len(names))]
    points = any("." in field for _, fields in rows for field in fields)
    return (counting and points) or grid.quoted_first or grid.delimiter not in (",", None)


def _regular(
    grid: grids.Grid,
    rows: Iterable[grids.Row],
    width: int,
    unnamed: int,
    options: Options,
    notices: list[str],
) -> Iterator[grids.Row]:
    """The rows, less comments and the footer, each as wide as the header.

    `unnamed` is the header's width with its trailing blank names, whose columns may hold anything.
    """
    held: deque[grids.Row] = deque()
    footer, comments = options.skip_footer or 0, []
    for row in rows:
        if row[1][0].startswith("#") and (len(row[1]) != width or row[1][0][:2].strip() == "#"):
            comments.append(row[0])
            continue
        held.append(row)
        if len(held) <= footer:
            continue
        line, fields = row = held.popleft()
        if len(fields) != width:
            if grid.delimiter is None:  # in a sheet every cell has its place
                fields += [""] * (width - len(fields))
            elif len(fields) < width or (
                len(fields) != unnamed and "".join(fields[width:]).strip()
            ):
                raise InputError(
                    f"{grid.name}, line {line}: {len(fields)} fields where the header has {width}. "
                    "Write NA for a missing value and quote a value that holds the delimiter; "
                    "see also --delimiter and --skip-footer."
                )
        yield row
    if comments:
        notices.append(
            f"{grid.name}: skipped {len(comments)} comment lines, the first at line {comments[0]}."
        )
