"""Recognising a totals row, which would otherwise pass for one wild replication."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.files.columns import Columns, as_text

_WORDS = r"((grand |sub-?)?totals?|sums?|means?|averages?|avg|overall|summe|gesamt|mittelwert):?"
_CURE = "Delete it, or give --skip-footer N for the last N rows (0 says that it is data)."


def refuse_last(
    table: Columns, above: Sequence[str], last: Sequence[str], read: Collection[int]
) -> None:
    """The word stands in a column that is not read, under a number or a blank."""
    for i, (before, word) in enumerate(zip(above, last, strict=False)):
        named = re.fullmatch(_WORDS, word.strip(), re.IGNORECASE)
        if named and i not in read and not re.search(r"[^\W\deE]", before):
            raise InputError(f"{table.where(-1)}: {word!r} marks a totals row. {_CURE}")


def refuse_named(table: Columns, columns: Mapping[str, pd.Series], labels: Sequence[str]) -> None:
    """A method may be called "mean"; then the word is there more than once."""
    for name, column in columns.items():
        if pd.api.types.is_numeric_dtype(column):
            continue
        text = as_text(column)
        if (named := text[text.str.fullmatch(_WORDS, case=False)]).empty:
            continue
        among_numbers = name not in labels and text.drop(named.index).str.fullmatch(r"\d*").all()
        if len(odd := named if among_numbers else named[~named.duplicated(keep=False)]):
            place = table.where(odd.index[0], name or None)
            raise InputError(f"{place}: {odd.iloc[0]!r} marks a totals row. {_CURE}")


def refuse_sums(table: Columns) -> None:
    """A last row that is, in every column read, the sum or the mean of those above."""
    x = np.array([x for x in table.numbers.values() if np.isfinite(x[-1])], ndmin=2)
    if x.shape[1] < 6 or (x == x[:, :1]).all():
        return
    above, last = x[:, :-1], x[:, -1]
    sums = np.nansum(above, axis=1)
    outside = np.abs(last) > 2 * np.nanmax(np.abs(above), axis=1, initial=0)
    is_sum = np.allclose(last, sums, rtol=1e-4, atol=0) and outside.any()
    means = sums / np.isfinite(above).sum(axis=1).clip(1)
    unseen = ~(above == last[:, None]).any(axis=1)
    is_mean = np.allclose(last, means, rtol=1e-9, atol=0) and (unseen & (last % 1 != 0)).any()
    if is_sum or is_mean:
        raise InputError(
            f"{table.where(-1)}: its values are the {'sums' if is_sum else 'means'} of those "
            f"above, so it looks like a totals row. {_CURE}"
        )
