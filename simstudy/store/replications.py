"""The stored macroreplications: a Parquet file per cell and estimator, in parts if it is long."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.arrays import Array
from simstudy.store import files

VALUES = ["estimate", "variance", "lower", "upper"]
_PART_ROWS = 250_000
_KEYS = {"model": pa.string(), "n": pa.int64(), "q": pa.int64(), "estimator": pa.string()}
Series = Mapping[str, Any]  # an entry of the manifest


def _file(folder: Path, series: Series, part: int) -> Path:
    name = "_".join(files.slug(str(series[key]), 30) for key in _KEYS)
    return folder / "replications" / f"{name}-{files.slug(series['id'])}-{part:05}.parquet"


def _write(file: Path, table: Any) -> None:
    with files.replacing(file) as draft, draft.open("wb") as sink:
        labels = [name for name in table.column_names if name not in [*VALUES, "replication"]]
        pq.write_table(table, sink, use_dictionary=labels, write_page_checksum=True)


def _table(series: Series, start: int, values: Array) -> Any:
    size = values.shape[1]
    columns = {key: pa.repeat(pa.scalar(series[key], kind), size) for key, kind in _KEYS.items()}
    columns["replication"] = np.arange(start, start + size)
    return pa.table(columns | dict(zip(VALUES, values, strict=True)))


def _no_rows() -> Any:
    return _table(dict.fromkeys(_KEYS), 0, np.empty((4, 0)))


def _read(file: Path, columns: list[str] | None) -> Any:
    with file.open("rb") as source:
        reader = pq.ParquetFile(source, page_checksum_verification=True)
        return reader.read(columns, use_threads=False)


def _values(file: Path, columns: list[str] | None = VALUES) -> Array:
    table = _read(file, columns)
    return np.array([table[name].to_numpy() for name in VALUES])


def parts(folder: Path, series: Series, most: float, verify: bool = False) -> Iterator[Array]:
    """The first `most` rows as arrays (4, rows), until a part is missing or damaged."""
    for part in count():
        try:
            values = _values(_file(folder, series, part), None if verify else VALUES)
        except (OSError, KeyError, ValueError, pa.ArrowException):
            return
        yield values[:, : int(min(most - part * _PART_ROWS, _PART_ROWS))]
        if values.shape[1] < _PART_ROWS or (part + 1) * _PART_ROWS >= most:
            return


def append(folder: Path, series: Series, stored: int, values: Array) -> None:
    """Add rows after the first `stored`."""
    while values.shape[1]:
        part, used = divmod(stored, _PART_ROWS)
        file = _file(folder, series, part)
        new, values = values[:, : _PART_ROWS - used], values[:, _PART_ROWS - used :]
        rows = np.hstack([_values(file)[:, :used], new]) if used else new
        _write(file, _table(series, part * _PART_ROWS, rows))
        stored += new.shape[1]


def write_none(folder: Path) -> None:
    """A table of no rows, so that the folder opens even if nothing is kept."""
    _write(folder / "replications" / "none.parquet", _no_rows())


def discard(folder: Path, entries: Iterable[Series]) -> None:
    for series in entries:
        for part in count():
            if not (file := _file(folder, series, part)).exists():
                break
            file.unlink()


def write_imported(folder: Path, table: pd.DataFrame) -> None:
    file = folder / "replications" / "imported.parquet"
    _write(file, pa.Table.from_pandas(table, preserve_index=False))


def read_imported(folder: Path) -> pd.DataFrame:
    return _read(folder / "replications" / "imported.parquet", None).to_pandas()


def read(folder: Path, entries: Sequence[Series], most: float) -> pd.DataFrame:
    tables = [
        _table(series, part * _PART_ROWS, values)
        for series in entries
        for part, values in enumerate(parts(folder, series, most))
    ]
    return pa.concat_tables(tables or [_no_rows()]).to_pandas()
