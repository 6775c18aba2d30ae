"""Nested-loop plots, which show every scenario of a factorial design along one axis.

The scenarios come in the order in which nested loops over the factors would visit them, with `x`
as the innermost loop. Under the results, a staircase for each factor shows its level.
"""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from simstudy.common.arrays import Array
from simstudy.plots import measure_marks
from simstudy.plots.canvas import Canvas, fill_rows
from simstudy.plots.facets import Drawing, Facet, PlotRequest, arrange_panels, name_measures
from simstudy.plots.style import GREY
from simstudy.results import dimensions
from simstudy.results.dimensions import Combination, KeyValue

_MAX_PANELS = 12
_MAX_MARKERS_PER_LINE = 60
_MAX_LISTED_LEVELS = 40
_PANEL_HEIGHT = 1.7
_STAIRCASE_HEIGHT = 0.22


class _Loops(NamedTuple):
    """The factors from the outermost loop to the innermost, and the scenarios that they visit."""

    factors: list[str]
    scenarios: list[Combination]

    def list_values(self, factor: str) -> list[KeyValue]:
        index = self.factors.index(factor)
        return [scenario[index] for scenario in self.scenarios]

    def find_category_changes(self) -> list[int]:
        """Return the scenarios in which a categorical factor takes a new level."""
        changes: set[int] = set()
        for factor in self.factors:
            values = self.list_values(factor)
            if dimensions.convert_to_numbers(factor, values) is None:
                changes.update(
                    index for index in range(1, len(values)) if values[index] != values[index - 1]
                )
        return sorted(changes)


def draw(canvas: Canvas, request: PlotRequest) -> Drawing:
    loops = _build_loops(request)
    canvas.caption.add_note("The steps at the bottom show the level of each factor.")
    canvas.caption.add_note("Bands are 95% Monte Carlo intervals.")
    facets, _ = arrange_panels(
        canvas, request, max_columns=1, max_panels=_MAX_PANELS, measures=request.choose_measures(2)
    )
    heights = [_PANEL_HEIGHT] * len(facets) + [_STAIRCASE_HEIGHT] * len(loops.factors)
    axes = canvas.add_panels(fill_rows(len(heights), columns=1), heights)
    for ax, facet in zip(axes[: len(facets)], facets, strict=True):
        _draw_results(ax, canvas, facet, loops)
    for ax, factor in zip(axes[len(facets) :], loops.factors, strict=True):
        values = loops.list_values(factor)
        _draw_staircase(ax, canvas, factor, values, request.order.sort_levels(factor, values))
    for ax in axes:
        ax.set_xlim(-0.5, len(loops.scenarios) - 0.5)
        canvas.remove_x_ticks(ax)
    subject = f"{name_measures(request, facets, canvas.names)} in each scenario, as a nested loop"
    return Drawing(
        facets, subject, f"{len(loops.scenarios):,} scenarios, in the order of the steps"
    )


def _build_loops(request: PlotRequest) -> _Loops:
    keys = [*request.unplaced_keys, request.x] if request.x else request.unplaced_keys
    # A key that the outer loops already fix needs no loop of its own.
    factors = [
        key
        for index, key in enumerate(keys)
        if not dimensions.is_determined(key, keys[:index], request.cells)
    ]
    scenarios = request.order.list_combinations(factors, [cell.key for cell in request.cells])
    return _Loops(factors, scenarios)


def _trace_steps(
    count: int, positions: Array, values: Array, gaps_before: Sequence[int] = ()
) -> tuple[Array, Array]:
    """Return the x and y of a line with a level step for each of `count` scenarios.

    The steps at `positions` have these values, and any others are left out.
    """
    heights = np.full(count, np.nan)
    heights[positions] = values
    x = np.repeat(np.arange(count), 2) + np.tile([-0.5, 0.5], count)
    y = np.repeat(heights, 2)
    # Matplotlib breaks a line at NaN.
    gaps = [2 * position for position in gaps_before]
    return np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)


def _draw_results(ax: Axes, canvas: Canvas, facet: Facet, loops: _Loops) -> None:
    count = len(loops.scenarios)
    position_of = {scenario: position for position, scenario in enumerate(loops.scenarios)}
    scenarios = [dimensions.get_combination(loops.factors, cell.key) for cell in facet.cells]
    positions = np.array([position_of[scenario] for scenario in scenarios])
    gaps = loops.find_category_changes()

    all_points = measure_marks.collect_points(facet.cells, facet.estimators, facet.measure)
    for index, (estimator, points) in enumerate(all_points.items()):
        symbol = canvas.symbols[estimator]
        x, value = _trace_steps(count, positions, points.value, gaps)
        _, low = _trace_steps(count, positions, points.low, gaps)
        _, high = _trace_steps(count, positions, points.high, gaps)
        ax.plot(x, value, color=symbol.colour, linewidth=0.8)
        ax.fill_between(x, low, high, color=symbol.colour, alpha=0.15, linewidth=0)
        # Markers tell the lines apart in greyscale. Where they are thinned, estimators take turns.
        step = ceil(count / _MAX_MARKERS_PER_LINE)
        marked = slice(index % step, None, step)
        ax.plot(positions[marked], points.value[marked], linestyle="", **symbol.as_options(size=3))
        measure_marks.ring_heavy_tails(ax, canvas, positions, points.value, points.heavy_tail)
    measure_marks.set_up_y_axis(ax, canvas, facet.measure, facet.cells, all_points.values())
    canvas.add_estimators_to_legend(facet.estimators)
    canvas.set_title(ax, facet.describe(canvas.names))
    canvas.set_y_label(ax, canvas.names.format_measure(facet.measure))


def _draw_staircase(
    ax: Axes, canvas: Canvas, factor: str, values: Sequence[KeyValue], levels: Sequence[KeyValue]
) -> None:
    rank_of = {level: rank for rank, level in enumerate(levels)}
    ranks = np.array([rank_of[value] for value in values])
    x, y = _trace_steps(len(values), np.arange(len(values)), ranks)
    ax.plot(x, y, color=GREY, linewidth=0.7)
    ax.set_yticks([])
    ax.spines[:].set_visible(False)

    names = [canvas.names.format_value(factor, level) or "none" for level in levels]
    if len(names) > _MAX_LISTED_LEVELS:
        listing = f"{len(names):,} values from {names[0]} to {names[-1]}"
    else:
        listing = ", ".join(names)
    canvas.set_title(ax, [f"{canvas.names.format_key(factor)}: {listing}"])
