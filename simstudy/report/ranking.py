"""Which estimator did best, and whether that is beyond Monte Carlo error."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.cells import Cell
from simstudy.papers.claims import Z
from simstudy.report.document import Entry, Section, flat
from simstudy.report.numbers import Number
from simstudy.report.tables import shown

_FEWEST_PAIRS = 20


class Ranking(NamedTuple):
    cell: Cell
    measure: str
    best: str
    same: list[str]  # the best under another name, as `batch` is `linear` at n = k
    close: list[str]  # within Monte Carlo error of the best
    unranked: list[str]  # heavy-tailed
    clear: bool

    def verdict(self) -> str:
        remarks = {
            "not told from": self.close,
            "the same as": self.same,
            "heavy-tailed, so not ranked:": self.unranked,
        }
        said = [f"{words} {', '.join(names)}" for words, names in remarks.items() if names]
        return "; ".join(["yes"] * self.clear + said)


def rank(cell: Cell) -> Ranking | None:
    measure = "variance" if cell.truth is None else "mse"
    values = {x: y for x in cell.estimators if math.isfinite((y := cell.value(x, measure)).value)}
    order = sorted((x for x in values if not values[x].heavy_tail), key=lambda x: values[x].value)
    if len(values) < 2 or not order:
        return None
    lowest, *rest = order
    same = [x for x in rest if math.isclose(values[x].value, values[lowest].value, rel_tol=1e-12)]
    close = [x for x in rest if x not in same and not _beats(cell, measure, lowest, x)]
    unranked = [x for x in values if x not in order]
    return Ranking(
        cell, measure, lowest, same, close, unranked, len(rest) > len(same) and not close
    )


def _beats(cell: Cell, measure: str, best: str, other: str) -> bool:
    ours, theirs = cell.value(best, measure), cell.value(other, measure)
    gap = theirs.value - ours.value
    if gap > Z * (ours.mcse + theirs.mcse):  # whatever their correlation
        return True
    losses = []
    for name in (best, other):
        table = cell.rows(name)
        centre = table.estimate.mean() if cell.truth is None else table.get("truth", cell.truth)
        losses.append((table.estimate - centre) ** 2)
    paired = (losses[1] - losses[0]).dropna()
    error = paired.std() / math.sqrt(min(ours.m, theirs.m))
    return len(paired) >= _FEWEST_PAIRS and bool(gap > Z * error)


def best(cells: Sequence[Cell], large: bool) -> Section | None:
    rankings = [ranking for cell in cells if (ranking := rank(cell))]
    if not rankings:
        return None
    by = " or ".join(
        {"MSE" if x.measure == "mse" else "variance (θ is unknown)": 0 for x in rankings}
    )
    wins = Counter(x.best for x in rankings if x.clear)
    said = ", ".join(f"{name} in {count}" for name, count in wins.most_common())
    margin = f"Monte Carlo error ({Z:g} paired MCSEs)"
    if len(rankings) == 1:
        text = (
            f"{rankings[0].best} has the lowest {by}, {'' if wins else 'but not '}beyond {margin}."
        )
    elif not wins:
        text = f"In none of the {len(rankings)} cells is one {by} the lowest beyond {margin}."
    else:
        text = f"Of {len(rankings)} cells, the {by} is lowest beyond {margin} for {said}."
        if open_cells := len(rankings) - wins.total():
            text += f" In {open_cells} the best cannot be told."
    body: list[list[Entry]] = [
        [x.cell.title, x.best, shown(x.cell, x.best, x.measure), x.verdict()] for x in rankings
    ]
    table = flat("best", "", ["cell", "lowest", by, "beyond Monte Carlo error?"], body)
    if not large:
        return Section("Which estimator did best", [text], [table])
    digest = flat("", "", ["estimator", "wins", "lowest coverage", "in"], _digest(cells, wins))
    return Section("Which estimator did best", [text], [digest], [table])


def _digest(cells: Sequence[Cell], wins: Counter[str]) -> list[list[Entry]]:
    body: list[list[Entry]] = []
    for name in dict.fromkeys(x for cell in cells for x in cell.estimators):
        covered = [cell for cell in cells if cell.value(name, "coverage").m]
        line: list[Entry] = ["", ""]
        if covered:
            worst = min(covered, key=lambda cell: cell.value(name, "coverage").value)
            line = [shown(worst, name, "coverage"), worst.title]
        body.append([name, Number(str(wins[name])), *line])
    return body
