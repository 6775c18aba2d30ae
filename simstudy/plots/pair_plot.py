"""Scatter plots of one estimator's estimates against another's, on the same data sets.

The request's `x` names the estimator on the x axis. By default it is the study's reference.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.plots import kept_data, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import arrange_panels
from simstudy.plots.request import Request
from simstudy.plots.style import GREY, REFERENCE_LINE
from simstudy.results.cells import Cell

_MAX_PANELS = 24
_MAX_POINTS = 1000


def draw(canvas: Canvas, request: Request) -> Figure:
    baseline = _choose_baseline(request)
    others = [estimator for estimator in request.estimators if estimator != baseline]
    cells = [
        cell for cell in request.cells if baseline in cell.estimators and len(cell.estimators) > 1
    ]
    if not cells:
        raise InputError("kind: a pair plot needs two estimators in a cell. Drop a filter.")
    if not all(cell.paired for cell in cells):
        raise InputError(
            "kind: a pair plot needs the data sets' ids. Summarize with --replication."
        )

    split_by = list(request.unplaced_keys)
    if len(others) > 1:
        split_by.append("estimator")
    facets, positions = arrange_panels(
        canvas,
        replace(request, cells=cells),
        max_columns=canvas.count_columns(min_panel_width=1.4),
        max_panels=_MAX_PANELS,
        split_by=split_by,
        estimators=others,
    )
    kept_data.require_estimates([facet.cells[0] for facet in facets])
    axes = canvas.add_panels(positions, height=1.5 if len(facets) > 2 else 2.6)
    for ax, facet in zip(axes, facets, strict=True):
        off_axes = _draw_panel(ax, canvas, facet.cells[0], baseline, facet.estimators[0])
        title = facet.describe(canvas.names)
        if off_axes:
            title.append(f"{off_axes} off the axes")
        canvas.set_title(ax, title)
    canvas.add_note(
        f"The estimates on the first {_MAX_POINTS:,} data sets at most. Solid: equal. Dashed: θ."
    )
    y_label = canvas.names.format_estimator(others[0]) if len(others) == 1 else "estimate"
    return canvas.finish(canvas.names.format_estimator(baseline), y_label)


def _choose_baseline(request: Request) -> str:
    if request.x:
        return request.x
    reference = request.cells[0].reference
    if reference is not None and reference in request.estimators:
        return reference
    return request.estimators[0]


def _draw_panel(ax: Axes, canvas: Canvas, cell: Cell, baseline: str, estimator: str) -> int:
    """Draw the estimator against the baseline, and return the number of points off the axes."""
    pairs = pd.concat([cell.rows(baseline).estimate, cell.rows(estimator).estimate], axis=1)
    x, y = pairs.dropna().head(_MAX_POINTS).to_numpy().T
    low, high = kept_data.find_robust_range([x, y])
    margin = 0.05 * max(high - low, 1e-9 * abs(high)) or 1.0
    low, high = low - margin, high + margin

    colour = canvas.symbols[estimator].colour
    ax.plot(x, y, ".", color=colour, markersize=2.5, alpha=0.5, markeredgewidth=0)
    ax.plot([low, high], [low, high], color=GREY, linewidth=0.6)
    if cell.truth is not None:
        ax.axvline(cell.truth, **REFERENCE_LINE)
        ax.axhline(cell.truth, **REFERENCE_LINE)
    ax.set(xlim=(low, high), ylim=(low, high))
    ticks.use_plain_ticks_on_both_axes(ax)
    is_outside = (np.minimum(x, y) < low) | (np.maximum(x, y) > high)
    return int(is_outside.sum())
