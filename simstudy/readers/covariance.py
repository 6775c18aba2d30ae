"""Read the covariance matrix of the controls from a file.

The file holds either the bare numbers, in the order of the controls, or a table with the controls'
names as its header and perhaps as its row names, in any order.
"""

import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.readers.header import WantedColumns, has_columns, normalise_name
from simstudy.readers.options import ReadOptions
from simstudy.readers.reader import (
    RawColumns,
    convert_columns,
    extract_from_file,
    extract_from_frame,
)
from simstudy.readers.sources import (
    InputFile,
    append_to_errors,
    decode,
    detect_format,
    is_unicode,
    read_sources,
)

_LINE_OF_NUMBERS = r"[-+−\d.,;eEdD\s\"]+"


class CovarianceFile(NamedTuple):
    matrix: Array
    warnings: list[str]


def read_covariance(
    path: str | os.PathLike[str], controls: Sequence[str], data_options: ReadOptions
) -> CovarianceFile:
    """Read the matrix, with its rows and columns in the order of `controls`.

    Of the options for the data file, only the decimal mark and the encoding apply.
    """
    source = next(read_sources(path))
    # The encoding may have been named for the data file alone.
    encoding = None if is_unicode(source.content) else data_options.encoding
    options = ReadOptions(encoding=encoding, decimal=data_options.decimal, skip_footer=0)
    wanted = WantedColumns(controls)
    raw = _extract_bare_matrix(source, wanted, options)
    if raw is None:
        raw = extract_from_file(source, wanted, options)
    table = convert_columns(raw, wanted, options)
    matrix = np.array(list(table.numbers.values())).T

    row_names = list(next(iter(raw.ids.values()), []))
    if not has_columns(row_names, controls):
        row_names = list(raw.wanted)  # Rows without names are in the order of the columns.
    if len(row_names) != len(matrix):
        raise InputError(
            f"{source.name}: {len(matrix)} rows for {len(controls)} controls. Give one for each."
        )
    row_names = [normalise_name(name) for name in row_names]
    order = [row_names.index(normalise_name(name)) for name in controls]
    return CovarianceFile(matrix[order], table.warnings)


def _extract_bare_matrix(
    source: InputFile, wanted: WantedColumns, options: ReadOptions
) -> RawColumns | None:
    """Return the columns if the file holds only numbers and comments, and otherwise None."""
    if detect_format(source) != "text":
        return None
    text, warnings = decode(source.content, source.name, options.encoding)
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line.strip(",;") and not line.startswith("#")]
    with append_to_errors(warnings):
        if _has_names(lines, wanted.numbers, source.name):
            return None
        frame = _split_square_matrix(lines, wanted.numbers, source.name)
    raw = extract_from_frame(frame, source.name, wanted, options)
    raw.table.warnings += warnings
    return raw


def _has_names(lines: list[str], controls: Sequence[str], name: str) -> bool:
    """Return whether the matrix has names. Other text above a bare matrix is an error."""
    text_lines = [line for line in lines if not re.fullmatch(_LINE_OF_NUMBERS, line)]
    if not text_lines:
        return False
    words = []
    for line in text_lines:
        words += re.split(r'[\t,;|"]| {2,}', line)
        if len(line.split()) <= len(controls) + 1:  # A longer line is a sentence.
            words += line.split()
    is_above_numbers = text_lines != lines and text_lines == lines[: len(text_lines)]
    if is_above_numbers and not has_columns(words, controls):
        raise InputError(
            f"{name}: {text_lines[-1]!r:.60} above the matrix is a title, or a header without the "
            f"controls' names. Start it with #, or make it the names: {', '.join(controls)}."
        )
    return True


def _split_square_matrix(lines: Sequence[str], controls: Sequence[str], name: str) -> pd.DataFrame:
    size = len(controls)
    for delimiter in (r"\s*;\s*", r"\s*,\s*", r"\s+"):
        rows = [re.split(delimiter, line.replace('"', "").strip(",; ")) for line in lines]
        if len(rows) == size and all(len(row) == size for row in rows):
            return pd.DataFrame(rows, columns=list(controls))
    raise InputError(
        f"{name}: it is not a {size} by {size} matrix. Give a row and a column for each control."
    )
