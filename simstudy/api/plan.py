"""From a pilot run: how many macroreplications does a precision need, and how long is that?"""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy import checks
from simstudy.api.results import Results, opened
from simstudy.errors import InputError
from simstudy.measures.definitions import MEASURES, PAIRED, Value
from simstudy.measures.kept import compute_resampled
from simstudy.measures.resampling import FEWEST_FOR_BGP, Prediction, predict
from simstudy.results.cells import Cell, cells
from simstudy.results.results import rows

_MOST_REPLICATIONS = 100_000
_REPEATS, _RESAMPLES = 4, 100
_FEWEST_EVENTS = 10  # misses of an interval, or values beyond a quantile


class Line(NamedTuple):
    cell: Cell
    estimator: str
    value: Value
    prediction: Prediction | None
    note: str


@dataclass(frozen=True)
class Goal:
    measure: str | None
    quantile: float | None
    mcse: float | None
    at: int | None

    def __post_init__(self) -> None:
        if self.quantile is not None and self.measure in (None, "quantile"):
            checks.number("quantile", self.quantile, above=0, below=1)
        elif self.quantile is not None or self.measure in (None, "quantile"):
            raise InputError("measure: give one of --measure NAME and --quantile P.")
        else:
            checks.choice("measure", self.measure, MEASURES)
        if self.mcse is None and self.at is None:
            raise InputError("mcse: give a target with --mcse, an m with --at, or both.")
        if self.mcse is not None:
            checks.positive("mcse", self.mcse)
        if self.at is not None:
            checks.integer("at", self.at)

    @property
    def name(self) -> str:
        return str(self.measure) if self.quantile is None else f"quantile {self.quantile:g}"


def plan(
    results: Results | str | os.PathLike[str],
    measure: str | None = None,
    *,
    quantile: float | None = None,
    mcse: float | None = None,
    at: int | None = None,
) -> pd.DataFrame:
    """Predict by BGP, per cell and estimator, for a measure or a quantile of the estimates.

    Parameters:
        results: a pilot run, or its folder.
        measure, quantile: give one of them.
        mcse: a target. The result has the m `needed` for it, and their `seconds` on one core.
        at: an m. The result has the `projected_mcse` there.

    Example:
        >>> import simstudy
        >>> pilot = simstudy.run(models="mm1", estimators="linear", n=30, m=500)
        >>> needed = simstudy.plan(pilot, "bias", mcse=0.001).needed
    """
    results = opened(results)
    goal = Goal(measure, quantile, mcse, at)
    return table(results, goal, list(lines(results, goal)))


def lines(results: Results, goal: Goal) -> Iterator[Line]:
    if goal.quantile is None:
        results.select(measure=goal.measure)  # says so if this run has no such measure
    enough = False
    for cell in cells(results, _MOST_REPLICATIONS):
        for name in (
            x for x in cell.estimators if (x, goal.measure) in cell.values or goal.quantile
        ):
            cell.require_kept(name)
            enough |= len(cell.rows(name)) >= FEWEST_FOR_BGP
            with np.errstate(all="ignore"):
                yield _line(cell, name, goal)
    if not enough:
        raise InputError(
            f"{results.path}: planning needs {FEWEST_FOR_BGP} stored macroreplications or more. "
            "Run the pilot with a larger m and keep."
        )


def _line(cell: Cell, name: str, goal: Goal) -> Line:
    if goal.quantile is None:
        measure = str(goal.measure)
        x, value = cell.inputs(name, measure), cell.value(name, measure)
        statistic, count = partial(compute_resampled, MEASURES[measure], x), x.shape[1]
        share = float(x.mean()) if count and MEASURES[measure].is_proportion else None
    else:
        b = cell.rows(name).estimate.dropna().to_numpy()
        statistic, count, share = partial(_quantile, b, goal.quantile), len(b), goal.quantile
        value = Value(float(np.quantile(b, share)) if count else math.nan, math.nan, count)
    if value.heavy_tail:
        return Line(cell, name, value, None, "heavy tail")
    if count < FEWEST_FOR_BGP or not math.isfinite(value.value):
        missing = goal.measure in PAIRED and not count
        return Line(cell, name, value, None, "no reference" if missing else "few values")
    if share is not None and min(share, 1 - share) * count < _FEWEST_EVENTS:
        return Line(cell, name, value, None, "few events")
    prediction = predict(statistic, count, _REPEATS, _RESAMPLES, np.random.default_rng(0))
    if not math.isfinite(prediction.slope):
        return Line(cell, name, value, None, "undefined")
    if goal.quantile is not None:
        value = value._replace(mcse=prediction.at(count))
    return Line(cell, name, value, prediction, "")


def _quantile(b: Any, probability: float, indices: Any) -> Any:
    return np.quantile(b[indices], probability, axis=-1)


def table(results: Results, goal: Goal, found: list[Line]) -> pd.DataFrame:
    naming = [*results.keys, "estimator"]
    costs = dict(rows(results.cost, naming, ["cost"])) if set(naming) <= set(results.cost) else {}
    own = results.summary[
        results.summary.measure == (goal.measure if goal.quantile is None else "variance")
    ]
    counts = dict(rows(own, naming, ["m", "failed"]))
    body = []
    for cell, name, value, prediction, note in found:
        key = (*cell.key.values(), name)
        usable, failed = counts.get(key, (1, 0))
        # Failed macroreplications must be run too.
        slope = prediction.slope * math.sqrt(1 + failed / usable) if prediction else math.nan
        row = {**cell.key, "estimator": name, "measure": goal.name, **value._asdict()}
        if goal.mcse is not None:
            needed = float(np.maximum(2, np.ceil((slope / goal.mcse) ** 2)))
            seconds = needed * costs.get(key, (math.nan,))[0]
            row |= {"target": goal.mcse, "needed": needed, "seconds": seconds}
        if goal.at is not None:
            row |= {"at": int(goal.at), "projected_mcse": slope / math.sqrt(goal.at)}
        body.append(row | {"note": note})
    return pd.DataFrame(body)
