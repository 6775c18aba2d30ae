"""What `estimate` answers, and how that is shown."""

import math
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from simstudy.columns import OUTPUTS
from simstudy.papers.remedies.heuristic_advice import Advice
from simstudy.tables import terminal
from simstudy.tables.document import Entry, Table, flat
from simstudy.tables.html import as_html
from simstudy.tables.number_format import Number


@dataclass(frozen=True, eq=False)
class Estimates:
    n: int
    table: pd.DataFrame
    """By estimator: estimate, variance, se, lower, upper, and variance_reduction against crude."""
    recommended: str
    """By the paper."""
    reason: str
    warnings: list[str]
    skipped: dict[str, str]
    """Why each other estimator does not apply."""
    advice: Advice
    """Ours: whose `estimate`, whose `interval`, and the `reason`."""
    response: str
    level: float

    def as_json(self) -> dict[str, Any]:
        estimators = self.table[list(OUTPUTS[:4])].to_dict("index")
        content = {"n": self.n, "recommended": self.recommended, "estimators": estimators}
        return content | {"warnings": self.warnings, "advice": self.advice._asdict()}

    def _before(self) -> list[str]:
        return [
            f"The mean of {self.response} from n = {self.n:,} replications, with "
            f"{100 * self.level:g}% intervals",
            f"Recommended: {self.recommended}, because {self.reason}.",
            f"Our own advice, which is heuristic: {self.advice}.",
            *(f"Warning: {warning}" for warning in self.warnings),
        ]

    def _after(self) -> list[str]:
        reasons: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(name)
        return [f"Not computed: {', '.join(names)}: {reason}." for reason, names in reasons.items()]

    def _document(self) -> Table:
        visible = self.table.se[self.table.se > 1e-13 * self.table.estimate.abs()]
        decimals = max(0, 2 - math.floor(math.log10(visible.min()))) if len(visible) else 6
        shape = f".{decimals}f" if decimals <= 8 else ".7g"
        body: list[list[Entry]] = [
            [
                str(row.Index),
                *(Number(format(x, shape)) for x in (row.estimate, row.se, row.lower, row.upper)),
                Number(_percent(row.variance_reduction)),
            ]
            for row in self.table.itertuples()
        ]
        header = ["estimator", "estimate", "std error", "lower", "upper", "variance reduction"]
        return flat("", "", header, body)

    def __str__(self) -> str:
        before, after = (
            "\n".join(map(terminal.paragraph, x)) for x in (self._before(), self._after())
        )
        return "\n\n".join(filter(None, [before, terminal.as_text(self._document()), after]))

    def _repr_html_(self) -> str:
        before, after = (
            "".join(f"<p>{escape(y)}</p>" for y in x) for x in (self._before(), self._after())
        )
        return f"<div>{before}{as_html(self._document())}{after}</div>"


def _percent(share: float) -> str:
    """100% only if nothing is left."""
    if math.isnan(share):
        return "n/a"
    return ">99%" if 0.995 <= share < 1 - 1e-12 else f"{share:.0%}"
