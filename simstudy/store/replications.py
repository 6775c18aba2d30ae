"""The kept macroreplications: a Parquet file for each unit, in parts if it is long.

A part holds the same range of macroreplications of each series, one series after another. Its
metadata lists their ids and lengths. All files of a run have the same columns, so that
`pandas.read_parquet` opens the folder.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from simstudy.arrays import Array
from simstudy.columns import OUTPUTS
from simstudy.store import files, format1, keys
from simstudy.store.manifest import Manifest, SeriesEntry, UnitEntry

_PART_ROWS = 50_000
_INDEX = b"simstudy.series"
_DAMAGE = (OSError, KeyError, ValueError, TypeError, pa.ArrowException)
Part = dict[str, Array]  # the outputs of each series, by its id


class Shelf:
    """The files of one simulated run."""

    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest
        self._types = keys.key_types(manifest)
        self._cached = lru_cache(maxsize=2)(self._read_part)

    def _file(self, unit: UnitEntry, part: int) -> Path:
        name = f"{files.slug(unit.model, 30)}-{files.slug(unit.id)}-{part:05}.parquet"
        return self._folder / "replications" / name

    def _read_part(self, unit_id: str, part: int, verify: bool = False) -> Part:
        """Empty if the file is missing or damaged."""
        try:
            outputs, metadata = _read(self._file(self._manifest.unit[unit_id], part), verify)
            lengths = json.loads(metadata[_INDEX])
            ends = np.cumsum(list(lengths.values()))
            return dict(zip(lengths, np.split(outputs, ends[:-1], axis=1), strict=True))
        except _DAMAGE:
            return {}

    def parts(self, series: SeriesEntry, most: float) -> Iterator[Array]:
        """The outputs of the first `most` macroreplications, up to a missing or damaged part."""
        old = self._manifest.format == 1
        size = format1.PART_ROWS if old else _PART_ROWS
        for part in count():
            outputs = (
                self._old(series, part) if old else self._cached(series.unit, part).get(series.id)
            )
            if outputs is None:
                return
            yield outputs[:, : int(min(most - part * size, size))]
            if outputs.shape[1] < size or (part + 1) * size >= most:
                return

    def _old(self, series: SeriesEntry, part: int) -> Array | None:
        try:
            return _read(format1.replications_file(self._folder, series.labels, series.id, part))[0]
        except _DAMAGE:
            return None

    def rows(self, wanted: Sequence[SeriesEntry], most: float) -> pd.DataFrame:
        stretches = []
        for series in wanted:
            start = 0
            for outputs in self.parts(series, most):
                stretches.append((series, start, outputs))
                start += outputs.shape[1]
        table = self._table(stretches, _has_p_values([x for _, _, x in stretches]))
        return table.cast(
            pa.schema({**{x.name: x.type for x in table.schema}, **self._types})
        ).to_pandas()

    def stored(self, unit: UnitEntry) -> dict[str, int]:
        """How many macroreplications of each series are there, with every byte checked."""
        found = {series.id: 0 for series in self._manifest.series_of[unit.id]}
        for part in count():
            lengths = {
                key: outputs.shape[1]
                for key, outputs in self._read_part(unit.id, part, verify=True).items()
                if found.get(key) == part * _PART_ROWS
            }
            if not lengths:
                break
            found |= {key: found[key] + length for key, length in lengths.items()}
        return found

    def append(self, unit: UnitEntry, new: Mapping[str, tuple[int, Array]]) -> None:
        """By series id: the first of its new macroreplications, and their outputs."""
        touched = {
            part
            for start, outputs in new.values()
            for part in range(start // _PART_ROWS, -(-(start + outputs.shape[1]) // _PART_ROWS))
        }
        for part in sorted(touched):
            content, first = self._read_part(unit.id, part), part * _PART_ROWS
            for key, (start, outputs) in new.items():
                added = outputs[:, max(0, first - start) : max(0, first + _PART_ROWS - start)]
                if added.size and start > first:
                    added = np.hstack([_with_p(content[key][:, : start - first]), _with_p(added)])
                if added.size:
                    content[key] = added
            self._write_part(unit, part, content)

    def _write_part(self, unit: UnitEntry, part: int, content: Part, tested: bool = False) -> None:
        present = [series for series in self._manifest.series_of[unit.id] if series.id in content]
        stretches = [(series, part * _PART_ROWS, content[series.id]) for series in present]
        table = self._table(stretches, tested or _has_p_values(list(content.values())))
        index = {series.id: content[series.id].shape[1] for series in present}
        _write(self._file(unit, part), table, {_INDEX: json.dumps(index)})
        self._cached.cache_clear()

    def _table(self, stretches: Sequence[tuple[SeriesEntry, int, Array]], tested: bool) -> Any:
        lengths = np.array([outputs.shape[1] for _, _, outputs in stretches], dtype=int)
        columns = {}
        for key, kind in self._types.items():
            own = pa.array(
                [keys.stored(series.labels[key], kind) for series, _, _ in stretches], kind
            )
            columns[key] = own.dictionary_encode().take(np.repeat(np.arange(len(own)), lengths))
            if kind != pa.string():
                columns[key] = columns[key].dictionary_decode()
        starts = np.array([start for _, start, _ in stretches], dtype=int) - (
            lengths.cumsum() - lengths
        )
        columns["replication"] = np.arange(lengths.sum()) + np.repeat(starts, lengths)
        parts = [_with_p(outputs) if tested else outputs[:4] for _, _, outputs in stretches]
        values = np.hstack([np.empty((4 + tested, 0)), *parts])
        return pa.table(columns | dict(zip(OUTPUTS, values, strict=False)))

    def adopt(self, earlier: Manifest) -> None:
        """Copy what a folder of format 1 holds into today's files."""
        old = Shelf(self._folder, earlier)
        for unit in (unit for unit in earlier.units if unit.id in self._manifest.unit):
            parts = {x.id: old.parts(x, earlier.settings.keep) for x in earlier.series_of[unit.id]}
            for start in count(0, format1.PART_ROWS):
                found = {key: next(own, None) for key, own in parts.items()}
                if not (new := {key: (start, x) for key, x in found.items() if x is not None}):
                    break
                self.append(self._manifest.unit[unit.id], new)

    def tidy(self) -> None:
        """Remove our files that this run does not name, and give the others the same columns.

        The columns change when a grid gains a factor or a first fraction, or a p-value first comes.
        """
        found = {
            x
            for x in (self._folder / "replications").glob("*.parquet")
            if format1.is_replications_file(x)
        }
        schemas = {}
        for unit in self._manifest.units:
            for part in count():
                if (file := self._file(unit, part)) not in found:
                    break
                try:
                    with file.open("rb") as source:
                        reader = pq.ParquetFile(source)
                        held = set(json.loads(reader.metadata.metadata[_INDEX]))
                    schemas[unit.id, part] = reader.schema_arrow, held
                except _DAMAGE:
                    break
                found.remove(file)
        tested = any("p_value" in schema.names for schema, _ in schemas.values())
        wanted = {**self._types, "replication": pa.int64()}
        wanted |= dict.fromkeys(OUTPUTS[: 4 + tested], pa.float64())
        for (unit_id, part), (schema, held) in schemas.items():
            named = {series.id for series in self._manifest.series_of[unit_id]}
            if not (schema.equals(pa.schema(wanted)) and held <= named):
                content = self._read_part(unit_id, part)
                self._write_part(self._manifest.unit[unit_id], part, content, tested)
        for file in found:
            file.unlink()
        if not schemas:  # a table of no rows, so that the folder opens even if nothing is kept
            _write(self._folder / "replications" / "none.parquet", self._table([], tested=False))


