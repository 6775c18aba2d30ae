"""Follow one answer of `solve`, for one estimator in one scenario, through the rounds."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.common.text import describe_keys, format_label
from simstudy.measures.definitions import Value
from simstudy.results.cells import Cell
from simstudy.results.comparison import EstimatorInCell, split_errors
from simstudy.results.dimensions import KeyValue, is_determined
from simstudy.results.measure_traits import find_goal, is_positive
from simstudy.solving import crossing as crossings
from simstudy.solving.crossing import Crossing, NotMonotoneError, Points, Problem
from simstudy.solving.rounds import MIN_M, Precision, RoundPlan, is_precise, plan_next_round

# A point with fewer results, because the rest failed, has no MCSE to speak of.
_MIN_RESULTS = 20
_NEAREST_POINTS = 4
_OWN_DESIGNS = " If a step draws a design, each n has its own: draw it in the model instead."


class Question(NamedTuple):
    """The checked arguments of `solve`."""

    measure: str
    target: float
    factor: str
    column: str
    """The factor's column in the results."""
    lowest: float
    highest: float
    precision: Precision
    cap: int
    """The most data sets to simulate for one answer."""


class Answer(NamedTuple):
    """One row of a solution. The numbers are NaN if there is no answer, and the note says why."""

    value: float
    low: float
    high: float
    m: int
    note: str


class Search:
    """The points that have been simulated for one answer, and where they put the crossing."""

    def __init__(self, question: Question, key: Mapping[str, KeyValue], estimator: str) -> None:
        self.question, self.key, self.estimator = question, key, estimator
        self.problem = _pose_problem(question, question.lowest, question.highest, [])
        self.used = 0
        self.crossing: Crossing | None = None
        """It is None if no point has a result."""
        self._cells: list[Cell] = []
        self._correlations: list[Array] = []

    @property
    def title(self) -> str:
        return describe_keys({"estimator": self.estimator, **self.key})

    @property
    def has_whole_range(self) -> bool:
        """Whether the estimator gave results at both ends of the range."""
        searched = (self.problem.lowest, self.problem.highest)
        return bool(self._cells) and searched == (self.question.lowest, self.question.highest)

    @property
    def points(self) -> Points:
        values = [cell.value(self.estimator, self.question.measure) for cell in self._cells]
        return Points(
            x=np.array([cell.key[self.question.column] for cell in self._cells], dtype=float),
            value=np.array([value.value for value in values]),
            mcse=np.array([value.mcse for value in values]),
            m=np.array([value.m for value in values]),
            correlation=block_diag(*self._correlations),
        )

    def add_round(self, cells: Sequence[Cell], plan: RoundPlan) -> None:
        """Take in a round's results, including any at the points that other searches asked for."""
        self.used += plan.m * len(plan.values)
        own = [cell for cell in cells if self._can_use(cell)]
        if not own:
            return
        if not self._cells:
            # Where nearly every fit fails there is no curve to follow, so the range may shrink.
            x = [cell.key[self.question.column] for cell in own]
            values = [cell.value(self.estimator, self.question.measure) for cell in own]
            self.problem = _pose_problem(self.question, min(x), max(x), values)
        self._cells += own
        self._correlations.append(self._estimate_correlation(own))
        try:
            self.crossing = crossings.find_crossing(self.problem, self.points)
        except NotMonotoneError as error:
            rise, fall = (
                " and ".join(map(format_label, pair)) for pair in (error.rise, error.fall)
            )
            raise InputError(
                f"between: {self.question.measure} is not monotone in {self.question.factor} for "
                f"{self.title}. It rises between {rise}, and falls between {fall}. Give a range "
                "in which it only rises or only falls."
                + (_OWN_DESIGNS if self.question.factor == "n" else "")
            ) from None

    def _can_use(self, cell: Cell) -> bool:
        value = cell.value(self.estimator, self.question.measure)
        is_own = all(
            format_label(cell.key.get(name)) == format_label(level)
            for name, level in self.key.items()
        )
        return is_own and value.m >= _MIN_RESULTS and math.isfinite(value.value + value.mcse)

    def _estimate_correlation(self, cells: Sequence[Cell]) -> Array:
        if self.question.factor == "n":  # Each n has random streams of its own.
            return np.eye(len(cells))
        series = [EstimatorInCell(cell, self.estimator) for cell in cells]
        shared = split_errors(series, self.question.measure).shared
        lengths = np.linalg.norm(shared, axis=1, keepdims=True)
        directions = shared / np.where(lengths > 0, lengths, 1)
        correlation: Array = directions @ directions.T
        np.fill_diagonal(correlation, 1)
        return correlation

    def plan_round(self) -> RoundPlan | None:
        """Return what to simulate next, or None if the search has ended."""
        crossing, precision = self.crossing, self.question.precision
        if crossing is None or crossing.is_out_of_range:
            return None
        # The first round's points are far apart, so its answer needs a second round near it.
        if is_precise(crossing, precision) and len(self._correlations) > 1:
            return None
        plan = plan_next_round(self.problem, crossing, precision, self.used)
        return plan if self.count_affordable(plan) >= MIN_M else None

    def count_affordable(self, plan: RoundPlan) -> int:
        """Return the most data sets at each of these points that the cap allows."""
        return (self.question.cap - self.used) // len(plan.values)

    def conclude(self) -> Answer:
        question, crossing = self.question, self.crossing
        if crossing is None:
            note = f"too few data sets gave a {question.measure}"
            return Answer(math.nan, math.nan, math.nan, self.used, note)
        if math.isnan(crossing.estimate):
            notes = [self._explain_no_answer(crossing), *self._list_doubts(crossing.low)]
            return Answer(math.nan, math.nan, math.nan, self.used, "; ".join(notes))

        notes = self._list_doubts(crossing.estimate)
        if not is_precise(crossing, question.precision):
            notes.insert(
                0, f"it stopped at the cap of m = {question.cap:,}, short of the tolerance"
            )
        if self.problem.lowest == crossing.low or self.problem.highest == crossing.high:
            notes.append("the interval is cut off by the end of the range")
        value = crossing.estimate
        if question.precision.is_integer:
            value = math.ceil(value) if self._is_met_above(crossing) else math.floor(value)
        low, high = min(crossing.low, value), max(crossing.high, value)
        return Answer(value, low, high, self.used, "; ".join(notes))

    def _is_met_above(self, crossing: Crossing) -> bool:
        """Tell whether the target is met to the right of the crossing. Without a goal, it is."""
        measure, target = self.question.measure, self.question.target
        goals = [find_goal(measure, cell) for cell in self._cells]
        # A search for power may begin at the null. It is for a type I error only if it stays there.
        is_power = measure == "power" and ("high" in goals or target > 0.5)
        goal = "high" if is_power else goals[0]
        if goal is None:
            return True
        if isinstance(goal, str):
            wants_more = goal == "high"
        elif math.isclose(goal, target):  # A coverage may exceed its level, but a size may not.
            wants_more = target > 0.5
        else:
            wants_more = goal > target
        return wants_more == crossing.is_increasing

    def _explain_no_answer(self, crossing: Crossing) -> str:
        question, points = self.question, self.points
        if not crossing.is_out_of_range:
            return (
                "the results do not settle whether the target is reached at all. If it is, "
                f"{question.factor} is from {crossing.low:.4g} to {crossing.high:.4g}"
            )
        side = "above" if np.median(points.value) > question.target else "below"
        lowest, highest = format_label(self.problem.lowest), format_label(self.problem.highest)
        span = f"from {question.factor} = {lowest} to {highest}"
        beyond = "" if self.has_whole_range else ", and beyond that too few data sets gave a result"
        return f"{question.measure} is {side} the target all the way {span}{beyond}"

    def _list_doubts(self, x: float) -> list[str]:
        """Look for failures and heavy tails at the points nearest to x."""
        measure, column = self.question.measure, self.question.column
        nearest = sorted(self._cells, key=lambda cell: abs(cell.key[column] - x))[:_NEAREST_POINTS]
        tried = sum(cell.count_data_sets(self.estimator) for cell in nearest)
        failed = sum(cell.count_failures(self.estimator, measure) for cell in nearest)
        doubts = []
        if failed:
            doubts.append(
                f"{failed:,} of {tried:,} data sets near {self.question.factor} = {x:.4g} gave no "
                f"result, and {measure} is that of the others"
            )
        if any(cell.value(self.estimator, measure).heavy_tail for cell in nearest):
            doubts.append(f"{measure} is heavy-tailed there, so the interval is not to be trusted")
        return doubts


