"""Trend plots, which show a measure against one key, with a line for each estimator.

If the key is categorical, the points are not joined, and have error bars in place of a band. A
numeric key counts as categorical if the user has put its levels in another order.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from matplotlib.axes import Axes

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots import category_labels, measure_marks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Drawing, Facet, PlotRequest, arrange_panels, name_measures
from simstudy.plots.numeric_axes import AxisOptions
from simstudy.results import dimensions, measure_traits
from simstudy.results.dimensions import KeyValue, LevelOrder

_MAX_PANELS = 36
_MAX_TICKS_AT_LEVELS = 8
_MAX_MARKERS = 25
# The points of one category are spread over this share of its width, so that none hides another.
_DODGE_WIDTH = 0.6


def draw(canvas: Canvas, request: PlotRequest) -> Drawing:
    x_key = request.x or _choose_x_key(request)
    request = replace(request, x=x_key)
    measures = request.choose_measures(2)
    levels = request.order.list_levels(x_key, request.cells)
    is_categorical = _find_numeric_positions(x_key, levels) is None
    if is_categorical and canvas.appearance.x_axis != AxisOptions():
        raise InputError(
            f"xlim, xscale: the levels of {x_key} are categories, which have no limits or scale. "
            "Choose among them with a filter."
        )
    min_panel_width = max(1.25, 0.2 * len(levels)) if is_categorical else 1.25
    split_by = [
        key
        for key in request.unplaced_keys
        if not dimensions.is_determined(key, [x_key], request.cells)
    ]
    facets, positions = arrange_panels(
        canvas,
        request,
        max_columns=canvas.count_columns(min_panel_width),
        max_panels=_MAX_PANELS,
        split_by=split_by,
        measures=measures,
    )
    panel_height = 1.45 if len(facets) > 1 else min(2.6, canvas.width / 1.7)
    axes = canvas.add_panels(positions, panel_height)
    for ax, facet in zip(axes, facets, strict=True):
        draw_panel(ax, canvas, facet, x_key, request.order)
        if len(measures) > 1 or canvas.is_first_in_row(ax):
            canvas.set_y_label(ax, canvas.names.format_measure(facet.measure))
        canvas.set_title(ax, facet.describe(canvas.names))

    # Proportions can be compared between panels. Other measures are in each model's own units.
    for measure in filter(measure_traits.is_proportion, measures):
        panels = zip(axes, facets, strict=True)
        _share_y_limits([ax for ax, facet in panels if facet.measure == measure])
    x_label = canvas.names.format_key(x_key)
    return Drawing(
        facets, f"{name_measures(request, facets, canvas.names)} against {x_label}", x_label
    )


def _find_numeric_positions(key: str, levels: Sequence[KeyValue]) -> list[float] | None:
    """Return the levels as numbers, or None unless they are numbers in ascending order."""
    numbers = list((dimensions.convert_to_numbers(key, levels) or {}).values())
    return numbers if numbers and numbers == sorted(numbers) else None


def _choose_x_key(request: PlotRequest) -> str:
    """Prefer a numeric key that varies independently of the others, and has many levels."""
    cells, unplaced = request.cells, request.unplaced_keys
    candidates = unplaced or [key for key in cells[0].key if key not in request.placed_keys]
    if not candidates:
        raise InputError("x: these results have no key to plot against. Choose the kind lollipop.")

    def rate(key: str) -> tuple[bool, bool, int]:
        levels = dimensions.list_levels(key, cells)
        is_numeric = dimensions.convert_to_numbers(key, levels) is not None
        is_independent = not dimensions.is_determined(key, unplaced, cells)
        # Where each model has its own number of controls, the model makes the better axis.
        is_q_of_model = key == "q" and not is_independent
        return is_numeric and is_independent, not is_q_of_model, len(levels)

    return max(candidates, key=rate)


def draw_panel(ax: Axes, canvas: Canvas, facet: Facet, x_key: str, order: LevelOrder) -> None:
    """Draw one facet, which must have a single cell at each level of `x_key`."""
    levels = order.list_levels(x_key, facet.cells)
    cells = sorted(facet.cells, key=lambda cell: levels.index(cell.key[x_key]))
    numbers = _find_numeric_positions(x_key, levels)
    level_x = np.array(numbers or range(len(levels)), dtype=float)
    has_bands = numbers is not None and len(levels) > 1
    canvas.caption.add_note(f"{'Bands' if has_bands else 'Bars'} are 95% Monte Carlo intervals.")

    all_points = measure_marks.collect_points(cells, facet.estimators, facet.measure)
    for index, (estimator, points) in enumerate(all_points.items()):
        symbol = canvas.symbols[estimator]
        dodge = 0.0 if numbers else _DODGE_WIDTH * ((index + 0.5) / len(all_points) - 0.5)
        x = level_x + dodge
        if has_bands:
            mark_every = 1 + len(x) // _MAX_MARKERS
            measure_marks.draw_line_with_band(ax, canvas, x, points, symbol, mark_every)
        else:
            ax.vlines(x, points.low, points.high, color=symbol.colour, linewidth=0.9)
            ax.plot(x, points.value, linestyle="", **symbol.as_options())
        measure_marks.ring_heavy_tails(ax, canvas, x, points.value, points.heavy_tail)
    canvas.add_estimators_to_legend(facet.estimators)

    measure_marks.set_up_y_axis(ax, canvas, facet.measure, cells, all_points.values())
    if numbers:
        _set_up_numeric_x_axis(ax, canvas, level_x)
    else:
        names = [canvas.names.format_value(x_key, level) for level in levels]
        _set_up_categorical_x_axis(ax, canvas, names)


def _set_up_numeric_x_axis(ax: Axes, canvas: Canvas, levels: Array) -> None:
    ticks = list(levels) if len(levels) <= _MAX_TICKS_AT_LEVELS else []
    is_geometric = _grows_geometrically(levels)
    canvas.set_up_axis(ax.xaxis, levels, prefers_log=is_geometric, preferred_ticks=ticks)


def _grows_geometrically(levels: Array) -> bool:
    """Return whether ascending levels span a wide range in growing steps, as 5, 20, 80 do."""
    if len(levels) < 3 or levels[0] <= 0:
        return False
    steps = np.diff(levels)
    return bool(levels[-1] > 8 * levels[0] and steps[-1] > 2 * steps[0])


def _set_up_categorical_x_axis(ax: Axes, canvas: Canvas, names: Sequence[str]) -> None:
    category_width = canvas.panel_width / len(names)
    step = ceil(canvas.tick_text.line_height / category_width)
    if step > 1:
        canvas.caption.add_note(f"One in {step} of the categories is named.")
    labels = category_labels.fit_column_labels(canvas, names[::step], category_width * step)
    ax.set_xticks(range(0, len(names), step), labels.texts, **labels.options)
    ax.set_xlim(-0.5, len(names) - 0.5)
    canvas.reserve_below(ax, labels.height)


def _share_y_limits(axes: Sequence[Axes]) -> None:
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))
