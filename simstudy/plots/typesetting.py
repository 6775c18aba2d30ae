"""Measuring and wrapping text before it is drawn, so that none overlaps or is cut short.

Text is handled as a list of tokens, between which a line may break. A token is one character, or a
whole formula such as "$x^2$" from a label that the user declared to be mathematics.
"""

import re
import warnings
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

import matplotlib
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from simstudy.common.errors import InputError

SizeSetting = Literal[
    "font.size", "axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize"
]
POINTS_PER_INCH = 72
# Font hinting makes small text a little wider than its outlines.
_HINTING_ALLOWANCE = 1.06
_LINE_SPACING = 1.32
_EXTRA_HEIGHT_FOR_MATH = 1.2


class Typesetter:
    """Measures and wraps text in the current font, at the size of one of Matplotlib's settings."""

    def __init__(self, size_setting: SizeSetting, math_labels: Sequence[str] = ()) -> None:
        font = FontProperties(size=matplotlib.rcParams[size_setting])
        self.size = float(font.get_size_in_points())
        self.line_height = _LINE_SPACING * self.size / POINTS_PER_INCH
        # This collects all text that is prepared for drawing, for the check on missing glyphs.
        self.prepared_texts: set[str] = set()
        self._font_file = str(font_manager.findfont(FontProperties()))
        self._formulas = {
            formula for label in math_labels for formula in re.findall(r"\$[^$]+\$", label)
        }
        self._token = re.compile("|".join([*map(re.escape, self._formulas), "."]), re.DOTALL)
        self._check_formulas()

    def _check_formulas(self) -> None:
        for formula in self._formulas:
            try:
                _measure_token(formula, self._font_file)
            except ValueError as error:
                raise InputError(
                    f"label: {formula} is not mathematics that Matplotlib can set."
                ) from error

    def measure_width(self, text: str) -> float:
        """Return the width of the longest line, in inches."""
        widths = [
            sum(_measure_token(token, self._font_file) for token in self._token.findall(line))
            for line in text.split("\n")
        ]
        return _HINTING_ALLOWANCE * self.size * max(widths)

    def measure_height(self, text: str) -> float:
        """Return the height of all lines, in inches."""
        if not text:
            return 0.0
        height = self.line_height * (text.count("\n") + 1)
        return height * _EXTRA_HEIGHT_FOR_MATH if self._formulas else height

    def measure_widest(self, texts: Iterable[str]) -> float:
        return max(map(self.measure_width, texts), default=0.0)

    def measure_tallest(self, texts: Iterable[str]) -> float:
        return max(map(self.measure_height, texts), default=0.0)

    def wrap(self, text: str, width: float) -> str:
        """Insert line breaks so that no line is wider than `width` inches."""
        lines: list[str] = []
        tokens: list[str] = []
        used_width = 0.0
        for token in self._token.findall(text):
            tokens.append(token)
            used_width += self.measure_width(token)
            if used_width > width and len(tokens) > 1 and token != " ":
                end = _find_line_break(tokens[:-1])
                lines.append("".join(tokens[:end]).rstrip())
                tokens = tokens[end:]
                used_width = self.measure_width("".join(tokens))
        return "\n".join([*lines, "".join(tokens)])

    def wrap_phrases(self, phrases: Sequence[str], width: float) -> str:
        """Join phrases with commas, starting a new line for each that would not fit whole."""
        lines: list[str] = []
        for phrase in phrases:
            if lines and self.measure_width(f"{lines[-1]}, {phrase}") <= width:
                lines[-1] += f", {phrase}"
            else:
                lines.append(phrase)
        return "\n".join(self.wrap(line, width) for line in lines)

    def prepare(self, text: str) -> str:
        """Return the text as Matplotlib needs it, with dollar signs escaped outside formulas."""
        self.prepared_texts.add(text)
        return "".join(r"\$" if token == "$" else token for token in self._token.findall(text))


@lru_cache(maxsize=10_000)
def _measure_token(token: str, font_file: str) -> float:
    """Return the width of a token, in inches for each point of font size."""
    font_size = 100
    font = FontProperties(fname=font_file, size=font_size)
    is_math = len(token) > 1

    def measure(text: str) -> float:
        width, _, _ = text_to_path.get_text_width_height_descent(text, font, is_math)
        return float(width)

    # Matplotlib measures only the ink. Between two bars, the space around a token counts too.
    with warnings.catch_warnings(action="ignore"):
        return (measure(f"|{token}|") - measure("||")) / (font_size * POINTS_PER_INCH)


def _find_line_break(tokens: Sequence[str]) -> int:
    """Return how many tokens stay on the line.

    The break comes after the last space, or else after the last punctuation mark, but never in the
    first quarter of the line.
    """
    for separators in (" ", "_.,/-"):
        for index in range(len(tokens) - 1, len(tokens) // 4, -1):
            if tokens[index] in separators:
                return index + 1
    return len(tokens)


def find_missing_glyphs(texts: Iterable[str]) -> str:
    """Return the characters of these texts that none of the current fonts has."""
    missing = {character for text in texts for character in text if not character.isascii()}
    if not missing:
        return ""
    for family in matplotlib.rcParams["font.family"]:
        font = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
        missing = {character for character in missing if not font.get_char_index(ord(character))}
    return "".join(sorted(missing))
