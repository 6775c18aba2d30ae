"""Rank the estimators over a whole study, on each measure of merit.

An interval is easily made short, and a test powerful, by letting it err too often. So only
estimators that are valid in every cell compete: their users do not know which cell they are in. If
no estimator is valid everywhere, those that are valid in a cell are compared there.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from scipy import special

from simstudy.results import dimensions, targets
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.measure_traits import find_goal, is_power, rewards_invalidity
from simstudy.results.ranking import NoRanking, Ranking, rank_estimators
from simstudy.results.validity import FALSE_ALARM_RATE, Check

SAFEGUARDS = {"halfwidth": "coverage", "power": "power"}
"""For some measures, the check without which a good value means nothing."""


class Contest(NamedTuple):
    """The rankings on one measure, in each cell where estimators can be ranked on it."""

    measure: str
    entrants: list[str]
    """The estimators that are valid in every cell."""
    invalid: list[str]
    """The estimators that are not."""
    unchecked: list[str]
    """The estimators that lack the check which the measure needs."""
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
    z = max(targets.Z, -float(special.ndtri(FALSE_ALARM_RATE / 2 / count)))
    return [_hold_contest(_select_cells(cells, name), name, checks, z) for name in measures]


def _hold_contest(
    cells: Sequence[Cell], measure: str, checks: Sequence[Check], z: float
) -> Contest:
    def rank(fields: Mapping[Cell, Sequence[str]]) -> list[Ranking | NoRanking]:
        return [
            rank_estimators(cell, measure, estimators, z)
            for cell, estimators in fields.items()
            if len(estimators) > 1
        ]

    everyone = [
        estimator
        for estimator in dimensions.list_estimators(cells)
        if any(cell.value(estimator, measure).m for cell in cells)
    ]
    faulty = {check.estimator for check in checks if check.invalidates}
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
    return Contest(measure, entrants, invalid, unchecked, rank(fields), open_outcomes)


def choose_measures(results: ResultFrames, cells: Sequence[Cell], with_tests: bool) -> list[str]:
    """Return the study's scores and chosen or usual measures, if the estimators differ on them."""
    present = targets.list_present_measures(cells)
    usual = ["mse" if "mse" in present else "variance"]
    usual += ["halfwidth"] if "coverage" in present else []
    usual += ["power"] if with_tests else []
    chosen, scores = results.origin.measures, targets.list_scores(results)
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
    if measure == "power":
        return [cell for cell in cells if is_power(measure, cell)]
    return [cell for cell in cells if find_goal(measure, cell) is not None]


def estimators_differ(cells: Sequence[Cell], measure: str) -> bool:
    """Tell whether two estimators have different values, beyond rounding, in any of the cells."""
    for cell in cells:
        values = [cell.value(estimator, measure).value for estimator in cell.estimators]
        values = [value for value in values if math.isfinite(value)]
        if values and not math.isclose(min(values), max(values), rel_tol=1e-9):
            return True
    return False
