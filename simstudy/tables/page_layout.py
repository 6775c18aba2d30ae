"""Fitting a table to a printed page, for LaTeX and for Word.

The remedies for a table that is too wide are tried in this order: wrap the text, use smaller type,
put each MCSE under its value, turn the page, and at last split the columns into several pieces.

Lengths are in points, except for the estimated widths of text, which are in ems.
"""

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from simstudy.common.errors import Notice
from simstudy.common.text import make_printable
from simstudy.tables.document import Entry, MathText, Part, Row, Table, split_formulas
from simstudy.tables.number_format import Number, Padding, is_aligned, use_minus_signs

POINTS_PER_INCH = 72
# Text is wrapped to each of these widths in turn, in ems, until the table fits.
_WRAP_WIDTHS = (math.inf, 36, 30, 25, 21, 18, 16, 14, 12, 10, 8, 6, 0)
# Wrapping a text to more lines than this makes it hard to read, unless they are long lines.
_COMFORTABLE_LINES, _COMFORTABLE_WIDTH = 3, 8.0
# Titles are set in italics, which are a little wider.
_ITALIC_ALLOWANCE = 1.1
_HEIGHT_OF_RULES = 16
_HEIGHT_OF_SPANNER_RULE = 5
GROUP_GAP = 3

# These widths, in ems, are those of LaTeX's Computer Modern, rounded up. Times, which most journals
# use, is narrower, so text that fits by this estimate fits there too.
_CHARACTERS_BY_WIDTH = {
    0.28: "!',.:;[]`il|",
    0.34: " -fj",
    0.40: "()Irst",
    0.45: "cez†",
    0.50: '"$*/0123456789?\\^ago{}',
    0.56: "JSbdhknpquvxy",
    0.69: "EFLPZ",
    0.84: "#%m",
    1.03: "MW",
}
_WIDTHS = {character: width for width, each in _CHARACTERS_BY_WIDTH.items() for character in each}
_OTHER_WIDTH = 0.79
_IDEOGRAPH_WIDTH = 1.1
# Formulas are set in italics, and have space around their operators.
_FORMULA_ALLOWANCE = 1.3
# A longer word is cut, so that no single word can make a table too wide.
_MAX_WORD_WIDTH = 10.0
# A line may end after a space, or after a letter and one of these marks: - _ /
_BREAK = re.compile(r"(?<= )(?! )|(?<=[^\W\d_][-_/])")


class Page(NamedTuple):
    """The room that a table may take."""

    width: float
    height: float


class Style(NamedTuple):
    """How densely a table is set."""

    font_size: int
    line_height: float
    em: float
    """The width of an em. Small sizes of Computer Modern are drawn wider than they are high."""
    column_gap: float
    mcse_below: bool = False


_ROOMY = Style(font_size=9, line_height=11, em=9.25, column_gap=10)
_TIGHT = Style(font_size=8, line_height=9.5, em=8.5, column_gap=7)
_STYLES = (
    _ROOMY,
    _TIGHT,
    _ROOMY._replace(mcse_below=True),
    _TIGHT._replace(mcse_below=True),
    _TIGHT._replace(mcse_below=True, column_gap=4),
)


class Column(NamedTuple):
    position: int
    width: float
    padding: Padding | None
    """This is None in a column of text."""


@dataclass(frozen=True)
class Piece:
    """Some of a table's columns, beginning with the stub, which fit side by side."""

    table: Table
    style: Style
    columns: Sequence[Column]

    @property
    def positions(self) -> list[int]:
        return [column.position for column in self.columns]

    @property
    def width(self) -> float:
        return self.measure_width(self.positions)

    @property
    def height(self) -> float:
        return self.measure_header() + sum(map(self.measure_part, self.table.parts))

    def measure_width(self, positions: Sequence[int]) -> float:
        """Return the width of neighbouring columns, with the gaps between them."""
        widths = [column.width for column in self.columns if column.position in positions]
        return sum(widths) + self.style.column_gap * (len(widths) - 1)

    def wrap(self, text: str, positions: Sequence[int]) -> Sequence[str]:
        """Return the lines of a text that stands in these neighbouring columns."""
        # The small term keeps rounding error from wrapping the text that set the width.
        return wrap_text(text, self.measure_width(positions) / self.style.em + 1e-6)

    def wrap_title(self, title: str) -> Sequence[str]:
        return wrap_text(title, self.width / self.style.em / _ITALIC_ALLOWANCE)

    def measure_header(self) -> float:
        """Return the height of the header, and of all the rules."""
        lines = self._count_lines(self.table.header)
        for spans in self.table.merge_spanners(self.positions):
            lines += max(len(self.wrap(span.text, span.columns)) for span in spans)
        rules = _HEIGHT_OF_RULES + _HEIGHT_OF_SPANNER_RULE * len(self.table.spanners)
        return lines * self.style.line_height + rules

    def measure_part(self, part: Part) -> float:
        lines = len(self.wrap_title(part.title)) if part.title else 0
        lines += sum(map(self._count_lines, part.rows))
        gaps = 1 + sum(self.table.find_group_starts(part.rows))
        return lines * self.style.line_height + gaps * GROUP_GAP

    def _count_lines(self, row: Row) -> int:
        counts = []
        for column in self.columns:
            entry = row[column.position]
            if isinstance(entry, Number):
                counts.append(2 if entry.error and self.style.mcse_below else 1)
            else:
                counts.append(len(self.wrap(entry, [column.position])))
        return max(counts)


