"""Values, counts and cells as words."""

import math
import re
import shlex
import sys
from collections.abc import Collection, Iterable, Mapping
from typing import Any

# Within double quotes, bash, PowerShell or cmd.exe gives each of these a meaning of its own.
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'[$`"!%\n]|\\\\|\\$')


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def extent(counts: Collection[int]) -> str:
    """Such as "200", or "124 to 200"."""
    return f"{min(counts):,}" + f" to {max(counts):,}" * (max(counts) > min(counts))


def printable(thing: object) -> str:
    """On one line, and with no control character that a terminal would obey."""
    text = str(thing).replace("\n", "; ")
    return text if text.isprintable() else "".join(x if x.isprintable() else " " for x in text)


def clean(number: float) -> float:
    """0.8 for 0.7999999999999999: the short decimal that arithmetic missed by rounding alone."""
    short = float(f"{number:.12g}")
    return short if abs(short - number) <= 1e-14 * abs(number) else number


def label(value: Any) -> str:
    """A key's value as it is shown and as it is asked for. Blank if a cell lacks the key."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return repr(clean(float(value))).removesuffix(".0")
    return str(value)


def describe(key: Mapping[str, Any]) -> str:
    """Such as "mm1, n = 10, q = 4"."""
    return ", ".join(
        text if name in ("model", "run", "estimator") else f"{short(name)} = {text}"
        for name, value in key.items()
        if (text := label(value))
    )


def short(name: str) -> str:
    """A swept parameter without the group that it belongs to."""
    return name.split(".", 1)[1] if name.startswith(("models.", "estimators.")) else name


def format_command(words: Iterable[str]) -> str:
    """Return a command line that can be pasted into bash, PowerShell or cmd.exe."""
    return " ".join(map(_quote_for_shell, words))


def _quote_for_shell(word: str) -> str:
    is_windows = sys.platform == "win32"
    # PowerShell would not run a program whose path is quoted, so backslashes stay bare on Windows.
    if re.fullmatch(r"[\w./:=+\\-]+" if is_windows else r"[\w./:=+-]+", word):
        return word
    if not _SPECIAL_IN_DOUBLE_QUOTES.search(word):
        return f'"{word}"'
    # No quoting of this word suits every shell, so it follows the usual shell of this system.
    if not is_windows:
        return shlex.quote(word)
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'
