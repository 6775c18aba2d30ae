"""Measures as marks on an axis. A heavy-tailed value has no Monte Carlo interval."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simstudy.arrays import Array
from simstudy.measures.definitions import PAIRED, Value
from simstudy.plots.canvas import HEAVY, Canvas
from simstudy.plots.style import GREY, Z95, Look
from simstudy.results.cells import Cell
from simstudy.results.targets import SHARES, target

_POSITIVE = (
    "mse",
    "rmse",
    "variance",
    "empirical_se",
    "avg_variance",
    "model_se",
    "halfwidth",
    *PAIRED,
)
DASHED: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 0.7, "zorder": 0}


class Points(NamedTuple):
    value: Array
    low: Array  # of the 95% Monte Carlo interval
    high: Array
    heavy: Array


def points(values: Sequence[Value], measure: str) -> Points:
    value, mcse, _, heavy = np.array(values, dtype=float).reshape(-1, 4).T
    half = np.where(heavy, np.nan, Z95 * mcse)
    low, high = value - half, value + half
    if measure in SHARES:
        low, high = low.clip(0, 1), high.clip(0, 1)
    if measure in _POSITIVE:
        low = np.maximum(low, value / 100)
    return Points(value, low, high, heavy.astype(bool))


def of(cells: Sequence[Cell], estimator: str, measure: str) -> Points:
    return points([cell.value(estimator, measure) for cell in cells], measure)


def logarithmic(measure: str, values: Array) -> bool:
    values = values[np.isfinite(values)]
    return measure in _POSITIVE and len(values) > 0 and bool(0 < 4 * values.min() < values.max())


def targets(measure: str, cells: Sequence[Cell]) -> list[float]:
    """Power is set against the nominal level, in any cell."""
    found = (1 - cell.level if measure == "power" else target(measure, cell) for cell in cells)
    return sorted({aim for aim in found if aim is not None})


def band(ax: Axes, x: Sequence[float] | Array, own: Points, look: Look, every: int = 1) -> None:
    ax.plot(
        x, own.value, markevery=every, linestyle=":" if own.heavy.any() else "-", **look.points()
    )
    ax.fill_between(x, own.low, own.high, color=look.colour, alpha=0.15, linewidth=0)


def ring(ax: Axes, canvas: Canvas, x: Array, y: Array) -> None:
    """Ring the heavy-tailed values."""
    if len(x):
        look: dict[str, Any] = {
            "linestyle": "",
            "marker": "o",
            "markersize": 8,
            "markerfacecolor": "none",
            "markeredgewidth": 0.5,
        }
        ax.plot(x, y, color=GREY, **look)
        canvas.legend({HEAVY: Line2D([], [], color=GREY, **look)})
