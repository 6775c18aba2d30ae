"""Which estimator did best in a cell, and whether its lead is beyond Monte Carlo error.

Two estimators are compared on the data sets for which both have a result. Otherwise one could win
by failing on the hard data sets.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from simstudy.results.cells import Cell
from simstudy.results.measure_traits import find_goal, measure_loss
from simstudy.results.pairing import Series, pair_up

_MIN_SHARED_DATA_SETS = 20
_ROUNDING = 1e-9


class Comparison(NamedTuple):
    """One estimator's value of a measure beside a rival's."""

    value: float
    rival_value: float
    goal: str | float
    mcse: float
    """The MCSE of the lead, or an upper bound on it."""
    m: int
    on_subset: bool = False
    """Whether the values come from only those data sets that the two have in common."""

    @property
    def is_tie(self) -> bool:
        return math.isclose(self.value, self.rival_value, rel_tol=_ROUNDING)

    @property
    def lead(self) -> float:
        """How much better the value is than the rival's. It is negative if the rival is better."""
        if self.is_tie:
            return 0.0
        return measure_loss(self.rival_value, self.goal) - measure_loss(self.value, self.goal)

    def is_clear_lead(self, z: float) -> bool:
        return self.m >= _MIN_SHARED_DATA_SETS and self.lead > z * self.mcse


class Ranking(NamedTuple):
    """The best estimator of a cell, and how the others stand to it."""

    cell: Cell
    measure: str
    best: str
    comparisons: Mapping[str, Comparison]
    """The comparison of the best with each rival."""
    identical: list[str]
    """The estimators that equal the best, as `batch` equals `linear` when n = k."""
    close: list[str]
    """The estimators that the best does not beat beyond Monte Carlo error."""
    unranked: dict[str, str]
    """The estimators that could not be ranked, each with the reason."""
    is_clear: bool
    """Whether the best beats every distinct rival beyond Monte Carlo error."""

    @property
    def runner_up(self) -> str:
        """The nearest rival that differs from the best. There must be one."""
        distinct = [rival for rival in self.comparisons if rival not in self.identical]
        return min(distinct, key=lambda rival: self.comparisons[rival].lead)


class NoRanking(NamedTuple):
    """The reason why a cell has no best estimator."""

    reason: str


def rank_estimators(
    cell: Cell, measure: str, estimators: Sequence[str], z: float
) -> Ranking | NoRanking:
    """Rank on a measure that has a goal in this cell. A lead of `z` MCSEs is taken as real."""
    goal = find_goal(measure, cell)
    assert goal is not None
    values = {estimator: cell.value(estimator, measure) for estimator in estimators}
    with_result = [name for name, value in values.items() if math.isfinite(value.value)]
    if len(with_result) < 2:
        return NoRanking("fewer than two estimators have a result")
    unranked = {name: "heavy-tailed" for name in with_result if values[name].heavy_tail}
    candidates = [name for name in with_result if name not in unranked]
    if len(candidates) < 2:
        return NoRanking("heavy tails leave fewer than two estimators with an MCSE")
    candidates.sort(key=lambda name: measure_loss(values[name].value, goal))

    best, comparisons = _choose_best(cell, measure, candidates, z)
    if not comparisons:
        return NoRanking(
            "some estimators failed, and too few shared data sets are known to compare on "
            "(give a larger keep, or --replication)"
        )
    not_compared = [name for name in candidates if name != best and name not in comparisons]
    identical = [rival for rival, pair in comparisons.items() if pair.is_tie]
    beaten = [rival for rival, pair in comparisons.items() if pair.is_clear_lead(z)]
    close = [rival for rival in comparisons if rival not in identical and rival not in beaten]
    return Ranking(
        cell=cell,
        measure=measure,
        best=best,
        comparisons=comparisons,
        identical=identical,
        close=close,
        unranked=unranked | dict.fromkeys(not_compared, "too few shared data sets"),
        is_clear=bool(beaten) and not close and not not_compared,
    )


def _choose_best(
    cell: Cell, measure: str, candidates: Sequence[str], z: float
) -> tuple[str, Mapping[str, Comparison]]:
    """Return the best candidate and its comparison with each rival.

    When estimators fail on different data sets, it can happen that none beats all the others. The
    best is then the one that can be compared with the most rivals, and loses to the fewest.
    """
    comparisons: dict[str, dict[str, Comparison]] = {}

    def count_losses(name: str) -> int:
        return sum(pair.lead < 0 for pair in comparisons[name].values())

    for name in candidates:
        rivals = [rival for rival in candidates if rival != name]
        comparisons[name] = {}
        for rival in rivals:
            comparison = compare_estimators(cell, measure, name, rival, z)
            if comparison is not None:
                comparisons[name][rival] = comparison
        # Comparisons may read replications from disk, so stop at the first outright winner.
        if len(comparisons[name]) == len(rivals) and count_losses(name) == 0:
            return name, comparisons[name]
    best = min(candidates, key=lambda name: (-len(comparisons[name]), count_losses(name)))
    return best, comparisons[best]


def compare_estimators(
    cell: Cell, measure: str, estimator: str, rival: str, z: float = math.inf
) -> Comparison | None:
    """Compare two estimators, or return None if there is no fair way to do so.

    No replications are read if the summary alone shows a lead of `z` MCSEs.
    """
    goal = find_goal(measure, cell)
    assert goal is not None
    first, second = cell.value(estimator, measure), cell.value(rival, measure)
    # The sum of two MCSEs bounds the MCSE of their difference, whatever the correlation.
    unpaired = Comparison(
        first.value, second.value, goal, mcse=first.mcse + second.mcse, m=min(first.m, second.m)
    )
    any_failed = cell.count_failures(estimator, measure) or cell.count_failures(rival, measure)
    if not cell.paired or not cell.measure(measure).inputs:
        return None if any_failed else unpaired

    same_data_sets = not any_failed and first.m == second.m
    if same_data_sets and (unpaired.is_tie or abs(unpaired.lead) > z * unpaired.mcse):
        return unpaired

    pair = pair_up(Series(cell, estimator), Series(cell, rival), measure)
    if pair.m < _MIN_SHARED_DATA_SETS:
        return unpaired if same_data_sets else None
    values = (
        (first.value, second.value) if same_data_sets else (pair.first.value, pair.second.value)
    )
    mcse = pair.compute_mcse(-_find_slope(values[0], goal), _find_slope(values[1], goal))
    if same_data_sets:
        return unpaired._replace(mcse=mcse * math.sqrt(pair.m / first.m))
    return Comparison(*values, goal, mcse, pair.m, on_subset=True)


def _find_slope(value: float, goal: str | float) -> float:
    """Return the derivative of the loss."""
    lower_is_better = goal == "low" if isinstance(goal, str) else value > goal
    return 1.0 if lower_is_better else -1.0
