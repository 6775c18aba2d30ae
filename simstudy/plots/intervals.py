"""Intervals as points (midpoint, halfwidth). One covers θ if it lies between the lines at 45°."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.arrays import Array
from simstudy.plots import kept, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request, arrange, title_of
from simstudy.plots.style import GREY, Looks
from simstudy.results.cells import Cell

DRAWN = 100
_MOST_PANELS = 24


def draw(canvas: Canvas, request: Request) -> Figure:
    """Two estimators share a panel, as in Nelson's figures; more get one each."""
    names = kept.with_intervals(canvas, request)
    apart = [
        *request.free,
        *["estimator"] * (len(names) > 2 or len(names) < len(request.estimators)),
    ]
    layout = arrange(canvas, request, apart, [], canvas.columns(1.6), _MOST_PANELS, names)
    kept.require([facet.cells[0] for facet in layout.facets], "lower", "an interval")
    axes = canvas.grid(layout.places, 1.35 if len(layout.facets) > 2 else 2.2)
    for ax, facet in zip(axes, layout.facets, strict=True):
        titled(ax, canvas, facet.cells[0], facet.estimators, title_of(canvas, facet))
    canvas.notes.append(
        f"The first {DRAWN} intervals are drawn, and all kept ones counted. "
        "Those between the lines cover θ."
    )
    return canvas.finish("midpoint", "halfwidth")


def titled(
    ax: Axes, canvas: Canvas, cell: Cell, names: Sequence[str], title: Sequence[str]
) -> None:
    beyond = panel(
        ax, cell, canvas.looks, names, DRAWN, cell.estimators if len(names) == 1 else names
    )
    counts = [kept.covering(cell, name) for name in names]
    if len(names) > 1:
        canvas.key_for(names)
        counts = [
            f"{canvas.names.format_value('estimator', x)} {y}"
            for x, y in zip(names, counts, strict=True)
            if y
        ]
    if not any(len(kept.bounds(cell, name)[0]) for name in names):
        counts = ["no intervals"]
    canvas.title(ax, [*title, *filter(None, counts), *[f"{beyond} off the axes"] * bool(beyond)])


def _points(cell: Cell, name: str, count: int) -> tuple[Array, Array, int]:
    """Midpoints, halfwidths, and the number of unbounded intervals."""
    lower, upper = (bound[:count] for bound in kept.bounds(cell, name))
    finite = np.isfinite(lower) & np.isfinite(upper)
    lower, upper = lower[finite], upper[finite]
    return (lower + upper) / 2, (upper - lower) / 2, int((~finite).sum())


def panel(
    ax: Axes,
    cell: Cell,
    looks: Looks,
    names: Sequence[str],
    count: int,
    on_the_scale_of: Sequence[str],
) -> int:
    """Returns how many points are off the axes."""
    everyone = {name: _points(cell, name, count) for name in on_the_scale_of}
    low, high = kept.fence([middle for middle, _, _ in everyone.values()])
    centre = (low + high) / 2 if cell.truth is None else cell.truth
    tallest = 1.08 * kept.fence([half for _, half, _ in everyone.values()])[1]
    reach = max(1.05 * max(centre - low, high - centre), 1e-9 * abs(centre)) or 1.0
    top, beyond = max(tallest, reach), 0
    for name in names:
        middle, half, unbounded = everyone[name]
        ax.plot(middle, half, linestyle="", **looks[name].points(3.5 if len(names) <= 2 else 2.8))
        beyond += unbounded + int(((np.abs(middle - centre) > reach) | (half > top)).sum())
    if cell.truth is not None:
        ax.plot(centre + reach * np.array([-1, 0, 1]), [reach, 0, reach], color=GREY, linewidth=0.8)
    ax.set(xlim=(centre - reach, centre + reach), ylim=(0, top))
    ticks.plain(ax.xaxis)
    ticks.plain(ax.yaxis)
    return beyond
