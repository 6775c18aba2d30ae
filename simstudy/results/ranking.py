"""Rank the estimators, in each cell and over a whole study, on each measure of merit.

An interval is easily made short, and a test powerful, by letting it err too often. So only
estimators that are valid in every cell compete: their users do not know which cell they are in. If
no estimator is valid everywhere, those that are valid in a cell are compared there.

Two estimators are compared on the data sets for which both have a result. Otherwise one could win
by failing on the hard data sets. A long run makes any lead significant, so a tiny one is a tie.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy import special

from simstudy.measures.definitions import ADJUSTED_POWER
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.comparison import EstimatorInCell, pair_up
from simstudy.results.frames import ResultFrames
from simstudy.results.measure_traits import (
    Z,
    drop_unmeasured_terms,
    find_goal,
    list_present_measures,
    list_scores,
    measure_loss,
    rewards_invalidity,
)
from simstudy.results.validity import FALSE_ALARM_RATE, Check

SAFEGUARDS = {"halfwidth": "coverage", "power": "power"}
"""For some measures, the check without which a good value means nothing."""
PRACTICAL_TIE = 0.01
"""Two values that differ by less than this share of the larger are practically equal."""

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
    kept: int | None = None
    """The number of data sets among which those were sought, if that is not all of them."""

    @property
    def is_identical(self) -> bool:
        return math.isclose(self.value, self.rival_value, rel_tol=_ROUNDING)

    @property
    def lead(self) -> float:
        """How much better the value is than the rival's. It is negative if the rival is better."""
        if self.is_identical:
            return 0.0
        return measure_loss(self.rival_value, self.goal) - measure_loss(self.value, self.goal)

    @property
    def _negligible_lead(self) -> float:
        return PRACTICAL_TIE * max(abs(self.value), abs(self.rival_value))

    def is_tie(self, z: float) -> bool:
        """Tell whether the lead is negligible, and precise enough for us to know that."""
        return self.is_identical or max(abs(self.lead), z * self.mcse) < self._negligible_lead

    def is_clear_lead(self, z: float) -> bool:
        is_real = self.m >= _MIN_SHARED_DATA_SETS and self.lead > z * self.mcse
        return is_real and self.lead >= self._negligible_lead


class Ranking(NamedTuple):
    """The best estimator of a cell, and how the others stand to it."""

    cell: Cell
    measure: str
    best: str
    comparisons: Mapping[str, Comparison]
    """The comparison of the best with each rival."""
    tied: list[str]
    """The estimators that equal the best, exactly or practically."""
    close: list[str]
    """The estimators that the best does not beat beyond Monte Carlo error."""
    unranked: dict[str, str]
    """The estimators that could not be ranked, each with the reason."""
    is_clear: bool
    """Whether the best, and any that tie with it, beat all others beyond Monte Carlo error."""

    @property
    def winners(self) -> list[str]:
        return [name for name in self.cell.estimators if name == self.best or name in self.tied]

    @property
    def runner_up(self) -> str:
        """The nearest rival that differs from the best. There must be one."""
        distinct = [rival for rival in self.comparisons if rival not in self.tied]
        return min(distinct, key=lambda rival: self.comparisons[rival].lead)


class NoRanking(NamedTuple):
    """The reason why a cell has no best estimator."""

    reason: str


class Contest(NamedTuple):
    """The rankings on one measure, in each cell where estimators can be ranked on it."""

    measure: str
    entrants: list[str]
    """The estimators that have the measure, and are not invalid in any cell."""
    invalid: list[str]
    """The estimators that have it, and are invalid in some cell."""
    unchecked: list[str]
    """The estimators that lack the check which the measure needs."""
    without_truth: int
    """The number of cells that are left out because the measure means nothing without a truth."""
    outcomes: list[Ranking | NoRanking]
    """The rankings of the entrants or, if there is none, of those that are valid in the cell."""
    open_outcomes: list[Ranking | NoRanking]
    """The rankings of all estimators, if the measure charges invalid ones for their faults."""

    @property
    def rankings(self) -> list[Ranking]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, Ranking)]


def hold_contests(
    cells: Sequence[Cell], measures: Sequence[str], checks: Sequence[Check]
) -> list[Contest]:
    # The margin grows with the study, so that one of two equal estimators is seldom said to win.
    count = max(1, len(cells) * len(measures))
    z = max(Z, -float(special.ndtri(FALSE_ALARM_RATE / 2 / count)))
    return [
        _hold_contest(_select_cells(drop_unmeasured_terms(cells, [name]), name), name, checks, z)
        for name in measures
    ]


def _hold_contest(
    cells: Sequence[Cell], measure: str, checks: Sequence[Check], z: float
) -> Contest:
    def rank(fields: Mapping[Cell, Sequence[str]]) -> list[Ranking | NoRanking]:
        return [
            rank_estimators(cell, measure, estimators, z)
            for cell, estimators in fields.items()
            if len(estimators) > 1
        ]

    without_truth = {cell for cell in cells if _lacks_truth(measure, cell)}
    cells = [cell for cell in cells if cell not in without_truth]
    everyone = [
        estimator
        for estimator in dimensions.list_estimators(cells)
        if any(cell.value(estimator, measure).m for cell in cells)
    ]
    # Adjusting the size takes away whatever an invalid test has gained.
    faulty = {x.estimator for x in checks if x.invalidates and measure != ADJUSTED_POWER}
    checked = {check.estimator for check in checks if check.measure == SAFEGUARDS.get(measure)}
    unchecked = [name for name in everyone if measure in SAFEGUARDS and name not in checked]
    invalid = [name for name in everyone if name in faulty and name not in unchecked]
    entrants = [name for name in everyone if name not in faulty and name not in unchecked]

    # Power is measured in other cells than the type I error, so it has no cell-by-cell contest.
    if entrants or measure == "power":
        fields = dict.fromkeys(cells, entrants)
    else:
        doubtful = {(check.cell, check.estimator) for check in checks if check.seems_invalid}
        fields = {
            cell: [name for name in invalid if (cell, name) not in doubtful] for cell in cells
        }
    is_open = entrants and invalid and not rewards_invalidity(measure)
    open_outcomes = rank(dict.fromkeys(cells, everyone)) if is_open else []
    return Contest(
        measure, entrants, invalid, unchecked, len(without_truth), rank(fields), open_outcomes
    )


