"""Text files and worksheets as numbered rows of text, from their header row on."""

import csv
import io
import re
import warnings
import zipfile
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice
from typing import Any, NamedTuple

from simstudy.errors import InputError, suggest
from simstudy.readers import header
from simstudy.readers.decoding import decode, encoding_warnings
from simstudy.readers.header import Row
from simstudy.readers.lines import Lines
from simstudy.readers.number_parsing import NO_VALUE
from simstudy.readers.sources import Options, check_size, fold

_DELIMITERS = ("\t", ";", ",", "|", " ")
_AS_A_COMMENT = re.compile(r"\s*#+[^\S\n]+|#(?=[^\W\d])")
_UNCALCULATED = re.compile(rb"(</f>|<f\b[^>]*/>)\s*(<v\s*/>|<v></v>)?\s*</c>")


class Grid(NamedTuple):
    name: str
    rows: Iterator[Row]  # the header first; none is blank
    above: list[Row]
    delimiter: str | None  # None in a worksheet
    quoted_as_r: bool = False  # the header and the first field have quotes, and numbers none
    warnings: Sequence[str] = ()
    lines: Lines | None = None  # of a text file: those that `rows` has yet to read


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if row[1] and (row[1][0].strip() or "".join(row[1]).strip()))


def _split(lines: Lines, delimiter: str, name: str) -> Iterator[Row]:
    tidied = (line.replace("\t", " ").strip() for line in lines) if delimiter == " " else lines
    line = lines.number
    try:
        for fields in csv.reader(tidied, delimiter=delimiter, skipinitialspace=True):
            if lines.number > line + 1:
                _check_quote(fields, delimiter, f"{name}, line {line}")
            yield line, fields
            line = lines.number
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Is a quote left open?") from error


def _check_quote(fields: Sequence[str], delimiter: str, where: str) -> None:
    """A value may span lines, but those must not be rows of the table."""
    for inner in (line for field in fields for line in field.split("\n")[1:]):
        parts = inner.split(None if delimiter == " " else delimiter)
        if len(parts) == len(fields) and any(map(header.is_number, parts)):
            raise InputError(
                f"{where}: a quote is left open, and takes in the rows below. Close it."
            )


def text_grid(raw: bytes, name: str, wanted: Sequence[str], options: Options) -> Grid:
    text, encoding = decode(raw, name, options.encoding)
    check_size(name, rows=text.count("\n"))
    given = {"tab": "\t", r"\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if given is not None and len(given) != 1:
        raise InputError(f"--delimiter: got {given!r}. Give one character, or tab, or space.")
    start = options.header_line or 1
    head = list(islice(Lines(text), start - 1, start - 1 + header.WITHIN))

    @cache
    def apart(delimiter: str) -> list[Row]:
        """Line by line, so that a stray quote in a title swallows nothing."""
        each = (_split(Lines(line, at), delimiter, name) for at, line in enumerate(head, start))
        return list(_filled(chain.from_iterable(each)))

    @cache
    def likeliest(delimiter: str) -> tuple[header.Score, int]:
        return header.likeliest(apart(delimiter), wanted)

    # Those that do not occur all give one column, so the first of them stands for the rest.
    absent = [x for x in _DELIMITERS if not any(x in line for line in head)]
    candidates = (x for x in _DELIMITERS if x not in absent[1:])
    delimiter = given or max(candidates, key=lambda x: likeliest(x)[0])
    line = options.header_line or likeliest(delimiter)[1]
    lines, top = Lines(text), next(islice(Lines(text), line - 1, None), "")
    deque(islice(lines, line - 1), maxlen=0)
    if not any(x.startswith("#") for x in wanted) and (mark := _AS_A_COMMENT.match(top)):
        top = top[mark.end() :]
        lines.pass_over(mark.end())
    below = next((x for x in head[line - start + 1 :] if x.strip()), "")
    as_r = (
        top.startswith('"')
        and below.startswith('"')
        and bool(re.search(r"\d|NA", re.sub(r'"[^"]*"', "", below)))
    )
    return Grid(
        name,
        _filled(_split(lines, delimiter, name)),
        [row for row in apart(delimiter) if row[0] < line],
        delimiter,
        quoted_as_r=as_r,
        warnings=encoding_warnings(name, encoding, options.encoding),
        lines=lines,
    )


def sheet_grid(raw: bytes, name: str, wanted: Sequence[str], options: Options) -> Grid:
    book, formulas = _workbooks(raw, name)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        chosen = {k: x for k, x in sheets.items() if fold(k) == fold(options.sheet)}
        if not chosen:
            raise InputError(
                f"--sheet: {name} has no {options.sheet!r}. {suggest(options.sheet, sheets)}"
            )
        sheets = chosen

    def rows(title: str, first: int) -> Iterator[Row]:
        every = _cells(sheets[title], formulas and formulas[title], name, options)
        return (row for row in every if row[0] >= first)

    heads = {x: list(islice(rows(x, options.header_line or 1), header.WITHIN)) for x in sheets}
    headers = {title: header.likeliest(head, wanted) for title, head in heads.items()}
    complete = [k for k, (score, _) in headers.items() if score.found == len({*map(fold, wanted)})]
    if len(complete) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(complete)} all fit. Choose one with --sheet."
        )
    title = max(headers, key=lambda x: headers[x][0])
    line = options.header_line or headers[title][1]
    above = [row for row in heads[title] if row[0] < line]
    return Grid(f"{name}, sheet {title}", rows(title, line), above, None)


def _workbooks(raw: bytes, name: str) -> tuple[Any, Any]:
    """With its values; and with its formulas, if some of those have no value."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            sheets = (x for x in archive.namelist() if "worksheets/" in x)
            uncalculated = any(_UNCALCULATED.search(archive.read(sheet)) for sheet in sheets)
        with warnings.catch_warnings(action="ignore"):  # about styles
            values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return values, openpyxl.load_workbook(
                io.BytesIO(raw), read_only=True
            ) if uncalculated else None
    except Exception as error:
        raise InputError(
            f"{name}: not a readable xlsx workbook ({error}). Save it again."
        ) from error


def _cells(sheet: Any, formulas: Any, name: str, options: Options) -> Iterator[Row]:
    def text(value: Any) -> str:
        """A cell that is a number already must survive the decimal mark of those that are text."""
        if isinstance(value, float):
            return str(value).replace(".", options.decimal or ".")
        return "" if value is None else str(value)

    def checked(cell: Any, written: Any) -> str:
        lacking = cell.value is None and written.data_type == "f" and cell.data_type != "str"
        return NO_VALUE if lacking else text(cell.value)

    for own in filter(None, (sheet, formulas)):
        own.reset_dimensions()  # some programs record them wrongly
    try:
        if formulas is None:
            rows = (list(map(text, row)) for row in sheet.iter_rows(values_only=True))
        else:
            both = zip(sheet.iter_rows(), formulas.iter_rows(), strict=True)
            rows = (list(map(checked, cells, written)) for cells, written in both)
        yield from _filled(enumerate(rows, 1))
    except Exception as error:
        raise InputError(
            f"{name}: sheet {sheet.title} is damaged ({error}). Save it again."
        ) from error
