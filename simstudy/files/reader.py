"""The one reader of users' tables: the named columns, whatever the file looks like."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.files import numbers, totals
from simstudy.files.columns import Columns, as_text
from simstudy.files.extract import Extracted, extract
from simstudy.files.source import Options


def read(data: Any, numeric: Sequence[str], labels: Sequence[str], options: Options) -> Columns:
    """From a path, "-", a DataFrame or a mapping of arrays. Labels stay text, as typed."""
    wanted = list(dict.fromkeys([*numeric, *labels]))
    return interpret(extract(data, wanted, options), numeric, labels, options)


def interpret(
    extracted: Extracted, numeric: Sequence[str], labels: Sequence[str], options: Options
) -> Columns:
    table, raw, spare = extracted
    if not len(table.lines):
        raise InputError(f"{table.name}: there is no row of data under the header.")
    if options.skip_footer is None:
        totals.refuse_named(table, {**spare, **raw}, labels)
    table.labels = {name: as_text(raw[name]) for name in labels}
    if table.guessed_encoding and not all(
        "".join(x.unique()).isascii() for x in table.labels.values()
    ):
        table.notices.append(f"{table.name} was read as Windows-1252; --encoding names another.")
    typed = {name for name in numeric if pd.api.types.is_numeric_dtype(raw[name])}
    texts = {x: numbers.tidy(as_text(raw[x])) for x in numeric if x not in typed}
    commas = any(text.str.contains(",", regex=False).any() for text in texts.values())
    mark = options.decimal or (commas and numbers.decimal_mark(texts.values())) or "."
    for name in numeric:
        where = partial(table.where, column=name)
        if name in typed:
            values = raw[name].to_numpy(dtype=float, na_value=np.nan)
        else:
            values = numbers.parse(texts[name], mark, options.decimal is not None, where)
        if np.isinf(values).any():
            raise InputError(
                f"{where(int(np.isinf(values).argmax()))}: the value is infinite. Correct it, or "
                "write NA if it is missing."
            )
        table.numbers[name] = values
    if options.skip_footer is None and table.unit != "row":
        totals.refuse_sums(table)
    return table
