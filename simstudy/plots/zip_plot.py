"""Zip plots, which stack all kept intervals in order of how nearly they miss θ.

The intervals that miss come at the top, so their colour should begin at the nominal level.
Thousands of lines would hide each other, so the panel is an image. Each row of pixels stands for
several intervals, and a pixel's shade is the share of those that reach it.
"""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots import kept_data
from simstudy.plots.canvas import Appearance, Canvas
from simstudy.plots.facets import Drawing, PlotRequest
from simstudy.plots.numeric_axes import AxisOptions
from simstudy.plots.style import REFERENCE_LINE
from simstudy.results.cells import Cell

_IMAGE_ROWS, _IMAGE_COLUMNS = 200, 300
# One is light and the other dark, so that they differ in greyscale too.
_COVER_COLOUR, _MISS_COLOUR = "#9ECAE9", "#A63603"


def draw(canvas: Canvas, request: PlotRequest) -> Drawing:
    truths = {cell: cell.truth for cell in request.cells if cell.truth is not None}
    if not truths:
        raise InputError("kind: a zip plot needs θ. Give the truth, or choose another kind.")
    split_by = list(request.unplaced_keys)
    if len(request.estimators) > 1:
        split_by.append("estimator")
    request = replace(request, cells=list(truths))
    kept_data.select_interval_estimators(canvas, request)
    panels = kept_data.add_interval_panels(canvas, request, split_by)

    cells = {facet.cells[0] for facet in panels.values()}
    radii = {cell: _choose_radius(cell, truths[cell]) for cell in cells}
    for ax, facet in panels.items():
        cell, estimator = facet.cells[0], facet.estimators[0]
        _draw_panel(ax, cell, estimator, truths[cell], radii[cell], canvas.appearance)
        coverage = kept_data.describe_coverage(cell, estimator) or "no intervals"
        canvas.set_title(ax, [*facet.describe(canvas.names), coverage])
    canvas.add_to_legend("covers the true value", Patch(color=_COVER_COLOUR))
    canvas.add_to_legend("misses it", Patch(color=_MISS_COLOUR))
    canvas.caption.add_note("Dashed lines mark the true value and the nominal level.")
    canvas.caption.add_note("The longest intervals run off the axes.")
    subject = "Confidence intervals, ranked by their distance from the true value in halfwidths"
    return Drawing(list(panels.values()), subject, "interval", "rank, %")


def _choose_radius(cell: Cell, truth: float) -> float:
    """Return how far the x axis reaches to each side of θ, for every estimator of the cell."""
    typical_distances = []
    for estimator in cell.estimators:
        lower, upper = kept_data.read_intervals(cell, estimator)
        to_far_end = np.maximum(np.abs(lower - truth), np.abs(upper - truth))
        finite = to_far_end[np.isfinite(to_far_end)]
        if len(finite) > 0:
            typical_distances.append(np.quantile(finite, 0.95))
    median_distance = float(np.median(typical_distances)) if typical_distances else 1.0
    return kept_data.ensure_positive_length(1.2 * median_distance, near=truth)


def _draw_panel(
    ax: Axes, cell: Cell, estimator: str, truth: float, radius: float, appearance: Appearance
) -> None:
    x_axis, y_axis = appearance.x_axis, appearance.y_axis
    limits = (truth - radius, truth + radius)
    x_axis.apply(ax.xaxis, np.array([truth]), default_limits=limits)
    round_ranks = [0, 50, 100] if y_axis == AxisOptions() else []
    y_axis.apply(ax.yaxis, np.empty(0), default_limits=(0, 100), preferred_ticks=round_ranks)
    # The image is centred on θ, and must reach both of the user's limits.
    radius = max(abs(end - truth) for end in ax.get_xlim())
    intervals = kept_data.read_intervals(cell, estimator)
    lower, upper = intervals.lower - truth, intervals.upper - truth
    left, right = truth - radius, truth + radius
    if len(lower) > 0:
        # This is the distance from the midpoint to θ, in halfwidths.
        with np.errstate(all="ignore"):
            distance = np.nan_to_num(np.abs(lower + upper) / (upper - lower))
        covers = (lower <= 0) & (upper >= 0)
        order = np.lexsort([distance, ~covers])
        image = _rasterise(lower[order] / radius, upper[order] / radius, covers[order])
        extent = (left, right, 0, 100)
        ax.imshow(image, origin="lower", extent=extent, aspect="auto", interpolation="nearest")
    over_the_image = REFERENCE_LINE | {"zorder": 2}
    ax.axvline(truth, **over_the_image)
    ax.axhline(100 * cell.level, **over_the_image)


def _rasterise(lower: Array, upper: Array, covers: Array) -> Array:
    """Return an RGB image of these intervals, whose width stands for the range from −1 to 1."""
    height = min(_IMAGE_ROWS, len(lower))
    rows = np.arange(len(lower)) * height // len(lower)
    intervals_per_row = np.bincount(rows)[:, None]
    first_columns, last_columns = _find_columns(lower), _find_columns(upper)
    image = np.ones((height, _IMAGE_COLUMNS, 3))
    for selected, colour in ((covers, _COVER_COLOUR), (~covers, _MISS_COLOUR)):
        # With +1 where an interval starts and −1 after its end, a running sum counts the intervals.
        changes = np.zeros((height, _IMAGE_COLUMNS + 1))
        np.add.at(changes, (rows[selected], first_columns[selected]), 1)
        np.add.at(changes, (rows[selected], last_columns[selected] + 1), -1)
        share = changes.cumsum(axis=1)[:, :-1] / intervals_per_row
        # Like ink on white paper, each colour takes away its complement.
        image -= share[:, :, None] * (1 - np.array(to_rgb(colour)))
    return image.clip(0, 1)


def _find_columns(ends: Array) -> Array:
    share_of_width = (ends.clip(-1, 1) + 1) / 2
    columns: Array = (share_of_width * (_IMAGE_COLUMNS - 1)).astype(int)
    return columns
