"""Files whose columns have types: Parquet, Feather, Stata, SAS, and R's own."""

import io
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.errors import InputError, missing_extra, suggest
from simstudy.readers import column_names as names
from simstudy.readers import sources as source
from simstudy.readers.sources import Options, fold


def frame_of(
    raw: bytes,
    name: str,
    kind: str,
    numeric: Sequence[str],
    labels: Sequence[str],
    options: Options,
) -> pd.DataFrame:
    """Only columns that are needed are converted, so that no other can make the file unreadable."""
    wanted = [*numeric, *labels]
    try:
        with warnings.catch_warnings(action="ignore"):  # about columns that are not used
            if kind in ("parquet", "feather"):
                return _arrow(raw, name, kind, wanted)
            if kind == "stata":
                return _stata(raw, name, numeric, labels)
            if kind in ("rds", "rda"):
                return _r(raw, name, wanted, options.sheet)
            return _sas(raw, name, kind, options.encoding)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name}: not a readable {kind} file ({error}). Save it again.") from error


def _arrow(raw: bytes, name: str, kind: str, wanted: Sequence[str]) -> pd.DataFrame:
    if kind == "parquet":
        file = pq.ParquetFile(io.BytesIO(raw))
        source.check_size(name, rows=file.metadata.num_rows)
        header = file.schema_arrow.names
    else:
        from pyarrow import feather

        table = feather.read_table(pa.BufferReader(raw))
        header = table.column_names
    if {fold(x) for x in wanted} <= {fold(x) for x in header}:
        used = list(names.positions(header, wanted, name).values())
        header = [header[i] for i in sorted({*used, *names.spare(header, used)})]
    table = file.read(header) if kind == "parquet" else table.select(header)
    plain = [x.name for x in table.schema if not pa.types.is_nested(x.type) or x.name in wanted]
    return table.select(plain).to_pandas(ignore_metadata=True)


def _stata(raw: bytes, name: str, numeric: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    """A column of numbers gives its codes, and a column of labels their labels."""
    frame = pd.read_stata(io.BytesIO(raw), convert_categoricals=False, convert_dates=False)
    if not {fold(x) for x in labels} <= {fold(x) for x in frame.columns}:
        return frame
    for column in (frame.columns[i] for i in names.positions(list(frame), labels, name).values()):
        if fold(column) in map(fold, numeric):
            continue  # used both ways, so its codes serve as labels too
        try:
            labelled = pd.read_stata(io.BytesIO(raw), columns=[column], convert_dates=False)
            frame[column] = labelled[column]
        except ValueError as error:
            raise InputError(
                f"{name}: the column {column!r} has one label for several codes. Give each its "
                f"own, or drop them with `label values {column}`."
            ) from error
    return frame


def _sas(raw: bytes, name: str, kind: str, encoding: str | None) -> pd.DataFrame:
    if raw.startswith(b"HEADER RECORD*******LIBV8"):
        raise InputError(
            f"{name}: a transport file of version 8 is not read. Save it as version 5."
        )
    with pd.read_sas(io.BytesIO(raw), format=kind, encoding=None, iterator=True) as reader:
        frame, recorded = reader.read(), getattr(reader, "inferred_encoding", "utf-8")
    if frame.columns.has_duplicates or "" in frame.columns:
        raise InputError(
            f"{name}: its columns' names cannot be read, as in the files that R's haven and "
            "ReadStat write. Save it in another format, such as CSV, Stata's or R's own."
        )

    def text(value: Any) -> Any:
        if not isinstance(value, bytes):
            return value
        for candidate in (encoding or "utf-8", recorded):
            with suppress(UnicodeDecodeError, LookupError):
                return value.decode(candidate)
        return value.decode("latin-1")

    for column in frame.columns:
        if frame[column].dtype == object:
            frame[column] = frame[column].map(text)
        elif kind == "xport":  # pandas reads its 0 as the smallest number that it has
            frame[column] = frame[column].mask(frame[column].abs() < 1e-78, 0.0)
    return frame


def _r(raw: bytes, name: str, wanted: Sequence[str], chosen: str | None) -> pd.DataFrame:
    try:
        import rdata
    except ImportError as error:
        raise InputError(f"{name}: it is R's, and {missing_extra('r', 'rdata')}") from error
    extension = ".rda" if raw.startswith(b"RD") else ".rds"
    content = rdata.conversion.convert(rdata.parser.parse_data(raw, extension=extension))
    objects = content if isinstance(content, dict) else {"": content}
    frames = {str(key): x for key, x in objects.items() if isinstance(x, pd.DataFrame)}
    if chosen is not None and chosen not in frames:
        raise InputError(f"--sheet: {name} has no data frame {chosen!r}. {suggest(chosen, frames)}")
    if not frames:
        raise InputError(
            f"{name}: it holds no data frame. Save one, with saveRDS(as.data.frame(x))."
        )
    fitting = [key for key, x in frames.items() if {*map(fold, wanted)} <= {*map(fold, x.columns)}]
    if len(fitting) > 1 and chosen is None:
        raise InputError(
            f"{name}: the data frames {', '.join(fitting)} all fit. Choose one with --sheet."
        )
    return frames[chosen or next(iter(fitting or frames))]
