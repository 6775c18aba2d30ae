"""Which estimator did best in a cell, and whether that is beyond Monte Carlo error.

Two estimators are compared on the data sets that both have. Their own MSEs will not do where one
of them failed, for an estimator could then win by failing on the hard data sets.
"""

import math
from functools import cache
from typing import NamedTuple

import pandas as pd

from simstudy.results.cells import Cell
from simstudy.results.targets import Z

_FEWEST_PAIRS = 20


class Comparison(NamedTuple):
    own: float
    other: float
    error: float  # of their difference
    m: int
    whole: bool = True  # each on all its data sets

    @property
    def same(self) -> bool:
        return math.isclose(self.own, self.other, rel_tol=1e-12)

    @property
    def ahead(self) -> bool:
        return self.own < self.other and not self.same

    @property
    def beats(self) -> bool:
        return self.ahead and self.other - self.own > Z * self.error


class Ranking(NamedTuple):
    cell: Cell
    measure: str
    best: str
    same: list[str]  # the best under another name, as `batch` is `linear` at n = k
    close: list[str]  # not beaten beyond Monte Carlo error
    unranked: dict[str, str]  # with the reason
    shared: dict[str, Comparison]  # those compared with the best on only a part of the data sets
    clear: bool


def rank(cell: Cell) -> Ranking | str:
    """Or the reason why there is no ranking."""
    measure = "variance" if cell.truth is None else "mse"
    values = {name: cell.value(name, measure) for name in cell.estimators}
    values = {name: value for name, value in values.items() if math.isfinite(value.value)}
    if len(values) < 2:
        return "fewer than two estimators have a result"
    unranked = {name: "heavy-tailed" for name, value in values.items() if value.heavy_tail}
    order = sorted(values.keys() - unranked, key=lambda x: (values[x].value, list(values).index(x)))
    if len(order) < 2:
        return "heavy tails leave fewer than two estimators with an MCSE"

    @cache
    def against(name: str) -> dict[str, Comparison]:
        pairs = {other: _compare(cell, measure, name, other) for other in order if other != name}
        return {other: pair for other, pair in pairs.items() if pair}

    def standing(name: str) -> tuple[int, int]:
        pairs = against(name).values()
        return -len(pairs), sum(not (pair.ahead or pair.same) for pair in pairs)

    unbeaten = (name for name in order if standing(name) == (1 - len(order), 0))
    best = next(unbeaten, None) or min(order, key=standing)
    if not (pairs := against(best)):
        return (
            "some estimators failed, and too few shared data sets are known to compare on "
            "(give a larger keep, or --replication)"
        )
    apart = [name for name in order if name != best and name not in pairs]
    unranked |= dict.fromkeys(apart, "too few shared data sets")
    same = [name for name, pair in pairs.items() if pair.same]
    close = [name for name, pair in pairs.items() if not (pair.same or pair.beats)]
    shared = {name: pair for name, pair in pairs.items() if not pair.whole}
    clear = len(pairs) > len(same) and not close and not apart
    return Ranking(cell, measure, best, same, close, unranked, shared, clear)


def _compare(cell: Cell, measure: str, name: str, other: str) -> Comparison | None:
    ours, theirs = cell.value(name, measure), cell.value(other, measure)
    # The sum of the two errors bounds that of the difference, whatever their correlation.
    unpaired = Comparison(ours.value, theirs.value, ours.mcse + theirs.mcse, min(ours.m, theirs.m))
    failed = cell.failures(name, measure) or cell.failures(other, measure)
    if not cell.paired:
        return None if failed else unpaired
    complete = not failed and ours.m == theirs.m
    if complete and (unpaired.same or abs(ours.value - theirs.value) > Z * unpaired.error):
        return unpaired
    losses = _losses(cell, name, other)
    if len(losses) < _FEWEST_PAIRS:
        return unpaired if complete else None
    spread = float((losses[name] - losses[other]).std())
    if complete:
        return unpaired._replace(error=spread / math.sqrt(ours.m))
    own_mean, other_mean = losses.sum() / (len(losses) - (cell.truth is None))
    return Comparison(own_mean, other_mean, spread / math.sqrt(len(losses)), len(losses), False)


def _losses(cell: Cell, *names: str) -> pd.DataFrame:
    """A column of squared errors for each, on the kept data sets that both have."""
    tables = {name: cell.rows(name) for name in names}
    errors = pd.DataFrame(
        {name: rows.estimate - rows.get("truth", cell.truth or 0) for name, rows in tables.items()}
    ).dropna()
    return (errors - errors.mean() if cell.truth is None else errors) ** 2


def shortfalls(cell: Cell, name: str, measure: str) -> dict[str, str]:
    """What must be said beside a winner: for each kind of flaw, its particulars."""
    found, coverage = {}, cell.value(name, "coverage")
    if failed := cell.failures(name, measure):
        attempted = failed + cell.value(name, measure).m
        found["has failures"] = f"failed on {failed:,} of {attempted:,} data sets"
    error = math.sqrt(cell.level * (1 - cell.level) / max(1, coverage.m))
    if coverage.value < cell.level - Z * error:
        found["undercovers"] = f"covers only {coverage.value:.3f}, for a level of {cell.level:g}"
    return found
