"""The result of `estimate`, and how it is shown as text, HTML and JSON."""

import math
from dataclasses import dataclass
from html import escape

import pandas as pd

from simstudy.papers.remedies import Advice
from simstudy.tables import terminal
from simstudy.tables.document import Entry, Table, make_flat_table
from simstudy.tables.formats import as_html
from simstudy.tables.number_format import Number

OUTPUT_COLUMNS = ["estimate", "variance", "lower", "upper"]
_MAX_DECIMALS = 8


@dataclass(frozen=True, eq=False)
class Estimates:
    """The estimates of one mean by every estimator that applies, and advice on which to use."""

    n: int
    """The number of complete rows."""
    table: pd.DataFrame
    """A row for each estimator: estimate, variance, se, lower, upper and variance_reduction."""
    recommended: str
    """The estimator that Nelson's paper recommends."""
    reason: str
    """Why the paper recommends it."""
    warnings: list[str]
    skipped: dict[str, str]
    """The reason why each other estimator was not computed."""
    advice: Advice
    """Our own advice: whose `estimate` and whose `interval` to use, and the `reason`."""
    response: str
    level: float

    def as_json(self) -> dict[str, object]:
        """Return the content that `simstudy estimate --json` prints."""
        return {
            "n": self.n,
            "recommended": self.recommended,
            "estimators": self.table[OUTPUT_COLUMNS].to_dict("index"),
            "warnings": self.warnings,
            "advice": self.advice._asdict(),
        }

    def __str__(self) -> str:
        blocks = [
            "\n".join(map(terminal.format_paragraph, self._write_introduction())),
            terminal.as_text(self._format_table()),
            "\n".join(map(terminal.format_paragraph, self._describe_skipped())),
        ]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        introduction = "".join(f"<p>{escape(text)}</p>" for text in self._write_introduction())
        skipped = "".join(f"<p>{escape(text)}</p>" for text in self._describe_skipped())
        return f"<div>{introduction}{as_html(self._format_table())}{skipped}</div>"

    def _write_introduction(self) -> list[str]:
        return [
            f"The mean of {self.response} from n = {self.n:,} replications, with "
            f"{100 * self.level:g}% intervals",
            f"Recommended: {self.recommended}, because {self.reason}.",
            f"Our own advice, which is heuristic: {self.advice}.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def _describe_skipped(self) -> list[str]:
        names_by_reason: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            names_by_reason.setdefault(reason, []).append(name)
        return [
            f"Not computed: {', '.join(names)}: {reason}."
            for reason, names in names_by_reason.items()
        ]

    def _format_table(self) -> Table:
        number_format = self._choose_number_format()
        body: list[list[Entry]] = []
        for name, row in self.table.iterrows():
            values = row[["estimate", "se", "lower", "upper"]]
            numbers = [Number(format(value, number_format)) for value in values]
            body.append([str(name), *numbers, Number(_format_percent(row["variance_reduction"]))])
        header = ["estimator", "estimate", "std error", "lower", "upper", "variance reduction"]
        return make_flat_table("", "", header, body)

    def _choose_number_format(self) -> str:
        """Return a format that shows three digits of the smallest standard error."""
        errors = self.table["se"]
        errors = errors[errors > 1e-13 * self.table["estimate"].abs()]  # The rest are rounding.
        if errors.empty:
            return ".6f"
        decimals = max(0, 2 - math.floor(math.log10(errors.min())))
        return f".{decimals}f" if decimals <= _MAX_DECIMALS else ".7g"


def _format_percent(share: float) -> str:
    """Format a variance reduction, which is shown as 100% only if no variance is left."""
    if math.isnan(share):
        return "n/a"
    return ">99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"
