"""Numbers shown to the digits that their Monte Carlo error supports."""

import math
from typing import NamedTuple

HEAVY_NOTE = (
    "~ and * mark a heavy-tailed value: a few extreme macroreplications decide it, so it has no "
    "MCSE, and a longer run may give quite another number."
)


class Number(NamedTuple):
    value: str
    error: str = ""  # in its parentheses

    def __str__(self) -> str:
        return f"{self.value} {self.error}".strip()

    @property
    def heavy(self) -> bool:
        return self.value.endswith("*")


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


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(thing: object) -> str:
    """On one line, and with no control character that a terminal would obey."""
    text = str(thing).replace("\n", "; ")
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)
