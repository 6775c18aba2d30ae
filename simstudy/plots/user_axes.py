"""Drawing one cell on the user's own axes, for `box_plot` and `interval_plot`.

There is no canvas here, because the size and the layout of the figure are the user's.
"""

import textwrap
from collections.abc import Sequence
from math import ceil

from matplotlib.axes import Axes

from simstudy.common.text import make_printable
from simstudy.plots import box_plot, intervals_plot, kept_data
from simstudy.plots.canvas import Appearance
from simstudy.plots.numeric_axes import AxisOptions
from simstudy.plots.saving import StyledFigure
from simstudy.plots.style import GREY, Symbol, assign_symbols, list_all_estimators
from simstudy.results.cells import Cell
from simstudy.results.frames import Run

_MAX_LINE_LENGTH = 48
_LEGEND_COLUMNS = 2


def draw_boxes(ax: Axes | None, cell: Cell, runs: Sequence[Run]) -> Axes:
    """Draw a box for each estimator. Symbols are shared out among those of `runs`."""
    kept_data.require_replications([cell])
    ax = _get_axes(ax)
    estimators = cell.estimators
    box_plot.draw_panel(ax, cell, _choose_symbols(cell, runs), estimators, AxisOptions())
    ax.set_yticks(range(len(estimators)), map(_prepare_text, estimators))
    ax.set_title(_prepare_text(cell.title), loc="left")
    kept = max(len(cell.rows(estimator)) for estimator in estimators)
    about_truth = "" if cell.truth is None else f"; dashed: θ = {cell.truth:.4g}"
    ax.set_xlabel(f"estimate (m = {kept:,}{about_truth})")
    return ax


def draw_intervals(ax: Axes | None, cell: Cell, runs: Sequence[Run], count: int) -> Axes:
    """Draw `count` intervals of each estimator. Symbols are shared out among those of `runs`."""
    kept_data.require_replications([cell])
    ax = _get_axes(ax)
    symbols = _choose_symbols(cell, runs)
    off_axes = intervals_plot.draw_panel(ax, cell, symbols, count, cell.estimators, Appearance())
    if off_axes:
        note = f"{off_axes} off the axes"
        ax.text(1, 0.02, note, transform=ax.transAxes, ha="right", size=7, color=GREY)

    # The legend goes between the title and the axes, where it hides no point.
    labels = [f"{name} {kept_data.describe_coverage(cell, name)}" for name in symbols]
    ax.legend(
        [symbol.make_legend_handle() for symbol in symbols.values()],
        [_prepare_text(label) for label in labels],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        ncols=_LEGEND_COLUMNS,
        fontsize=7,
        frameon=False,
    )
    legend_rows = ceil(len(labels) / _LEGEND_COLUMNS)
    ax.set_title(_prepare_text(cell.title), loc="left", pad=8 + 11 * legend_rows)
    ax.set(xlabel="midpoint", ylabel="halfwidth")
    return ax


def _get_axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    # Importing pyplot chooses a graphical back end, so it is done only when it is needed.
    from matplotlib import pyplot

    # A figure from `Results.plot` is complete, so nothing more is drawn into it.
    if isinstance(pyplot.gcf(), StyledFigure):
        pyplot.figure()
    return pyplot.gca()


def _choose_symbols(cell: Cell, runs: Sequence[Run]) -> dict[str, Symbol]:
    symbols = assign_symbols(list_all_estimators(runs))
    return {estimator: symbols[estimator] for estimator in cell.estimators}


def _prepare_text(text: str) -> str:
    """Wrap the text, and escape its dollar signs so that Matplotlib sees no mathematics."""
    return textwrap.fill(make_printable(text), _MAX_LINE_LENGTH).replace("$", r"\$")
