"""Zip plots: all kept intervals, ranked by how far they are from covering θ."""

from dataclasses import replace
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from simstudy.arrays import Array
from simstudy.errors import InputError
from simstudy.plots import kept, marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request, arrange, title_of
from simstudy.results.cells import Cell

_MOST_PANELS = 24
# Thousands of lines would hide each other. A pixel shows the share of its row that reaches it.
_ROWS, _COLUMNS = 200, 300
_COVERS, _MISSES = "#0072B2", "#D55E00"


def draw(canvas: Canvas, request: Request) -> Figure:
    if not (known := [cell for cell in request.cells if cell.truth is not None]):
        raise InputError("kind: a zip plot needs θ. Give the truth, or choose another kind.")
    apart = [*request.free, *["estimator"] * (len(request.estimators) > 1)]
    request = replace(request, cells=known)
    names = kept.with_intervals(canvas, request)
    layout = arrange(canvas, request, apart, [], canvas.columns(1.6), _MOST_PANELS, names)
    kept.require([facet.cells[0] for facet in layout.facets], "lower", "an interval")
    axes = canvas.grid(layout.places, 1.35 if len(layout.facets) > 2 else 2.2)
    reach = cache(_reach)
    for ax, facet in zip(axes, layout.facets, strict=True):
        cell, name = facet.cells[0], facet.estimators[0]
        _panel(ax, cell, name, reach(cell))
        canvas.title(ax, [*title_of(canvas, facet), kept.covering(cell, name) or "no intervals"])
    canvas.legend({"covers θ": Patch(color=_COVERS), "misses it": Patch(color=_MISSES)})
    canvas.notes.append(
        "All kept intervals; the longest run off the axes. Dashed: θ, and the level."
    )
    return canvas.finish("interval", "rank, %")


def _reach(cell: Cell) -> float:
    """How far the axis goes to each side of θ, alike for all estimators."""
    truth = cell.truth or 0.0
    ends = [
        np.abs(np.array(kept.bounds(cell, other)) - truth).max(axis=0) for other in cell.estimators
    ]
    typical = [np.quantile(own[np.isfinite(own)], 0.95) for own in ends if np.isfinite(own).any()]
    return max(1.2 * float(np.median(typical or [1.0])), 1e-9 * abs(truth)) or 1.0


def _panel(ax: Axes, cell: Cell, name: str, reach: float) -> None:
    truth = cell.truth or 0.0
    lower, upper = (bound - truth for bound in kept.bounds(cell, name))
    if len(lower):
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(np.abs(lower + upper) / (upper - lower))
        covers = (lower <= 0) & (upper >= 0)
        order = np.lexsort([distance, ~covers])
        picture = _picture(lower[order] / reach, upper[order] / reach, covers[order])
        extent = truth - reach, truth + reach, 0, 100
        ax.imshow(picture, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    ax.axvline(truth, **marks.DASHED | {"zorder": 2})
    ax.axhline(100 * cell.level, **marks.DASHED | {"zorder": 2})
    ax.set(xlim=(truth - reach, truth + reach), ylim=(0, 100))
    ticks.plain(ax.xaxis)
    ticks.plain(ax.yaxis, [0, 50, 100])


def _picture(lower: Array, upper: Array, covers: Array) -> Array:
    """The bounds are on a scale from −1 to 1."""
    count = min(_ROWS, len(lower))
    row = np.arange(len(lower)) * count // len(lower)
    first, last = (((x.clip(-1, 1) + 1) / 2 * (_COLUMNS - 1)).astype(int) for x in (lower, upper))
    picture = np.ones((count, _COLUMNS, 3))
    for chosen, colour in ((covers, _COVERS), (~covers, _MISSES)):
        steps = np.zeros((count, _COLUMNS + 1))
        np.add.at(steps, (row[chosen], first[chosen]), 1)
        np.add.at(steps, (row[chosen], last[chosen] + 1), -1)
        share = steps.cumsum(axis=1)[:, :-1] / np.bincount(row)[:, None]
        picture -= share[:, :, None] * (1 - np.array(to_rgb(colour)))
    return picture.clip(0, 1)