def _pose_problem(
    question: Question, lowest: float, highest: float, values: Sequence[Value]
) -> Problem:
    """Power is nearly a probit in √n and in an effect. Most else is nearly a power of n."""
    x_scale = crossings.LOGARITHM if lowest > 0 else crossings.IDENTITY
    y_scale = crossings.IDENTITY
    if question.measure == "power":
        is_size = question.precision.is_integer and lowest >= 0
        x_scale = crossings.SQUARE_ROOT if is_size else crossings.IDENTITY
    if 0 < question.target < 1 and all(map(_is_share_of_hits, values)):
        y_scale = crossings.PROBIT
    elif is_positive(question.measure) and question.target > 0:
        y_scale = crossings.LOGARITHM
    return Problem(question.target, lowest, highest, x_scale, y_scale)


def _is_share_of_hits(value: Value) -> bool:
    """Tell a proportion by its binomial MCSE, because a user's score is not declared to be one."""
    variance = value.value * (1 - value.value)
    return math.isclose(value.m * value.mcse**2, variance, rel_tol=2 / value.m, abs_tol=1e-15)


def start_searches(question: Question, cells: Sequence[Cell], plan: RoundPlan) -> list[Search]:
    """Return a search for each estimator in each scenario of the first round."""
    searches: dict[tuple[KeyValue, ...], Search] = {}
    not_in_key = [question.column]
    # A q that follows from the other keys tells no scenarios apart, and may change with the factor.
    if "q" in cells[0].key and is_determined("q", list(cells[0].key), cells):
        not_in_key.append("q")
    for cell in cells:
        if not format_label(cell.key.get(question.column)):
            raise InputError(
                f"over: {question.factor} is no factor of {cell.title}. Leave that model out, or "
                "solve for another factor."
            )
        key = {name: level for name, level in cell.key.items() if name not in not_in_key}
        for estimator in cell.estimators:
            searches.setdefault((*key.values(), estimator), Search(question, key, estimator))
    for search in searches.values():
        search.add_round(cells, plan)
    if all(search.crossing is None for search in searches.values()):
        raise InputError(
            f"measure: no estimator gave a {question.measure} on enough data sets. Check that "
            "they return what it needs, or choose another measure."
        )
    return list(searches.values())
