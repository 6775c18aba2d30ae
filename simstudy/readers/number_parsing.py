"""Numbers as people and programs write them. What is ambiguous is refused, never guessed."""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.errors import InputError

MISSING = ("", ".", "na", "nan", "-nan", "n/a", "#n/a", "<na>", "null")
WORDS = {"true": "1", "false": "0"}
WORDS |= {
    sign + word: f"{sign}1e999" for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
NO_VALUE = "(a formula with no stored value)"
UNCALCULATED = (
    "the formula has no stored value. Open the workbook in a spreadsheet program and save it."
)
_ENOUGH_AS_A_RULE = 1000  # values, to prove a decimal mark
_DURATION = r"-?(\d+ days?,? )?\d+:\d\d(:\d\d)?([.,]\d+)?"
_PLAIN = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_ANY = r"[-+]?[\d.,]*\d[\d.,]*([eEdD][-+]?\d+)?"


def _grouped(mark: str, tail: str = "") -> str:
    """Digits in thousands, as in 1,234,567."""
    return rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+{tail}"


def tidy(text: pd.Series) -> pd.Series:
    return text.str.replace("−", "-")


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """The mark that the values prove, or None if none does or they contradict each other."""
    parts = [part for text in columns for part in (text[:_ENOUGH_AS_A_RULE], text)]
    proven = [mark for mark in ".," if any(_proves(part, mark) for part in parts)]
    return proven[0] if len(proven) == 1 else None


def _proves(text: pd.Series, mark: str) -> bool:
    other = "," if mark == "." else "."
    marked = text[text.str.contains(mark, regex=False)].str.rstrip("% \u00a0\u202f")
    last = marked.str.fullmatch(_ANY) & marked.str.contains(rf"[{mark}][^{other}]*$")
    return bool((last & ~marked.str.fullmatch(_grouped(mark))).any())


def parse(text: pd.Series, mark: str, stated: bool, where: Callable[[int], str]) -> Array:
    """Floats, NaN where missing. `stated` is whether the user named the decimal mark."""
    other, typed = "," if mark == "." else ".", text

    def refuse(bad: pd.Series, cause: str) -> None:
        if bad.any():
            at = int(bad.to_numpy().argmax())
            raise InputError(f"{where(at)}: {typed.iloc[at]!r:.60} {cause}")

    missing = ~text.str.fullmatch(_PLAIN.replace(r"\.", f"[{mark}]"))
    if text[missing].str.lower().isin(MISSING).all():  # nothing but plain numbers, as is usual
        text = text.str.replace(",", ".") if mark == "," else text
    else:
        missing = text.str.lower().isin(MISSING)
        percent = text.str.endswith("%") & ~text.str.contains("[eE]")
        text = text.mask(percent, text.str[:-1].str.rstrip(" \u00a0\u202f"))
        if not stated:
            refuse(
                text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[{other}]\d{{3}}"),
                f"is ambiguous: {other!r} may mark decimals or thousands. Name the decimal mark: "
                "--decimal , or --decimal .",
            )
        text = text.str.replace("[\u00a0\u202f' ]", other, regex=True).where(
            text.str.fullmatch(_grouped("\u00a0\u202f' ", rf"([{mark}]\d*)?")), text
        )
        grouped = text.str.fullmatch(_grouped(other, rf"([{mark}]\d*)?"))
        text = text.where(~grouped, text.str.replace(other, ""))
        refuse(
            text.str.fullmatch(_ANY) & text.str.contains(other, regex=False),
            f"does not fit the decimal mark {mark!r}. Use one mark throughout; --decimal names it.",
        )
        text = text.str.replace(",", ".").str.replace("[dD]", "e", regex=True)
        text = text.mask(percent, text + "e-2")
        words = typed.str.lower()
        for word in set(words[words.isin(list(WORDS))].unique()):
            text = text.mask(words == word, WORDS[word])
        refuse(typed == NO_VALUE, f"- {UNCALCULATED}")
        refuse(
            typed.str.fullmatch(_DURATION),
            "is a duration or a time of day. Write it as one number, such as seconds.",
        )
        refuse(
            ~(text.str.fullmatch(_PLAIN) | missing),
            "is not a number. Correct it, or write NA if it is missing; "
            "--skip-footer N leaves out the last N rows.",
        )
    values: Array = text.mask(missing).astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    return values
