"""The type of each column that names a cell. Numbers stay numbers, in every table alike."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa

from simstudy.store.manifest import Manifest

Types = Mapping[str, Any]


def types_of(keys: Sequence[str], labels: Sequence[Mapping[str, Any]]) -> Types:
    """The Arrow type of each key. A label is None in a cell that lacks the key."""
    return {key: _type([own[key] for own in labels]) for key in keys}


def key_types(manifest: Manifest) -> Types:
    return types_of([*manifest.keys, "estimator"], [series.labels for series in manifest.series])


def _type(values: list[Any]) -> Any:
    kinds = {type(value) for value in values}
    if kinds == {int}:
        return pa.int64()
    if kinds == {bool}:
        return pa.bool_()
    return pa.float64() if kinds <= {int, float, type(None)} else pa.string()


def stored(value: Any, kind: Any) -> Any:
    """Missing text is blank, and a missing number is null."""
    return ("" if value is None else str(value)) if kind == pa.string() else value


def frame(rows: Iterable[Mapping[str, Any]], types: Types) -> pd.DataFrame:
    """A table of these rows, whose keys have these types."""
    rows = list(rows)
    table = pd.DataFrame(rows)
    for key, kind in types.items():
        if key in table:
            table[key] = pa.array([stored(row[key], kind) for row in rows], kind).to_pandas()
    return table
