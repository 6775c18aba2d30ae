"""A folder's CSV files, which are made from its checkpoints and can be made again."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from simstudy.errors import InputError
from simstudy.store import files
from simstudy.store.keys import Types

_TEXT_COLUMNS = (
    *("model", "estimator", "reference", "measure", "status"),
    *("kind", "message", "traceback", "reason", "verdict", "worst"),
)


def as_csv(table: pd.DataFrame) -> str:
    return str(table.to_csv(index=False, lineterminator="\n"))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def write(folder: Path, tables: Mapping[str, pd.DataFrame]) -> dict[str, str]:
    """A table with no rows has no file. Returns the digests of the others."""
    digests = {}
    for name, table in tables.items():
        if len(table):
            files.write(folder / f"{name}.csv", content := as_csv(table).encode())
            digests[name] = _digest(content)
        else:
            (folder / f"{name}.csv").unlink(missing_ok=True)
    return digests


def intact(folder: Path, digests: Mapping[str, str]) -> bool:
    """Whether the files are as they were written, and not cut short or saved by a spreadsheet."""
    try:
        return all(_digest((folder / f"{x}.csv").read_bytes()) == y for x, y in digests.items())
    except OSError:
        return False


def read(folder: Path, name: str, types: Types) -> pd.DataFrame:
    """Empty if there is no such file. Names stay text, even 01 and NA, and no digit is lost."""
    file = folder / f"{name}.csv"
    if not file.exists():
        return pd.DataFrame()
    known = {**dict.fromkeys(_TEXT_COLUMNS, pa.string()), **types}
    try:
        with file.open("rb") as source:
            table = csv.read_csv(
                source,
                csv.ReadOptions(use_threads=False),
                csv.ParseOptions(newlines_in_values=True),
                csv.ConvertOptions(column_types=known, null_values=[""]),
            )
    except pa.ArrowException as error:
        raise InputError(f"{file} is damaged: {error}. Restore it, or run again.") from error
    return table.to_pandas().astype({x.name: float for x in table.schema if x.type == pa.null()})
