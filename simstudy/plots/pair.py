"""One estimator's estimates against another's, on the same data sets."""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.plots import kept, marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request, arrange, title_of
from simstudy.plots.style import GREY
from simstudy.results.cells import Cell

_MOST_PANELS = 24
_DRAWN = 1000


def draw(canvas: Canvas, request: Request) -> Figure:
    """`x` is the estimator that the others are set against; by default the reference."""
    names, reference = request.estimators, request.cells[0].reference
    base = request.x or (reference if reference in names else names[0])
    cells = [cell for cell in request.cells if base in cell.estimators and len(cell.estimators) > 1]
    if not cells:
        raise InputError("kind: a pair plot needs two estimators in a cell. Drop a filter.")
    if not all(cell.paired for cell in cells):
        raise InputError(
            "kind: a pair plot needs the data sets' ids. Summarize with --replication."
        )
    others = [name for name in names if name != base]
    apart = [*request.free, *["estimator"] * (len(others) > 1)]
    request = replace(request, cells=cells)
    layout = arrange(canvas, request, apart, [], canvas.columns(1.4), _MOST_PANELS, others)
    kept.require([facet.cells[0] for facet in layout.facets], "estimate", "an estimate")
    axes = canvas.grid(layout.places, 1.5 if len(layout.facets) > 2 else 2.6)
    for ax, facet in zip(axes, layout.facets, strict=True):
        beyond = _panel(ax, canvas, facet.cells[0], str(base), facet.estimators[0])
        canvas.title(ax, [*title_of(canvas, facet), *[f"{beyond} off the axes"] * bool(beyond)])
    canvas.notes.append(
        f"The estimates on the first {_DRAWN:,} data sets at most. Solid: equal. Dashed: θ."
    )
    y = canvas.names.format_value("estimator", others[0]) if len(others) == 1 else "estimate"
    return canvas.finish(canvas.names.format_value("estimator", base), y)


def _panel(ax: Axes, canvas: Canvas, cell: Cell, base: str, name: str) -> int:
    """Returns how many points are off the axes."""
    both = pd.concat([cell.rows(own).estimate for own in (base, name)], axis=1).dropna()
    x, y = both.to_numpy()[:_DRAWN].T
    low, high = kept.fence([x, y])
    margin = 0.05 * max(high - low, 1e-9 * abs(high)) or 1.0
    ends = low - margin, high + margin
    ax.plot(
        x, y, ".", color=canvas.looks[name].colour, markersize=2.5, alpha=0.5, markeredgewidth=0
    )
    ax.plot(ends, ends, color=GREY, linewidth=0.6)
    if cell.truth is not None:
        ax.axvline(cell.truth, **marks.DASHED)
        ax.axhline(cell.truth, **marks.DASHED)
    ax.set(xlim=ends, ylim=ends)
    ticks.plain(ax.xaxis)
    ticks.plain(ax.yaxis)
    return int(((np.minimum(x, y) < ends[0]) | (np.maximum(x, y) > ends[1])).sum())
