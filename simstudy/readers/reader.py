"""The one reader of users' tables: the named columns, whatever the files look like."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.readers import column_names as names
from simstudy.readers import footers
from simstudy.readers import number_parsing as numbers
from simstudy.readers import sources as source
from simstudy.readers.decoding import adding_to_errors
from simstudy.readers.extraction import Extracted, from_bytes, from_frame
from simstudy.readers.sources import Options
from simstudy.readers.user_table import Columns, as_text, stacked


def read(
    data: Any,
    numeric: Sequence[str],
    labels: Sequence[str],
    options: Options,
    unbounded: Collection[str] = (),
) -> Columns:
    """From a path, a pattern, "-", a DataFrame or a mapping of arrays; or a list of those.

    Labels stay text, as typed. Only the numbers of the `unbounded` columns may be infinite.
    """
    notices: list[str] = []
    tables, rows = [], 0
    for extracted in _each(data, numeric, labels, options, notices):
        with adding_to_errors(extracted.table.warnings):
            tables.append(interpret(extracted, numeric, labels, options, unbounded))
        source.check_size("the files together", rows=(rows := rows + len(tables[-1].lines)))
    table = stacked(tables)
    table.notices += [*notices, *_copies(table)]
    return table


def _each(
    data: Any, numeric: Sequence[str], labels: Sequence[str], options: Options, notices: list[str]
) -> Iterator[Extracted]:
    several = isinstance(data, list | tuple) and len(data) > 0
    seen = set()
    for number, own in enumerate(data if several else [data], 1):
        if isinstance(own, pd.DataFrame | Mapping):
            name = f"data {number}" if several else "data"
            try:
                frame = pd.DataFrame(own)
            except (TypeError, ValueError) as error:
                raise InputError(f"{name}: {error}. Give columns of one length.") from error
            yield from_frame(frame, name, list(dict.fromkeys([*numeric, *labels])), options)
            continue
        if not isinstance(own, str | os.PathLike):
            raise InputError(f"data: got {type(own).__name__}. Give a path or a DataFrame.")
        for path in source.matching(own):
            if (place := Path(path).resolve()) in seen:
                notices.append(f"{path} is named twice, and read once.")
                continue
            seen.add(place)
            # A list, so that the file's bytes are freed before its values are parsed.
            yield from [
                from_bytes(raw, name, numeric, labels, options)
                for raw, name in source.unpacked(*source.read_bytes(path))
            ]


def interpret(
    extracted: Extracted,
    numeric: Sequence[str],
    labels: Sequence[str],
    options: Options,
    unbounded: Collection[str] = (),
) -> Columns:
    table, raw, spare = extracted
    if not len(table.lines):
        raise InputError(f"{table.name}: there is no row of data under the header.")
    # A column with a type of its own holds no footer's word, and no number to be parsed.
    texts = {
        name: as_text(column)
        for name, column in (spare | raw).items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    table.labels = {x: texts[x] if x in texts else as_text(raw[x]) for x in labels}
    table.ids = {x: texts[x] if x in texts else as_text(spare[x]) for x in spare if x}
    if options.skip_footer != 0:
        ids = [*spare, *filter(names.is_id, labels)]
        footers.refuse_in_ids(table, {name: texts[name] for name in ids if name in texts})
        footers.refuse_named(table, texts)
    for name, text in table.labels.items():
        if (lacking := text == numbers.NO_VALUE).any():
            raise InputError(f"{table.where(int(lacking.argmax()), name)}: {numbers.UNCALCULATED}")
    texts = {name: numbers.tidy(texts[name]) for name in numeric if name in texts}
    commas = any(text.str.contains(",", regex=False).any() for text in texts.values())
    mark = options.decimal or (commas and numbers.decimal_mark(texts.values())) or "."
    for name in numeric:
        where = partial(table.where, column=name)
        if name in texts:
            values = numbers.parse(texts[name], mark, options.decimal is not None, where)
        elif pd.api.types.is_complex_dtype(raw[name]):
            raise InputError(f"{where(0)}: the values are complex. Give real numbers.")
        else:
            values = raw[name].to_numpy(dtype=float, na_value=np.nan)
        if name not in unbounded and np.isinf(values).any():
            raise InputError(
                f"{where(int(np.isinf(values).argmax()))}: the value is infinite. Correct it, or "
                "write NA if it is missing."
            )
        table.numbers[name] = values
    if options.skip_footer is None and table.unit != "row":
        footers.refuse_sums(table)
    return table


def _copies(table: Columns) -> Iterator[str]:
    """Array jobs that were all given one seed write the same numbers."""
    if len(table.starts) < 2:
        return
    values = np.array(list(table.numbers.values()))
    seen: dict[int, int] = {}
    for start, end in zip(table.starts, [*table.starts[1:], len(table.lines)], strict=True):
        own = values[:, start:end]
        if (
            len(np.unique(own)) > 4
            and (first := seen.setdefault(hash(own.tobytes()), start)) != start
        ):
            yield (
                f"The rows from {table.place(start)} are a copy of those from "
                f"{table.place(first)}. If two jobs had the same seed, leave one out: they "
                "count twice."
            )
            return


def repeated_id(table: Columns, within: pd.DataFrame | None = None) -> str | None:
    """A warning if an unused column that counts replications has a value twice in one group."""
    groups = pd.DataFrame(index=range(len(table.lines))) if within is None else within
    for name, text in table.ids.items():
        if not names.is_id(name):
            if within is not None or not text.str.fullmatch(r"\d{1,15}").all():
                continue
            steps = np.diff(text.astype("int64").to_numpy())
            if steps.min(initial=0) < 0 or not steps.any():  # an id would rise
                continue
        named = pd.concat([groups, pd.Series(table.parts), text], axis=1, ignore_index=True)
        if (again := named.duplicated() & (text != "")).any() and text.nunique() > 1:
            row = int(again.argmax())
            return (
                f"{table.where(row, name)}: {text[row]!r} repeats, so that {len(text):,} rows have "
                f"only {len(text) - int(again.sum()):,} distinct values. Each row is taken as an "
                "independent replication."
            )
    return None
