"""The nested-loop plot: every scenario in turn, above the steps of the factors that make them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.arrays import Array
from simstudy.plots import marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Facet, Request, arrange, title_of
from simstudy.plots.style import GREY
from simstudy.results import dimensions

_MOST_MARKERS = 60
_MOST_NAMED = 40
_MOST_PANELS = 12


def draw(canvas: Canvas, request: Request) -> Figure:
    """`x` is the innermost loop."""
    measures = request.measures or request.usual_measures[:2]
    loops = [*request.free, request.x] if request.x else request.free
    loops = [
        x for i, x in enumerate(loops) if not dimensions.is_determined(x, loops[:i], request.cells)
    ]
    order = dimensions.list_combinations(loops, [cell.key for cell in request.cells])
    facets = arrange(canvas, request, [], measures, 1, _MOST_PANELS).facets
    heights = [1.7] * len(facets) + [0.22] * len(loops)
    axes = canvas.grid([(row, 0) for row in range(len(heights))], heights)
    # Lines break where a category changes.
    categorical = [
        i
        for i, key in enumerate(loops)
        if dimensions.convert_to_numbers(key, (x[i] for x in order)) is None
    ]
    breaks = [
        j for j in range(1, len(order)) if any(order[j][i] != order[j - 1][i] for i in categorical)
    ]
    for ax, facet in zip(axes, facets, strict=False):
        _panel(ax, canvas, facet, loops, order, breaks)
    for position, (ax, key) in enumerate(zip(axes[len(facets) :], loops, strict=True)):
        _factor(ax, canvas, key, [scenario[position] for scenario in order])
    for ax in axes:
        ax.set(xlim=(-0.5, len(order) - 0.5), xticks=[])
        canvas.reserve(ax, below=0)
    canvas.notes.append("Bands are 95% Monte Carlo intervals.")
    return canvas.finish(f"{len(order):,} scenarios, in the order of the steps")


def _steps(values: Array, breaks: Sequence[int]) -> tuple[Array, Array]:
    x = np.repeat(np.arange(len(values)), 2) + np.tile([-0.5, 0.5], len(values))
    gaps = [2 * at for at in breaks]
    return np.insert(x, gaps, np.nan), np.insert(np.repeat(values.astype(float), 2), gaps, np.nan)


def _panel(
    ax: Axes,
    canvas: Canvas,
    facet: Facet,
    loops: Sequence[str],
    order: Sequence[tuple[Any, ...]],
    breaks: Sequence[int],
) -> None:
    place = {scenario: at for at, scenario in enumerate(order)}
    at = np.array([place[tuple(cell.key[key] for key in loops)] for cell in facet.cells])
    everything = []
    for name in facet.estimators:
        own, look = marks.of(facet.cells, name, facet.measure), canvas.looks[name]
        spread = np.full((3, len(order)), np.nan)
        spread[:, at] = own[:3]
        (x, value), (_, low), (_, high) = (_steps(row, breaks) for row in spread)
        ax.plot(x, value, color=look.colour, linewidth=0.8)
        ax.fill_between(x, low, high, color=look.colour, alpha=0.15, linewidth=0)
        if len(order) <= _MOST_MARKERS:
            ax.plot(at, own.value, linestyle="", **look.points(3))
        marks.ring(ax, canvas, at[own.heavy], own.value[own.heavy])
        everything.append(own.value)
    for aim in marks.targets(facet.measure, facet.cells):
        ax.axhline(aim, **marks.DASHED)
    if marks.logarithmic(facet.measure, np.concatenate(everything)):
        ax.set_yscale("log")
    ticks.plain(ax.yaxis)
    canvas.key_for(facet.estimators)
    canvas.title(ax, title_of(canvas, facet))
    canvas.y_label(ax, canvas.names.format_value("measure", facet.measure))


def _factor(ax: Axes, canvas: Canvas, key: str, values: Sequence[Any]) -> None:
    levels = dimensions.order_levels(key, values)
    rank = {level: i for i, level in enumerate(levels)}
    ax.plot(*_steps(np.array([rank[value] for value in values]), []), color=GREY, linewidth=0.7)
    ax.set_yticks([])
    ax.spines[:].set_visible(False)
    named = [canvas.names.format_value(key, level) or "none" for level in levels]
    listing = ", ".join(named)
    if len(named) > _MOST_NAMED:
        listing = f"{len(named):,} values from {named[0]} to {named[-1]}"
    canvas.title(ax, f"{canvas.names.format_key(key)}: {listing}")
