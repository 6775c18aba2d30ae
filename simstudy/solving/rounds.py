"""Decide, round by round, where `solve` simulates next and how much.

The first round spans the whole range. Each later one puts a point on either side of the current
answer, closer as the answer gets more precise. So most of the data lie where the shape of the curve
matters least.
"""

import math
from typing import NamedTuple

import numpy as np

from simstudy.solving.crossing import Crossing, Problem

MIN_M = 200
"""The fewest data sets at one point in one round."""
FIRST_POINTS = 7
_POINTS_IN_A_BRACKET = 6
# A round adds this share of the data sets so far. Forecasts are too rough to follow in full.
_MIN_GROWTH, _MAX_GROWTH = 0.15, 1.0
_TRUSTED_SHARE = 0.5  # A round takes this share of the data sets that seem to be needed.
_GROWTH_IN_A_BRACKET = 0.75
# New points lie this many halfwidths from the answer.
_SPREAD = 1.0


class Precision(NamedTuple):
    tolerance: float
    """The largest halfwidth of the interval, as a share of the answer."""
    is_integer: bool


class RoundPlan(NamedTuple):
    """The values of the factor to simulate, and the data sets at each."""

    values: list[float]
    m: int


def plan_first_round(lowest: float, highest: float, precision: Precision) -> RoundPlan:
    return RoundPlan(_space_out(lowest, highest, FIRST_POINTS, precision), MIN_M)


def is_precise(crossing: Crossing, precision: Precision) -> bool:
    if math.isnan(crossing.estimate):
        return False
    if precision.is_integer and crossing.high <= math.floor(crossing.low) + 1:
        return True  # Every value in the interval rounds to the same answer.
    return _measure_halfwidth(crossing) <= precision.tolerance * abs(crossing.estimate)


def plan_next_round(
    problem: Problem, crossing: Crossing, precision: Precision, used: int
) -> RoundPlan:
    """Plan a round for a search that has used so many data sets, and is not yet precise."""
    if crossing.curve is None:
        values = _space_out(crossing.low, crossing.high, _POINTS_IN_A_BRACKET, precision)
        growth = _GROWTH_IN_A_BRACKET
    else:
        halfwidth, wanted = (
            _measure_halfwidth(crossing),
            precision.tolerance * abs(crossing.estimate),
        )
        below = crossing.estimate - _SPREAD * max(crossing.estimate - crossing.low, wanted)
        above = crossing.estimate + _SPREAD * max(crossing.high - crossing.estimate, wanted)
        if precision.is_integer:
            below, above = math.floor(below), math.ceil(above)
        values = _space_out(max(below, problem.lowest), min(above, problem.highest), 2, precision)
        forecast = (halfwidth / wanted) ** 2 - 1 if wanted else math.inf
        growth = min(max(_TRUSTED_SHARE * forecast, _MIN_GROWTH), _MAX_GROWTH)
    return RoundPlan(values, max(MIN_M, math.ceil(growth * used / len(values))))


def _measure_halfwidth(crossing: Crossing) -> float:
    return max(crossing.estimate - crossing.low, crossing.high - crossing.estimate)


def _space_out(first: float, last: float, count: int, precision: Precision) -> list[float]:
    """Return up to `count` values from `first` to `last`, in equal ratios if they are positive."""
    values = np.geomspace(first, last, count) if first > 0 else np.linspace(first, last, count)
    if precision.is_integer:
        return sorted({round(value) for value in values.tolist()})
    # Short decimals read better in a table, but the ends must stay as they are.
    decimals = 3 - math.floor(math.log10(np.diff(values).min())) if last > first else 0
    return sorted({first, *np.round(values[1:-1], decimals).tolist(), last})
