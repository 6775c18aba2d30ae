"""Numbers shown to the digits that their Monte Carlo error supports."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

HEAVY_NOTE = (
    "~ and * mark a heavy-tailed value: a few extreme macroreplications decide it, so it has no "
    "MCSE, and a longer run may give quite another number."
)


class Number(NamedTuple):
    value: str
    error: str = ""  # in its parentheses
    mark: str = ""
    best: bool = False

    def __str__(self) -> str:
        return f"{self.value}{self.marks} {self.error}".strip()

    @property
    def heavy(self) -> bool:
        return self.value.endswith("*")

    @property
    def marks(self) -> str:
        """As plain text shows them."""
        return "#" * self.best + self.mark


class Padding(NamedTuple):
    """The longest parts in a column of numbers, by which their decimal points are aligned."""

    fraction: str  # from the point on
    error: str
    marks: int

    @classmethod
    def of(cls, column: Iterable[object]) -> "Padding":
        numbers = [Number(""), *(entry for entry in column if isinstance(entry, Number))]
        return cls(
            max((_fraction(entry) for entry in numbers), key=len),
            max((entry.error for entry in numbers), key=len),
            max(len(entry.marks) + entry.heavy for entry in numbers),
        )

    def missing(self, entry: Number) -> tuple[str, str]:
        """What would have to follow its value, and its error, for each to be the longest."""
        error = self.error[len(entry.error) - 1 : -1] if entry.error else self.error
        return self.fraction[len(_fraction(entry)) :], error

    def spaced(self, entry: object) -> str:
        """Ready to be set flush right."""
        if not isinstance(entry, Number):
            return str(entry)
        value = (entry.value + entry.marks).ljust(
            len(entry.value) - entry.heavy + len(self.missing(entry)[0]) + self.marks
        )
        return f"{value} {entry.error.ljust(len(self.error))}" if self.error else value


def _fraction(entry: Number) -> str:
    plain = re.fullmatch(r"~?-?\d+(\.\d+)?(e[-+]\d+)?\*?", entry.value)
    return "".join(plain.groups("")) if plain else ""


def number(value: float, mcse: float = math.nan, heavy_tail: bool = False) -> Number:
    """The MCSE to one significant digit, and the value to the same place."""
    if not math.isfinite(value):
        return Number("n/a")
    if heavy_tail:
        return Number(f"~{float(f'{value:.1g}'):g}*")
    if not mcse > 0 or not math.isfinite(mcse):
        return Number(f"{value + 0:.4g}", "(0)" if mcse == 0 else "")
    place = int(f"{mcse:.0e}".partition("e")[2])
    value = round(value, -place) + 0.0
    if -8 <= place <= 4:
        decimals = max(0, -place)
        return Number(f"{value:.{decimals}f}", f"({round(mcse, -place):.{decimals}f})")
    digits = min(15, math.floor(math.log10(abs(value))) - place) if value else 0
    return Number(f"{value:.{max(digits, 0)}e}" if value else "0", f"({mcse:.0e})")


def rough(value: float, digits: int = 4) -> Number:
    """A value that has no Monte Carlo error."""
    return Number(f"{value + 0:.{digits}g}" if math.isfinite(value) else "n/a")


def duration(seconds: float) -> str:
    if not math.isfinite(seconds):
        return "n/a"
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{float(f'{seconds / size:.2g}'):,g} {unit}"
    return f"{float(f'{seconds * 1e6:.2g}'):g} us"