def _has_p_values(parts: Sequence[Array]) -> bool:
    return any(len(outputs) > 4 and not np.isnan(outputs[4]).all() for outputs in parts)


def _with_p(outputs: Array) -> Array:
    return outputs if len(outputs) > 4 else np.vstack([outputs, outputs[:1] * np.nan])


def _write(file: Path, table: Any, metadata: Mapping[bytes, str] | None = None) -> None:
    encodings = {name: "BYTE_STREAM_SPLIT" for name in OUTPUTS if name in table.column_names}
    if table.schema.field("replication").type == pa.int64():
        encodings["replication"] = "DELTA_BINARY_PACKED"
    options = {
        "use_dictionary": [name for name in table.column_names if name not in encodings],
        "column_encoding": encodings,
        "compression": "zstd",
        "compression_level": 3,  # the lowest that finds the rows which estimators have in common
        "write_statistics": False,
        "write_page_checksum": True,
        "store_schema": False,  # or labels would be read back as categories
    }
    with (
        files.replacing(file) as draft,
        draft.open("wb") as sink,
        pq.ParquetWriter(sink, table.schema, **options) as writer,
    ):
        writer.write_table(table)
        writer.add_key_value_metadata(metadata or {})


def _read(file: Path, verify: bool = False) -> tuple[Array, Mapping[bytes, bytes]]:
    with file.open("rb") as source:
        reader = pq.ParquetFile(source, page_checksum_verification=True)
        names = [name for name in OUTPUTS if name in reader.schema_arrow.names]
        table = reader.read(None if verify else names, use_threads=False)
    return np.array([table[name].to_numpy() for name in names]), reader.metadata.metadata


def write_imported(folder: Path, table: pd.DataFrame) -> None:
    file = folder / "replications" / "imported.parquet"
    _write(file, pa.Table.from_pandas(table, preserve_index=False))


def read_imported(folder: Path) -> pd.DataFrame | None:
    """None if the file is missing or damaged."""
    try:
        with (folder / "replications" / "imported.parquet").open("rb") as source:
            reader = pq.ParquetFile(source, page_checksum_verification=True)
            return reader.read(use_threads=False).to_pandas()
    except _DAMAGE:
        return None
