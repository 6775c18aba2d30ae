"""Read the wanted columns from a user's files or data frames, as numbers and labels."""

import os
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.readers import footers
from simstudy.readers.column_names import WantedColumns, is_id_name
from simstudy.readers.decoding import append_to_errors
from simstudy.readers.extraction import RawColumns, extract_from_file, extract_from_frame
from simstudy.readers.number_parsing import (
    UNCALCULATED_ADVICE,
    UNCALCULATED_FORMULA,
    detect_decimal_mark,
    parse_numbers,
)
from simstudy.readers.options import ReadOptions
from simstudy.readers.sources import check_row_count, expand_pattern, read_sources
from simstudy.readers.user_table import TEXT_DTYPE, UserTable, concatenate_tables

# Two parts with fewer distinct values than this, such as zeros and ones, may be equal by chance.
_MIN_DISTINCT_VALUES_IN_COPY = 5


def read_table(data: Any, wanted: WantedColumns, options: ReadOptions) -> UserTable:
    """Read a path, a glob pattern, "-", a DataFrame or a mapping of arrays, or a list of those."""
    notices: list[str] = []
    tables = []
    row_count = 0
    for raw in _extract_from_each_input(data, wanted, options, notices):
        table = convert_columns(raw, wanted, options)
        tables.append(table)
        row_count += table.row_count
        check_row_count("the files together", row_count)
    table = concatenate_tables(tables)
    table.notices += notices
    if copied_part := _describe_copied_part(table):
        table.notices.append(copied_part)
    return table


def _extract_from_each_input(
    data: Any, wanted: WantedColumns, options: ReadOptions, notices: list[str]
) -> Iterator[RawColumns]:
    is_list = isinstance(data, list | tuple) and len(data) > 0
    paths_read = set()
    for number, item in enumerate(data if is_list else [data], 1):
        if isinstance(item, pd.DataFrame | Mapping):
            name = f"data {number}" if is_list else "data"
            yield extract_from_frame(_to_frame(item, name), name, wanted, options)
        elif isinstance(item, str | os.PathLike):
            for path in expand_pattern(item):
                if Path(path).resolve() in paths_read:
                    notices.append(f"{path} is named twice, and read once.")
                    continue
                paths_read.add(Path(path).resolve())
                # Building a list frees the file's bytes before its values are parsed.
                yield from [
                    extract_from_file(source, wanted, options) for source in read_sources(path)
                ]
        else:
            raise InputError(f"data: got {type(item).__name__}. Give a path or a DataFrame.")


