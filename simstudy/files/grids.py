"""Text files and worksheets as numbered rows of text, from their header row on."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from simstudy.errors import InputError, suggest
from simstudy.files.decoding import decode
from simstudy.files.source import Options, check_size, fold

Row = tuple[int, list[str]]
_HEADER_WITHIN = 500  # lines
_DELIMITERS = ("\t", ";", ",", "|", " ")


class Grid(NamedTuple):
    name: str
    rows: Iterator[Row]  # the header first; none is blank
    delimiter: str | None  # None in a worksheet
    quoted_first: bool = False  # the first row of data starts with a quote
    guessed_encoding: bool = False


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def _header(rows: Sequence[Row], wanted: Sequence[str]) -> tuple[tuple[int, ...], int]:
    """A score and the line of the likeliest header: the most wanted names, then data below it."""
    names = {fold(name) for name in wanted}
    candidates = [((0, 0, 0), 1)]
    for (line, fields), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        found = len(names & {fold(field).lstrip("# ") for field in fields})
        fits = len(below) - len(fields) in (0, 1) and len(fields) > 1
        numbers = any(re.fullmatch(r"\s*[-+−]?[\d.,]+([eEdD][-+]?\d+)?\s*", x) for x in below)
        candidates.append(((found, int(numbers), int(fits) * (1 if found else len(fields))), line))
    return max(candidates, key=lambda candidate: (candidate[0], -candidate[1]))


def _split(lines: Iterable[str], delimiter: str, first: int, name: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for fields in reader:
            yield line, fields
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}. Is a quote left open?") from error


def _lines(text: str) -> Iterator[str]:
    """Piece by piece, so that the text is never held twice."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + 100_000) + 1 or len(text)
        yield from io.StringIO(text[start:stop])
        start = stop


def text_grid(raw: bytes, name: str, wanted: Sequence[str], options: Options) -> Grid:
    text, encoding = decode(raw, name, options.encoding)
    check_size(name, rows=text.count("\n"))
    given = {"tab": "\t", r"\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    if given is not None and len(given) != 1:
        raise InputError(f"--delimiter: got {given!r}. Give one character, or tab, or space.")
    head = list(islice(_lines(text), _HEADER_WITHIN))

    def judge(delimiter: str) -> tuple[tuple[int, ...], int]:
        # Line by line, so that a stray quote in a title swallows nothing.
        rows = chain.from_iterable(_split([x], delimiter, i, name) for i, x in enumerate(head, 1))
        return _header(list(_filled(rows)), wanted)

    delimiter = given or max(_DELIMITERS, key=lambda x: judge(x)[0])
    line = judge(delimiter)[1]
    lines = islice(_lines(text), line - 1, None)
    top = next(lines, "")
    if not any(x.startswith("#") for x in wanted):
        top = re.sub(r"^\s*#+\s+|^#(?=[^\W\d])", "", top)  # a header written as a comment
    quoted = next((x for x in head[line:] if x.strip()), "").startswith('"')
    guessed = encoding == "cp1252" and not options.encoding
    rows = _filled(_split(chain([top], lines), delimiter, line, name))
    return Grid(name, rows, delimiter, quoted, guessed)


def sheet_grid(raw: bytes, name: str, wanted: Sequence[str], options: Options) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            check_size(f"{name}, unpacked", sum(x.file_size for x in archive.infolist()))
        with warnings.catch_warnings(action="ignore"):  # about styles
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name}: not a readable xlsx workbook ({error}). Save it again."
        ) from error
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if options.sheet is not None:
        chosen = {k: x for k, x in sheets.items() if fold(k) == fold(options.sheet)}
        if not chosen:
            raise InputError(
                f"--sheet: {name} has no {options.sheet!r}. {suggest(options.sheet, sheets)}"
            )
        sheets = chosen
    headers = {
        title: _header(list(islice(_cells(sheet, name, options), _HEADER_WITHIN)), wanted)
        for title, sheet in sheets.items()
    }
    complete = [k for k, x in headers.items() if x[0][0] == len({*map(fold, wanted)})]
    if len(complete) > 1:
        raise InputError(
            f"{name}: the sheets {', '.join(complete)} all fit. Choose one with --sheet."
        )
    title = max(headers, key=lambda x: headers[x][0])
    rows = (row for row in _cells(sheets[title], name, options) if row[0] >= headers[title][1])
    return Grid(f"{name}, sheet {title}", rows, None)


def _cells(sheet: Any, name: str, options: Options) -> Iterator[Row]:
    def text(value: Any) -> str:
        """A cell that is a number already must survive the decimal mark of those that are text."""
        if isinstance(value, float):
            return str(value).replace(".", options.decimal or ".")
        return "" if value is None else str(value)

    sheet.reset_dimensions()  # some programs record them wrongly
    try:
        rows = enumerate(sheet.iter_rows(values_only=True), 1)
        yield from _filled((i, list(map(text, row))) for i, row in rows)
    except Exception as error:
        raise InputError(
            f"{name}: sheet {sheet.title} is damaged ({error}). Save it again."
        ) from error
