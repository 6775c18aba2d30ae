"""A covariance matrix in a file: bare, or with the controls' names, in any order."""

import os
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.errors import InputError
from simstudy.readers import sources as source
from simstudy.readers.decoding import adding_to_errors, decode, encoding_warnings, is_unicode
from simstudy.readers.extraction import from_bytes, from_frame
from simstudy.readers.reader import interpret
from simstudy.readers.sources import Options, fold

_BARE = r"[-+−\d.,;eEdD\s\"]+"


def read_matrix(
    path: str | os.PathLike[str], names: Sequence[str], given: Options
) -> tuple[Array, list[str]]:
    raw, name = next(source.unpacked(*source.read_bytes(path)))  # once, for it may be a pipe
    # The encoding may have been named for the data file alone.
    encoding = None if is_unicode(raw) else given.encoding
    options = Options(encoding=encoding, decimal=given.decimal, skip_footer=0)
    bare, warnings = None, []
    if source.kind(raw, name) == "text":
        text, used = decode(raw, name, encoding)
        warnings = encoding_warnings(name, used, encoding)
        with adding_to_errors(warnings):
            bare = _bare(text, name, names)
    if bare is None:
        extracted = from_bytes(raw, name, names, [], options)
    else:
        extracted = from_frame(bare, name, names, options)
    matrix = np.array(list(interpret(extracted, names, [], options).numbers.values())).T
    _, columns, spare = extracted
    order = [fold(x) for x in next(iter(spare.values()), [])]
    if not set(map(fold, names)) <= set(order):  # the rows have no names: they follow the columns
        order = [fold(x) for x in columns]
    if len(order) != len(matrix):
        raise InputError(
            f"{name}: {len(matrix)} rows for {len(names)} controls. Give one for each."
        )
    return matrix[[order.index(fold(x)) for x in names]], warnings


def _bare(text: str, name: str, names: Sequence[str]) -> pd.DataFrame | None:
    """The matrix as text under these names, if the file holds numbers alone."""
    lines = [x.strip() for x in text.splitlines()]
    lines = [x for x in lines if x.strip(",;") and not x.startswith("#")]
    titles = [line for line in lines if not re.fullmatch(_BARE, line)]
    words = {fold(word) for line in titles for word in re.split(r'[\t,;|"]| {2,}', line)}
    words |= {
        fold(word)
        for line in titles
        if len(line.split()) <= len(names) + 1
        for word in line.split()
    }
    if titles and (
        titles != lines[: len(titles)] or titles == lines or words >= {*map(fold, names)}
    ):
        return None
    if titles:
        raise InputError(
            f"{name}: {titles[-1]!r:.60} above the matrix is a title, or a header without the "
            f"controls' names. Start it with #, or make it the names: {', '.join(names)}."
        )
    for delimiter in (r"\s*;\s*", r"\s*,\s*", r"\s+"):
        rows = [re.split(delimiter, line.replace('"', "").strip(",; ")) for line in lines]
        if len(rows) == len(names) and all(len(row) == len(names) for row in rows):
            return pd.DataFrame(rows, columns=names)
    raise InputError(
        f"{name}: not a {len(names)} by {len(names)} matrix. Give a row and column per control."
    )
