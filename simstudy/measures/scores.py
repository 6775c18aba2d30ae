"""Scores: the user's own measures. Each is the mean of a number that is computed per data set."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, TypeAlias

from simstudy.common import checks
from simstudy.common.columns import name_column
from simstudy.common.errors import InputError
from simstudy.common.functions import UserFunction
from simstudy.measures.definitions import ALL_MEASURES, MEASURES, Measure

Goal: TypeAlias = Literal["low", "high"] | float | None


@dataclass(frozen=True)
class Score:
    """A function that scores an estimator on one data set, and what a good score is.

    Parameters:
        function: The function, or its dotted name. It may name `result` (what the estimator
            returned), `data`, `truth`, steps, factors, `n` and `level`. It returns a number or a
            boolean, or a mapping of those, whose keys become terms. NaN means that the score does
            not apply to this data set.
        goal: "low", "high", or a target number. A score with no goal is never ranked.

    Example:
        >>> import simstudy
        >>> def absolute_error(result, truth):
        ...     return abs(result - truth)
        >>> model = simstudy.DataModel(lambda rng, n: rng.normal(size=n), truth=0)
        >>> scores = {"mae": simstudy.Score(absolute_error, goal="low")}
        >>> results = simstudy.run(models={"z": model}, estimators=[max], scores=scores, m=100)
    """

    function: UserFunction | str
    goal: Goal = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "goal", check_goal("goal", self.goal))


def check_goal(key: str, goal: object) -> Goal:
    if goal is None:
        return None
    if isinstance(goal, str) and goal in ("low", "high"):
        return "low" if goal == "low" else "high"
    try:
        return checks.number(key, goal)
    except InputError:
        raise InputError(f"{key}: got {goal!r}. Give low, high, or a target number.") from None


def check_score_name(name: str, keys: Collection[str]) -> None:
    """A score becomes a measure and a column of the replications, so its name must be free."""
    if name in ALL_MEASURES:
        raise InputError(f"scores.{name}: that is a built-in measure. Give the score another name.")
    if name in (*keys, "n", "se") or name_column(name, simulated=True) != name:
        raise InputError(f"scores.{name}: the results have such a column. Give it another name.")


def make_measure(name: str, goal: Goal) -> Measure:
    """Return a score as a measure: the mean of its values, which are stored as estimates."""
    target = goal if isinstance(goal, float) else None
    return MEASURES["mean"]._replace(
        name=name,
        label=name,
        target=None if target is None else lambda level: target,
        goal=goal if isinstance(goal, str) else None,
    )
