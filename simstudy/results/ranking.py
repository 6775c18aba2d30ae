"""Which estimator did best in a cell, and whether its lead is beyond Monte Carlo error.

The criterion is the MSE, or the variance where θ is unknown. Two estimators are compared on the
data sets for which both have a result. Otherwise one could win by failing on the hard data sets.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from simstudy.results.cells import Cell
from simstudy.results.targets import Z

_MIN_SHARED_DATA_SETS = 20


class Comparison(NamedTuple):
    """One estimator's MSE or variance beside a rival's."""

    value: float
    rival_value: float
    mcse: float
    """The MCSE of the difference."""
    m: int
    on_subset: bool = False
    """Whether the values come from only those data sets that the two have in common."""

    @property
    def is_tie(self) -> bool:
        return math.isclose(self.value, self.rival_value, rel_tol=1e-12)

    @property
    def is_lower_or_tied(self) -> bool:
        return self.value < self.rival_value or self.is_tie

    @property
    def is_clearly_lower(self) -> bool:
        return not self.is_tie and self.rival_value - self.value > Z * self.mcse


class Ranking(NamedTuple):
    """The best estimator of a cell, and how the others stand to it."""

    cell: Cell
    measure: str
    best: str
    identical: list[str]
    """The estimators that equal the best, as `batch` equals `linear` when n = k."""
    close: list[str]
    """The estimators that the best does not beat beyond Monte Carlo error."""
    unranked: dict[str, str]
    """The estimators that could not be ranked, each with the reason."""
    on_subsets: dict[str, Comparison]
    """The comparisons with the best that used only some of the data sets, by rival."""
    is_clear: bool
    """Whether the best beats every distinct rival beyond Monte Carlo error."""


class NoRanking(NamedTuple):
    """The reason why a cell has no best estimator or test."""

    reason: str


class Weakness(NamedTuple):
    """Something that a reader should know about a winner. Both texts follow its name."""

    kind: str
    details: str


def rank_estimators(cell: Cell) -> Ranking | NoRanking:
    measure = "variance" if cell.truth is None else "mse"
    values = {estimator: cell.value(estimator, measure) for estimator in cell.estimators}
    with_result = [name for name, value in values.items() if math.isfinite(value.value)]
    if len(with_result) < 2:
        return NoRanking("fewer than two estimators have a result")
    unranked = {name: "heavy-tailed" for name in with_result if values[name].heavy_tail}
    candidates = [name for name in with_result if name not in unranked]
    if len(candidates) < 2:
        return NoRanking("heavy tails leave fewer than two estimators with an MCSE")
    candidates.sort(key=lambda name: values[name].value)

    best, comparisons = _choose_best(cell, measure, candidates)
    if not comparisons:
        return NoRanking(
            "some estimators failed, and too few shared data sets are known to compare on "
            "(give a larger keep, or --replication)"
        )
    not_compared = [name for name in candidates if name != best and name not in comparisons]
    identical = [rival for rival, pair in comparisons.items() if pair.is_tie]
    beaten = [rival for rival, pair in comparisons.items() if pair.is_clearly_lower]
    close = [rival for rival in comparisons if rival not in identical and rival not in beaten]
    return Ranking(
        cell=cell,
        measure=measure,
        best=best,
        identical=identical,
        close=close,
        unranked=unranked | dict.fromkeys(not_compared, "too few shared data sets"),
        on_subsets={rival: pair for rival, pair in comparisons.items() if pair.on_subset},
        is_clear=bool(beaten) and not close and not not_compared,
    )


def _choose_best(
    cell: Cell, measure: str, candidates: Sequence[str]
) -> tuple[str, Mapping[str, Comparison]]:
    """Return the best candidate and its comparison with each rival.

    When estimators fail on different data sets, it can happen that none beats all the others. The
    best is then the one that can be compared with the most rivals, and loses to the fewest.
    """
    comparisons: dict[str, dict[str, Comparison]] = {}

    def count_losses(name: str) -> int:
        return sum(not pair.is_lower_or_tied for pair in comparisons[name].values())

    for name in candidates:
        rivals = [rival for rival in candidates if rival != name]
        comparisons[name] = {}
        for rival in rivals:
            comparison = _compare(cell, measure, name, rival)
            if comparison is not None:
                comparisons[name][rival] = comparison
        # Comparisons may read replications from disk, so stop at the first outright winner.
        if len(comparisons[name]) == len(rivals) and count_losses(name) == 0:
            return name, comparisons[name]
    best = min(candidates, key=lambda name: (-len(comparisons[name]), count_losses(name)))
    return best, comparisons[best]


def _compare(cell: Cell, measure: str, estimator: str, rival: str) -> Comparison | None:
    """Compare two estimators, or return None if there is no fair way to do so."""
    first, second = cell.value(estimator, measure), cell.value(rival, measure)
    # The sum of two MCSEs bounds the MCSE of their difference, whatever the correlation.
    unpaired = Comparison(
        first.value, second.value, mcse=first.mcse + second.mcse, m=min(first.m, second.m)
    )
    any_failed = cell.failures(estimator, measure) or cell.failures(rival, measure)
    if not cell.paired:
        return None if any_failed else unpaired

    same_data_sets = not any_failed and first.m == second.m
    bound_decides = unpaired.is_tie or abs(first.value - second.value) > Z * unpaired.mcse
    if same_data_sets and bound_decides:
        return unpaired

    squared_errors = _compute_squared_errors(cell, [estimator, rival])
    shared = len(squared_errors)
    if shared < _MIN_SHARED_DATA_SETS:
        return unpaired if same_data_sets else None
    sd_of_difference = float((squared_errors[estimator] - squared_errors[rival]).std())
    if same_data_sets:
        return unpaired._replace(mcse=sd_of_difference / math.sqrt(first.m))

    degrees_of_freedom = shared - 1 if cell.truth is None else shared
    means = squared_errors.sum() / degrees_of_freedom
    mcse = sd_of_difference / math.sqrt(shared)
    return Comparison(means[estimator], means[rival], mcse, shared, on_subset=True)


def _compute_squared_errors(cell: Cell, estimators: Sequence[str]) -> pd.DataFrame:
    """Return a column for each estimator, on the kept data sets where all have a result.

    Where θ is unknown, the errors are taken about each estimator's own mean.
    """
    columns = {}
    for estimator in estimators:
        rows = cell.rows(estimator)
        columns[estimator] = rows.estimate - rows.get("truth", cell.truth or 0)
    errors = pd.DataFrame(columns).dropna()
    if cell.truth is None:
        errors = errors - errors.mean()
    return errors**2


def find_weaknesses(ranking: Ranking) -> list[Weakness]:
    """Check whether the best estimator sometimes failed, and whether its intervals undercover."""
    cell, best = ranking.cell, ranking.best
    weaknesses = []
    failed = cell.failures(best, ranking.measure)
    if failed:
        details = f"failed on {failed:,} of {cell.tried(best):,} data sets"
        weaknesses.append(Weakness("has failures", details))
    coverage = cell.value(best, "coverage")
    mcse_at_level = math.sqrt(cell.level * (1 - cell.level) / max(1, coverage.m))
    if coverage.value < cell.level - Z * mcse_at_level:
        details = f"covers only {coverage.value:.3f}, for a level of {cell.level:g}"
        weaknesses.append(Weakness("undercovers", details))
    return weaknesses
