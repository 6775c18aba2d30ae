"""Split a text file into rows.

The delimiter and the header are found together: the file's first lines are split with each common
delimiter, and the one that gives the most convincing header wins.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice

from simstudy.common.errors import InputError
from simstudy.readers.body import RawTable
from simstudy.readers.decoding import decode
from simstudy.readers.header import MAX_LINES_SEARCHED, guess_header, has_number
from simstudy.readers.lines import LineReader, Row, drop_blank_rows
from simstudy.readers.options import ReadOptions
from simstudy.readers.sources import Source, check_row_count

_DELIMITERS = ("\t", ";", ",", "|", " ")  # A tie goes to the earlier one.
_DELIMITER_NAMES = {"tab": "\t", r"\t": "\t", "space": " "}
_COMMENT_MARK = re.compile(r"\s*#+[^\S\n]+|#(?=[^\W\d])")


def open_text_file(source: Source, wanted: Sequence[str], options: ReadOptions) -> RawTable:
    """Decode the file, and find its delimiter and the header that has the wanted columns."""
    name = source.name
    text, warnings = decode(source.content, name, options.encoding)
    check_row_count(name, text.count("\n"))

    first_line = options.header_line or 1
    head = list(islice(LineReader(text), first_line - 1, first_line - 1 + MAX_LINES_SEARCHED))
    head_rows = {
        delimiter: _split_each_line(head, first_line, delimiter, name)
        for delimiter in _list_candidate_delimiters(head, options)
    }
    guesses = {delimiter: guess_header(rows, wanted) for delimiter, rows in head_rows.items()}
    delimiter = max(guesses, key=lambda candidate: guesses[candidate].score)
    header_line = options.header_line or guesses[delimiter].line

    line_reader = LineReader(text)
    line_reader.skip_to_line(header_line)
    header, *lines_below = head[header_line - first_line :] or [""]
    # NumPy's savetxt, among others, writes the header as a comment.
    comment_mark = _COMMENT_MARK.match(header)
    if comment_mark and not any(column.startswith("#") for column in wanted):
        header = header[comment_mark.end() :]
        line_reader.skip_characters(comment_mark.end())

    return RawTable(
        name=name,
        rows=drop_blank_rows(_split_lines(line_reader, delimiter, name)),
        rows_above=[(line, fields) for line, fields in head_rows[delimiter] if line < header_line],
        delimiter=delimiter,
        line_reader=line_reader,
        is_quoted_like_r=_is_quoted_like_r(header, lines_below),
        warnings=warnings,
    )


def _list_candidate_delimiters(head: Sequence[str], options: ReadOptions) -> list[str]:
    if options.delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(options.delimiter, options.delimiter)
        if len(delimiter) != 1:
            raise InputError(
                f"--delimiter: got {delimiter!r}. Give one character, or tab, or space."
            )
        return [delimiter]
    # Every delimiter that does not occur gives a single column, so one of them is enough to try.
    text = "".join(head)
    absent = [delimiter for delimiter in _DELIMITERS if delimiter not in text]
    return [delimiter for delimiter in _DELIMITERS if delimiter not in absent[1:]]


def _is_quoted_like_r(header: str, lines_below: Sequence[str]) -> bool:
    """Return whether the header and the first field are quoted while numbers are not."""
    first_row = next((line for line in lines_below if line.strip()), "")
    unquoted_text = re.sub(r'"[^"]*"', "", first_row)
    has_unquoted_number = bool(re.search(r"\d|NA", unquoted_text))
    return header.startswith('"') and first_row.startswith('"') and has_unquoted_number


def _split_each_line(lines: Sequence[str], first_line: int, delimiter: str, name: str) -> list[Row]:
    """Split each line by itself, so that a stray quote in a title cannot absorb the next lines."""
    rows: list[Row] = []
    for number, line in enumerate(lines, first_line):
        rows += _split_lines(LineReader(line, number), delimiter, name)
    return list(drop_blank_rows(rows))


def _split_lines(line_reader: LineReader, delimiter: str, name: str) -> Iterator[Row]:
    lines = iter(line_reader)
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    line = line_reader.next_line
    try:
        for fields in csv.reader(lines, delimiter=delimiter, skipinitialspace=True):
            if line_reader.next_line > line + 1:
                _reject_open_quote(fields, delimiter, f"{name}, line {line}")
            yield line, fields
            # This must be read after the yield, during which batches may have been taken.
            line = line_reader.next_line
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Is a quote left open?") from error


def _reject_open_quote(fields: Sequence[str], delimiter: str, place: str) -> None:
    """Raise if a value that spans lines contains what looks like a row of the table."""
    for field in fields:
        for line in field.split("\n")[1:]:
            parts = line.split(None if delimiter == " " else delimiter)
            if len(parts) == len(fields) and has_number(parts):
                raise InputError(
                    f"{place}: a quote is left open, so the rows below it are read as one value. "
                    "Close it."
                )
