"""Recognising a row of totals or statistics, which would otherwise pass for a replication.

The best evidence is structural: a column that counts the rows holds text there. Words, and values
that are the sums of those above, serve where there is no such column.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from typing import NoReturn

import numpy as np
import pandas as pd

from simstudy.errors import InputError
from simstudy.readers.header import Row, is_number
from simstudy.readers.number_parsing import MISSING
from simstudy.readers.user_table import Columns

LAST_ROWS = 24
_MOST_IN_A_FOOTER = 12
_TOTALS = r"(grand |sub-?)?totals?|sums?|means?|averages?|avg|overall|summe|gesamt|mittelwert"
_STATISTICS = r"std\.? ?(dev|err)\w*\.?|standard (dev|err)\w*|stdev|min(imum)?|max(imum)?"
_WORDS = rf"(sample )?({_TOTALS}|{_STATISTICS}):?"
_CURE = "Delete it, or give --skip-footer N for the last N rows (0 says that it is data)."


def _refuse(where: str, word: str) -> NoReturn:
    what = f"{word!r} marks" if word else "a blank id marks"
    raise InputError(f"{where}: {what} a totals row or a footer, not a replication. {_CURE}")


def _shape(text: str) -> str:
    """Alike for 7 and 12, for run7 and run12, and for two dates."""
    return re.sub(r"\d+(\.\d+)?", "9", text.strip().lstrip("#-"))


def _odd_ending(values: Sequence[str]) -> int | None:
    """Where a column of distinct ids of one shape gives way to something else, for good."""
    shapes = [_shape(value) for value in values]
    cut = next((i for i, shape in enumerate(shapes) if shape != shapes[0]), len(shapes))
    body, ending = values[:cut], values[cut:]
    if "9" not in shapes[0] or len(body) < 2 or not 0 < len(ending) <= _MOST_IN_A_FOOTER:
        return None
    whole = all(value.strip().lstrip("#").isdecimal() for value in body)
    counting = len(set(body)) == len(body) and (whole or not is_number(body[0]))
    unlike = shapes[0] not in shapes[cut:] and not is_number(ending[0])
    missing = ending[0].strip() and ending[0].strip().casefold() in MISSING
    # One word over and over is a level, as "none" is after 5 and 10.
    named_once = whole and bool(ending[0].strip()) and ending.count(ending[0]) == 1
    return cut if unlike and not missing and (counting or named_once) else None


def refuse_last(name: str, rows: Sequence[Row], read: Collection[int]) -> None:
    """The last rows of a file, in the columns that are not read."""
    for i in (i for i in range(min((len(x) for _, x in rows), default=0)) if i not in read):
        values = [fields[i].strip() for _, fields in rows]
        steps = [int(value) for value in values if value.isdecimal()]
        counting = len(steps) > 2 and all(b - a == 1 for a, b in pairwise(steps))
        if counting and (at := _odd_ending(values)) is not None:
            _refuse(f"{name}, line {rows[at][0]}", values[at])
        # A word under a number or a blank.
        for above, word, (line, _) in zip(values, values[1:], rows[1:], strict=False):
            only = values.count(word) == 1 and re.fullmatch(_WORDS, word, re.IGNORECASE)
            if (
                only
                and not re.search(r"[^\W\deE]", above)
                and not any(map(is_number, values[values.index(word) :]))
            ):
                _refuse(f"{name}, line {line}", word)


def refuse_in_ids(table: Columns, columns: Mapping[str, pd.Series]) -> None:
    """Text in a column that otherwise counts the rows, at the end of a part or anywhere."""
    ends = [*table.starts[1:], len(table.lines)]
    for name, text in columns.items():
        for start, end in zip(table.starts, ends, strict=True):
            first = max(start, end - LAST_ROWS)
            last = text[first:end].tolist()
            # A part may be too short to show by itself what an id looks like.
            earlier = [x for x in text[: min(first, 3)] if x not in last] * (len(last) < 4)
            if (at := _odd_ending(earlier + last)) is not None and at >= len(earlier):
                row = first + at - len(earlier)
                _refuse(table.where(row, name or None), text[row])
        counted = text.str.fullmatch(r"#?\d+")
        if 0.6 * len(text) <= counted.sum() < len(text):
            rest = text[~counted]
            words = rest[rest.str.contains(r"^[^\d]*$|%") & ~rest.str.lower().isin(MISSING)]
            # A level such as "none" among 5, 10 and 20 is no footer, and the numbers are no ids.
            if len(words) and text[counted].nunique() > 2 and _counts(text[counted]):
                _refuse(table.where(words.index[0], name or None), words.iloc[0])


def _counts(ids: pd.Series) -> bool:
    """Whether most changes from one row to the next are steps of 1."""
    steps = np.diff(ids[:10_000].str.lstrip("#").str[-15:].astype("int64").to_numpy())
    return bool((steps == 1).sum() > 0.6 * np.count_nonzero(steps)) or ids.is_unique


def refuse_named(table: Columns, columns: Mapping[str, pd.Series]) -> None:
    """A method may be called "mean"; then the word is there more than once."""
    for name, text in columns.items():
        words = text[text >= "A"]  # which spares a million numbers the pattern
        if words.empty:
            continue
        distinct = pd.Series(words.unique())
        named = words[words.isin(distinct[distinct.str.fullmatch(_WORDS, case=False)])]
        if len(once := named[~named.duplicated(keep=False)]):
            _refuse(table.where(once.index[0], name or None), once.iloc[0])


def refuse_sums(table: Columns) -> None:
    """A part's last row that is, in every column read, the sum or the mean of those above."""
    for start, end in zip(table.starts, [*table.starts[1:], len(table.lines)], strict=True):
        own = [values[start:end] for values in table.numbers.values()]
        columns = np.array([values for values in own if np.isfinite(values[-1])], ndmin=2)
        if columns.shape[1] < 6 or (columns == columns[:, :1]).all() or np.isinf(columns).any():
            continue
        above, last = columns[:, :-1], columns[:, -1]
        sums = np.nansum(above, axis=1)
        outside = np.abs(last) > 2 * np.nanmax(np.abs(above), axis=1, initial=0)
        is_sum = np.allclose(last, sums, rtol=1e-4, atol=0) and outside.any()
        means = sums / np.isfinite(above).sum(axis=1).clip(1)
        unseen = ~(above == last[:, None]).any(axis=1)
        is_mean = np.allclose(last, means, rtol=1e-9, atol=0) and (unseen & (last % 1 != 0)).any()
        if is_sum or is_mean:
            raise InputError(
                f"{table.where(end - 1)}: its values are the {'sums' if is_sum else 'means'} of "
                f"those above, so it looks like a totals row. {_CURE}"
            )