def _to_frame(columns: Any, name: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(columns)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: {error}. Give columns of one length.") from error


def convert_columns(raw: RawColumns, wanted: WantedColumns, options: ReadOptions) -> UserTable:
    """Fill in the numbers, labels and ids of one file's table, and reject any footer."""
    table = raw.table
    with append_to_errors(table.warnings):
        if table.row_count == 0:
            raise InputError(f"{table.name}: there is no row of data under the header.")
        columns = raw.ids | raw.wanted
        # A column that already holds numbers needs no parsing, and cannot hold a footer's word.
        texts = {
            name: _to_text(column)
            for name, column in columns.items()
            if not pd.api.types.is_numeric_dtype(column)
        }

        def get_text(name: str) -> pd.Series:
            return texts[name] if name in texts else _to_text(columns[name])

        table.labels = {name: get_text(name) for name in wanted.labels}
        table.ids = {name: get_text(name) for name in raw.ids if name}
        if options.skip_footer != 0:
            id_names = [*raw.ids, *filter(is_id_name, wanted.labels)]
            id_texts = {name: texts[name] for name in id_names if name in texts}
            footers.check_id_columns(table, id_texts)
            footers.check_footer_words(table, texts)
        _reject_uncalculated_labels(table)

        table.numbers = _convert_numbers(table, columns | texts, wanted, options)
        # Totals are added by hand, so they occur in text files and workbooks.
        if options.skip_footer is None and table.line_word == "line":
            footers.check_sums(table)
    return table


def _to_text(column: pd.Series) -> pd.Series:
    if pd.api.types.is_float_dtype(column):
        # Stata and R store whole numbers as floats, but the label should be "10" and not "10.0".
        is_whole = (column % 1 == 0) & (column.abs() < 2**53)
        if (is_whole | column.isna()).all():
            column = column.astype("Int64")
    return column.astype(TEXT_DTYPE).fillna("").str.replace("\u00a0", " ").str.strip()


def _reject_uncalculated_labels(table: UserTable) -> None:
    for name, labels in table.labels.items():
        is_uncalculated = labels == UNCALCULATED_FORMULA
        if is_uncalculated.any():
            place = table.locate(int(is_uncalculated.argmax()), name)
            raise InputError(f"{place}: the formula has no stored value. {UNCALCULATED_ADVICE}")


def _convert_numbers(
    table: UserTable, columns: Mapping[str, pd.Series], wanted: WantedColumns, options: ReadOptions
) -> dict[str, Array]:
    texts = {
        name: columns[name].str.replace("−", "-")  # The first is the Unicode minus sign.
        for name in wanted.numbers
        if not pd.api.types.is_numeric_dtype(columns[name])
    }
    mark = options.decimal or detect_decimal_mark(texts.values())
    mark_is_stated = options.decimal is not None
    numbers = {}
    for name in wanted.numbers:
        locate = partial(table.locate, column=name)
        if name in texts:
            values = parse_numbers(texts[name], mark, mark_is_stated=mark_is_stated, locate=locate)
        elif pd.api.types.is_complex_dtype(columns[name]):
            raise InputError(f"{locate(0)}: the values are complex. Give real numbers.")
        else:
            values = columns[name].to_numpy(dtype=float, na_value=np.nan)
        if name not in wanted.may_be_infinite and np.isinf(values).any():
            raise InputError(
                f"{locate(int(np.isinf(values).argmax()))}: the value is infinite. Correct it, or "
                "write NA if it is missing."
            )
        numbers[name] = values
    return numbers


def _describe_copied_part(table: UserTable) -> str | None:
    """Return a notice if two parts hold the same numbers, as jobs that share a seed do."""
    if len(table.part_starts) < 2:
        return None
    values = np.array(list(table.numbers.values()))
    start_by_hash: dict[int, int] = {}
    for start, end in table.part_bounds:
        part = values[:, start:end]
        if len(np.unique(part)) < _MIN_DISTINCT_VALUES_IN_COPY:
            continue
        original_start = start_by_hash.setdefault(hash(part.tobytes()), start)
        if original_start != start:
            return (
                f"The rows from {table.describe_row(start)} are a copy of those from "
                f"{table.describe_row(original_start)}. If two jobs had the same seed, leave one "
                "out: they count twice."
            )
    return None


def describe_repeated_id(table: UserTable, groups: pd.DataFrame | None = None) -> str | None:
    """Return a notice if an unused id column has a value twice in one part and one group.

    `groups` has the columns, such as the method, across which an id may rightly repeat.
    """
    for name, ids in table.ids.items():
        # With groups, a rising first column is more likely a factor than an id.
        if not (is_id_name(name) or (groups is None and _are_rising_integers(ids))):
            continue
        keys = pd.concat([pd.DataFrame({"part": table.part_of_each_row}), ids], axis=1)
        keys = pd.concat([keys] if groups is None else [groups, keys], axis=1, ignore_index=True)
        is_repeat = keys.duplicated() & (ids != "")
        if is_repeat.any() and ids.nunique() > 1:
            row = int(is_repeat.argmax())
            distinct_count = len(ids) - int(is_repeat.sum())
            return (
                f"{table.locate(row, name)}: {ids[row]!r} repeats, so that {len(ids):,} rows have "
                f"only {distinct_count:,} distinct values. Each row is taken as an independent "
                "replication."
            )
    return None


def _are_rising_integers(text: pd.Series) -> bool:
    if not text.str.fullmatch(r"\d{1,15}").all():
        return False
    steps = np.diff(text.astype("int64").to_numpy())
    return bool((steps >= 0).all() and steps.any())
