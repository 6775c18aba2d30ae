"""Each estimator's record over many cells: its MSE against the better of crude and linear, its
worst coverage, and its width.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from simstudy.measures.definitions import Value
from simstudy.results.cells import Cell

BASELINES = ("crude", "linear")
_MOST_IN_HIS_MODELS = 5
_EXACT = 1e-6  # a ratio of MSEs below this is an exact fit, which would decide a geometric mean
Ratios = Mapping[tuple[tuple[Any, ...], str], Value]  # by the cell's key and the estimator


class Score(NamedTuple):
    cells: int
    exact_fits: int  # of those; the geometric means leave them out
    mean_mse: Value  # geometric
    worst_mse: Value
    worst_coverage: dict[int, Value]  # by n
    width: dict[int, Value]  # the geometric mean of its halfwidth over crude's, by n


def groups(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    """A model whose controls are listed strongest first belongs to both orders."""
    found: dict[str, list[Cell]] = defaultdict(list)
    orders = [
        x for x in ("strongest", "given") if any(cell.key.get("order") == x for cell in cells)
    ]
    titles = {"strongest": ", the strongest first", "given": ", as the models list them", "": ""}
    for cell in (cell for cell in cells if cell.key.get("q") and cell.truth is not None):
        if cell.key["q"] > _MOST_IN_HIS_MODELS:
            found["More than five controls"].append(cell)
            continue
        for order in orders or [""]:
            if cell.key.get("order", "") in ("", order):
                found[f"Up to five controls{titles[order]}"].append(cell)
    return found


def score(cells: Sequence[Cell], estimator: str, ratios: Ratios) -> Score | None:
    own = [x for x in cells if (tuple(x.key.values()), estimator) in ratios]
    if not own:
        return None
    mse = [(cell, ratios[tuple(cell.key.values()), estimator]) for cell in own]
    inexact = [(cell, value) for cell, value in mse if value.value >= _EXACT]
    coverage, width = {}, {}
    for n in sorted({cell.key["n"] for cell in own}):
        at_n = [cell for cell in own if cell.key["n"] == n]
        coverage[n] = min(cell.value(estimator, "coverage") for cell in at_n)
        width[n] = _geometric_mean(
            (cell, _width(cell, estimator)) for cell, _ in inexact if cell.key["n"] == n
        )
    worst = max(value for _, value in mse)
    return Score(
        len(own), len(own) - len(inexact), _geometric_mean(inexact), worst, coverage, width
    )


def _width(cell: Cell, estimator: str) -> Value:
    """The two halfwidths rise and fall together, so taking them as independent errs upwards."""
    own, crude = (cell.value(name, "halfwidth") for name in (estimator, "crude"))
    if not own.value * crude.value > 0:
        return Value(math.nan, math.nan, 0)
    ratio, relative = (
        own.value / crude.value,
        math.hypot(own.mcse / own.value, crude.mcse / crude.value),
    )
    return Value(ratio, ratio * relative * (estimator != "crude"), own.m)


def _geometric_mean(values: Iterable[tuple[Cell, Value]]) -> Value:
    """Cells of one model and n share their data, so their errors are taken to add up in full."""
    logs, errors = [], defaultdict[Any, float](float)
    for cell, value in values:
        if value.value > 0:
            logs.append(math.log(value.value))
            errors[cell.key["model"], cell.key["n"]] += value.mcse / value.value
    if not logs:
        return Value(math.nan, math.nan, 0)
    mean = math.exp(sum(logs) / len(logs))
    return Value(mean, mean * math.hypot(*errors.values()) / len(logs), len(logs))