class PageLayout(NamedTuple):
    pieces: list[Piece]
    is_sideways: bool


def lay_out(table: Table, upright: Page, sideways: Page | None = None) -> PageLayout:
    """Fit the table to the width of a page. Turn it if that is allowed and leaves fewer pieces."""
    table = _convert_numeric_text(table)
    pieces, is_sideways = _split_columns(table, upright.width), False
    is_too_wide = any(piece.width > upright.width for piece in pieces)
    if sideways is not None and (len(pieces) > 1 or is_too_wide):
        turned = _split_columns(table, sideways.width)
        helps = is_too_wide or len(turned) < len(pieces)
        if helps and all(piece.height <= sideways.height for piece in turned):
            pieces, is_sideways = turned, True
            is_too_wide = any(piece.width > sideways.width for piece in pieces)
    if is_too_wide:
        warnings.warn(
            "The names of the table's rows leave too little room, so it runs into the margin. "
            "Give shorter labels, or put fewer keys on the rows.",
            Notice,
            stacklevel=2,
        )
    return PageLayout(pieces, is_sideways)


def _convert_numeric_text(table: Table) -> Table:
    """Turn a column of text that holds only numbers, such as the levels of n, into numbers."""

    def is_numeric_text(entry: Entry) -> bool:
        return isinstance(entry, str) and re.fullmatch(r"(-?\d+(\.\d+)?)?", entry) is not None

    rows = table.rows
    numeric = {
        position
        for position in table.all_columns
        if all(is_numeric_text(row[position]) for row in rows)
        and any(row[position] for row in rows)
    }

    def convert(row: Row) -> Row:
        return [Number(str(each)) if at in numeric else each for at, each in enumerate(row)]

    parts = [Part(part.title, list(map(convert, part.rows))) for part in table.parts]
    return replace(table, parts=parts)


class _ColumnContent(NamedTuple):
    """What decides the width of a column, in any style."""

    heading: str
    texts: set[str]
    padding: Padding | None
    unaligned_width: float
    """The width in ems of the widest number that is not aligned, such as "n/a"."""

    def measure(self, wrap_width: float, mcse_below: bool) -> float:
        """Return the width in ems, with text wrapped to about `wrap_width`."""
        width = self.unaligned_width
        if self.padding is not None:
            value, error = self.padding.whole + self.padding.fraction, self.padding.error
            lines = [value, error] if mcse_below else [f"{value} {error}".strip()]
            width = max(width, *map(measure_text, lines))
        for text in self.texts:
            width = max(width, _measure_column_text(text, wrap_width))
        # Headings wrap before the names of rows do, since there is only one row of them.
        return max(width, _measure_column_text(self.heading, max(width, wrap_width / 2)))


def _measure_column_text(text: str, wrap_width: float) -> float:
    comfortable = min(measure_text(text) / _COMFORTABLE_LINES, _COMFORTABLE_WIDTH)
    return _measure_wrapped(text, max(wrap_width, comfortable))


def _read_column(table: Table, position: int) -> _ColumnContent:
    entries = {row[position] for row in table.rows}
    numbers = [entry for entry in entries if isinstance(entry, Number)]
    unaligned = [f"{each.value} {each.error}".strip() for each in numbers if not is_aligned(each)]
    return _ColumnContent(
        heading=table.header[position],
        texts={entry for entry in entries if isinstance(entry, str)},
        padding=Padding.from_column(numbers) if numbers else None,
        unaligned_width=max(map(measure_text, map(use_minus_signs, unaligned)), default=0.0),
    )