def _lacks_truth(measure: str, cell: Cell) -> bool:
    """Without a truth, the least spread may be that of another scale, or of a constant."""
    is_directed = isinstance(find_goal(measure, cell), str)
    return cell.truth is None and is_directed and rewards_invalidity(measure)


def choose_measures(results: ResultFrames, cells: Sequence[Cell], with_tests: bool) -> list[str]:
    """Return the study's scores and chosen or usual measures, if the estimators differ on them."""
    present = list_present_measures(cells)
    usual = ["mse" if "mse" in present else "variance"]
    usual += ["halfwidth"] if "coverage" in present else []
    usual += ["power"] if with_tests else []
    chosen, scores = results.chosen_measures, list_scores(results)
    measures = dict.fromkeys([*chosen, *scores] if chosen else [*scores, *usual])
    # Coverage and bias have their say in the checks of validity.
    return [
        measure
        for measure in measures
        if measure in present
        and measure not in ("coverage", "bias")
        and estimators_differ(_select_cells(cells, measure), measure)
    ]


def _select_cells(cells: Sequence[Cell], measure: str) -> list[Cell]:
    """Return the cells in which some values of the measure are better than others."""
    if measure in ("power", ADJUSTED_POWER):
        return [cell for cell in cells if not cell.null_is_true]
    return [cell for cell in cells if find_goal(measure, cell) is not None]


def estimators_differ(cells: Sequence[Cell], measure: str) -> bool:
    """Tell whether two estimators have different values, beyond rounding, in any of the cells."""
    for cell in cells:
        values = [cell.value(estimator, measure).value for estimator in cell.estimators]
        values = [value for value in values if math.isfinite(value)]
        if values and not math.isclose(min(values), max(values), rel_tol=1e-9):
            return True
    return False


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
    losses = {name: measure_loss(values[name].value, goal) for name in with_result}
    unranked = {name: "heavy-tailed" for name in with_result if values[name].heavy_tail}
    if measure not in cell.scores:
        unranked |= {name: "never varies" for name in with_result if cell.has_constant_error(name)}
    candidates = [name for name in with_result if name not in unranked]
    if len(candidates) < 2:
        cause = "heavy tails" if "heavy-tailed" in unranked.values() else "constant estimates"
        return NoRanking(f"{cause} leave fewer than two estimators with an MCSE")
    candidates.sort(key=lambda name: (losses[name], name))

    best, comparisons = _choose_best(cell, measure, candidates, z)
    if not comparisons:
        return NoRanking(
            "some estimators failed, and too few shared data sets are known to compare on "
            "(give a larger keep, or --replication)"
        )
    not_compared = [name for name in candidates if name != best and name not in comparisons]
    tied = [rival for rival, pair in comparisons.items() if pair.is_tie(z)]
    beaten = [rival for rival, pair in comparisons.items() if pair.is_clear_lead(z)]
    # A win is shared only if each of those that share it has earned it.
    beaten = [rival for rival in beaten if all(_beats(cell, measure, x, rival, z) for x in tied)]
    close = [rival for rival in comparisons if rival not in tied and rival not in beaten]
    may_be_beaten = any(losses[name] < losses[best] for name in unranked)
    return Ranking(
        cell=cell,
        measure=measure,
        best=best,
        comparisons=comparisons,
        tied=tied,
        close=close,
        unranked=unranked | dict.fromkeys(not_compared, "too few shared data sets"),
        is_clear=bool(beaten) and not (close or not_compared or may_be_beaten),
    )


def _beats(cell: Cell, measure: str, estimator: str, rival: str, z: float) -> bool:
    comparison = compare_estimators(cell, measure, estimator, rival, z)
    return comparison is not None and comparison.is_clear_lead(z)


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
    if same_data_sets and (unpaired.is_identical or abs(unpaired.lead) > z * unpaired.mcse):
        return unpaired

    pair = pair_up(EstimatorInCell(cell, estimator), EstimatorInCell(cell, rival), measure)
    if pair.m < _MIN_SHARED_DATA_SETS:
        return None if any_failed else unpaired
    values = (
        (first.value, second.value) if same_data_sets else (pair.first.value, pair.second.value)
    )
    mcse = pair.compute_mcse(-_find_slope(values[0], goal), _find_slope(values[1], goal))
    if same_data_sets:
        return unpaired._replace(mcse=mcse * math.sqrt(pair.m / first.m))
    kept = min(cell.count_kept(name) for name in (estimator, rival))
    has_all = kept >= min(cell.attempted[name] for name in (estimator, rival))
    return Comparison(*values, goal, mcse, pair.m, on_subset=True, kept=None if has_all else kept)


def _find_slope(value: float, goal: str | float) -> float:
    """Return the derivative of the loss."""
    lower_is_better = goal == "low" if isinstance(goal, str) else value > goal
    return 1.0 if lower_is_better else -1.0
