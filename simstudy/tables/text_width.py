"""Estimating the width of printed text, and wrapping it. Widths here are in ems.

The widths are those of LaTeX's Computer Modern, rounded up. Times, which most journals use, is
narrower, so text that fits by this estimate fits there too.
"""

import re
import unicodedata
from functools import lru_cache

from simstudy.common.text import make_printable
from simstudy.tables.document import MathText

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


@lru_cache(maxsize=100_000, typed=True)
def measure(text: str) -> float:
    """Return the width of one line."""
    if not isinstance(text, MathText):
        return sum(map(_measure_character, text))
    return sum(
        _measure_formula(piece) if is_formula else measure(piece)
        for piece, is_formula in text.split_formulas()
    )


def _measure_character(character: str) -> float:
    if unicodedata.east_asian_width(character) in "WF":
        return _IDEOGRAPH_WIDTH
    return _WIDTHS.get(character, _OTHER_WIDTH)


def _measure_formula(formula: str) -> float:
    """Count each command as one wide character, and the markup around it as nothing."""
    printed = re.sub(r"[${}^_ ]", "", re.sub(r"\\[A-Za-z]+", "m", formula))
    return _FORMULA_ALLOWANCE * measure(printed)


@lru_cache(maxsize=100_000, typed=True)
def wrap(text: str, width: float) -> tuple[str, ...]:
    """Break text into lines. A word that is wider than `width` gets a line to itself."""
    # The lines of a `MathText` are of that class too.
    tag = MathText if isinstance(text, MathText) else str
    lines = []
    for paragraph in text.split("\n"):
        whole = tag(make_printable(paragraph))
        if measure(whole) <= width:
            lines.append(whole)
            continue
        line = ""
        for word in _split_words(whole):
            if line and measure(tag((line + word).rstrip())) > width:
                lines.append(tag(line.rstrip()))
                line = ""
            line += word
        lines.append(tag(line.rstrip()))
    return tuple(lines)


def measure_wrapped(text: str, width: float) -> float:
    """Return the width of the longest line, once the text is wrapped."""
    return max(map(measure, wrap(text, width)))


def _split_words(text: str) -> list[str]:
    """Return the pieces between which a line may break. A formula is one piece."""
    pieces = text.split_formulas() if isinstance(text, MathText) else [(text, False)]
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
        if measure((parts[-1] + character).rstrip()) > _MAX_WORD_WIDTH:
            parts.append("")
        parts[-1] += character
    return parts