@dataclass(frozen=True)
class _Fitter:
    """Fits columns of one table into a given width, in one style."""

    table: Table
    contents: Sequence[_ColumnContent]
    style: Style
    max_width: float

    def fit(self, body: Sequence[int]) -> Piece:
        """Set these columns after the stub, and wrap the text no more than is needed."""
        for wrap_width in _WRAP_WIDTHS:
            piece = self._build_piece(body, wrap_width)
            if piece.width <= self.max_width:
                break
        return piece

    def split(self) -> list[list[int]]:
        """Divide the columns after the stub into the fewest runs that fit."""
        body = self.table.all_columns[self.table.stub_columns :]
        fewest = self._fill([[position] for position in body])
        # Among divisions into that many, prefer one that cuts no spanner, and then an even one.
        candidates = [
            self._fill([span.columns for span in spans])
            for spans in self.table.merge_spanners(body)
        ]
        size = max(1, math.ceil(len(body) / len(fewest)))
        candidates.append([body[start : start + size] for start in range(0, len(body), size)])
        for runs in candidates:
            if len(runs) == len(fewest) and all(map(self._can_fit, runs)):
                return runs
        return fewest

    def _fill(self, groups: Sequence[list[int]]) -> list[list[int]]:
        """Join neighbouring groups of columns for as long as they fit."""
        runs: list[list[int]] = [[]]
        for group in groups:
            if runs[-1] and not self._can_fit(runs[-1] + group):
                runs.append([])
            runs[-1] += group
        return runs

    def _can_fit(self, body: Sequence[int]) -> bool:
        return self._build_piece(body, _WRAP_WIDTHS[-1]).width <= self.max_width

    def _build_piece(self, body: Sequence[int], wrap_width: float) -> Piece:
        em, gap = self.style.em, self.style.column_gap
        positions = [*range(self.table.stub_columns), *body]
        widths = {
            position: em * self.contents[position].measure(wrap_width, self.style.mcse_below)
            for position in positions
        }
        # A spanner that is wider than its columns widens the last of them, as it does in LaTeX.
        for spans in reversed(self.table.merge_spanners(positions)):
            for text, columns in spans:
                room = sum(widths[position] for position in columns) + gap * (len(columns) - 1)
                widths[columns[-1]] += max(0.0, em * _measure_column_text(text, room / em) - room)
        fitted = [Column(at, widths[at], self.contents[at].padding) for at in positions]
        return Piece(self.table, self.style, fitted)


def _split_columns(table: Table, max_width: float) -> list[Piece]:
    """Return the fewest pieces that fit, in the most readable style that needs no more."""
    contents = [_read_column(table, position) for position in table.all_columns]
    candidates = []
    for style in _STYLES:
        fitter = _Fitter(table, contents, style, max_width)
        pieces = list(map(fitter.fit, fitter.split()))
        overflow = max(0.0, *(piece.width - max_width for piece in pieces))
        if len(pieces) == 1 and not overflow:
            return pieces
        candidates.append((overflow, len(pieces), pieces))
    _, _, best = min(candidates, key=lambda candidate: candidate[:2])
    return best


@lru_cache(maxsize=100_000, typed=True)
def measure_text(text: str) -> float:
    """Return the width of one line, in ems."""
    if not isinstance(text, MathText):
        return sum(map(_measure_character, text))
    return sum(
        _measure_formula(piece) if is_formula else measure_text(piece)
        for piece, is_formula in split_formulas(text)
    )


def _measure_character(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return _IDEOGRAPH_WIDTH
    return _WIDTHS.get(character, _OTHER_WIDTH)


def _measure_formula(formula: str) -> float:
    """Count each command as one wide character, and the markup around it as nothing."""
    printed = re.sub(r"[${}^_ ]", "", re.sub(r"\\[A-Za-z]+", "m", formula))
    return _FORMULA_ALLOWANCE * measure_text(printed)


@lru_cache(maxsize=100_000, typed=True)
def wrap_text(text: str, width: float) -> tuple[str, ...]:
    """Break text into lines of `width` ems. A word that is wider gets a line to itself."""
    # The lines of a `MathText` are of that class too.
    tag = MathText if isinstance(text, MathText) else str
    lines = []
    for paragraph in text.split("\n"):
        whole = tag(make_printable(paragraph))
        if measure_text(whole) <= width:
            lines.append(whole)
            continue
        line = ""
        for word in _split_words(whole):
            if line and measure_text(tag((line + word).rstrip())) > width:
                lines.append(tag(line.rstrip()))
                line = ""
            line += word
        lines.append(tag(line.rstrip()))
    return tuple(lines)


def _measure_wrapped(text: str, width: float) -> float:
    """Return the width of the longest line, once the text is wrapped."""
    return max(map(measure_text, wrap_text(text, width)))


def _split_words(text: str) -> list[str]:
    """Return the pieces between which a line may break. A formula is one piece."""
    pieces = split_formulas(text)
    words = []
    for piece, is_formula in pieces:
        if is_formula:
            words.append(piece)
        else:
            words += [part for word in _BREAK.split(piece) for part in _cut_long_word(word)]
    return words


def _cut_long_word(word: str) -> list[str]:
    parts = [""]
    for character in word:
        if measure_text((parts[-1] + character).rstrip()) > _MAX_WORD_WIDTH:
            parts.append("")
        parts[-1] += character
    return parts
