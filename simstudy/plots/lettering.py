"""Measuring and wrapping text, so that none is clipped, overlaps or is cut short."""

import re
import warnings
from collections.abc import Iterable, Sequence
from functools import lru_cache

import matplotlib
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from simstudy.errors import InputError

_SLACK = 1.06  # hinting widens small text a little
_LINE_SPACING = 1.32


def points(setting: str) -> float:
    """The size of one of Matplotlib's settings, such as "xtick.labelsize"."""
    return float(FontProperties(size=matplotlib.rcParams[setting]).get_size_in_points())  # type: ignore[index]


def font() -> str:
    return str(font_manager.findfont(FontProperties()))


@lru_cache(maxsize=10_000)
def _advance(text: str, file: str, math: bool) -> float:
    """In inches for each point of size."""
    properties = FontProperties(fname=file, size=100)
    with warnings.catch_warnings(action="ignore"):  # a missing glyph gets one notice, elsewhere
        between = text_to_path.get_text_width_height_descent(f"|{text}|", properties, math)[0]
        bars = text_to_path.get_text_width_height_descent("||", properties, math)[0]
    return float(between - bars) / 7200


class Lettering:
    """Text of one size. `formulas` are the labels whose dollars are mathematics."""

    def __init__(self, size: float, formulas: Sequence[str] = ()) -> None:
        self.size, self._file = size, font()
        self.seen: set[str] = set()  # all that has been set in it
        self.line = _LINE_SPACING * size / 72  # inches
        self._math = {part for text in formulas for part in re.findall(r"\$[^$]+\$", text)}
        known = "".join(f"{re.escape(part)}|" for part in self._math)
        self._glyph = re.compile(f"{known}.", re.DOTALL)
        for part in self._math:
            try:
                _advance(part, self._file, True)
            except ValueError as error:
                raise InputError(
                    f"label: {part} is not mathematics that Matplotlib can set."
                ) from error

    def _glyphs(self, text: str) -> list[str]:
        return self._glyph.findall(text)

    def width(self, text: str) -> float:
        """In inches, of its longest line."""
        lines = (self._glyphs(line) for line in text.split("\n"))
        widest = max(sum(_advance(x, self._file, len(x) > 1) for x in line) for line in lines)
        return _SLACK * self.size * widest

    def height(self, text: str) -> float:
        return self.line * (text.count("\n") + 1) * (1 + 0.2 * bool(self._math)) if text else 0.0

    def wrap(self, text: str | Sequence[str], room: float) -> str:
        """Several texts share a line while they fit on it whole."""
        joined: list[str] = []
        for part in [text] if isinstance(text, str) else text:
            if joined and self.width(f"{joined[-1]}, {part}") <= room:
                joined[-1] += f", {part}"
            else:
                joined.append(part)
        return "\n".join(line for part in joined for line in self._lines(part, room))

    def _lines(self, text: str, room: float) -> list[str]:
        lines, line, used = [], list[str](), 0.0
        for glyph in self._glyphs(text):
            line.append(glyph)
            used += self.width(glyph)
            if used > room and len(line) > 1 and glyph != " ":
                cut = _break(line[:-1])
                lines.append("".join(line[:cut]).rstrip())
                line = line[cut:]
                used = self.width("".join(line))
        return [*lines, "".join(line)]

    def escape_interpolations(self, text: str) -> str:
        """As Matplotlib must be given it, so that no other dollar starts mathematics."""
        self.seen.add(text)
        return "".join(r"\$" if glyph == "$" else glyph for glyph in self._glyphs(text))


def _break(glyphs: Sequence[str]) -> int:
    """After the last space; in one long word, after its last joint; failing that, at its end."""
    for joints in (" ", "_.,/-"):
        if found := [
            i + 1 for i, glyph in enumerate(glyphs) if glyph in joints and i > len(glyphs) // 4
        ]:
            return found[-1]
    return len(glyphs)


def missing_glyphs(texts: Iterable[str]) -> str:
    """The characters that none of the chosen fonts has."""
    wanted = {x for text in texts for x in text if not x.isascii()}
    for family in matplotlib.rcParams["font.family"] if wanted else ():
        known = font_manager.get_font(font_manager.findfont(FontProperties(family=[family])))
        wanted = {x for x in wanted if not known.get_char_index(ord(x))}
    return "".join(sorted(wanted))
