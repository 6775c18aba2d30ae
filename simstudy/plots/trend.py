"""A measure against one key, with a line for each estimator."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.plots import marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Layout, Request, arrange
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.targets import SHARES

_MOST_PANELS = 36
_MOST_TICKS = 8


def draw(canvas: Canvas, request: Request) -> Figure:
    request = replace(request, x=(x := request.x or _along(request)))
    measures = request.measures or request.usual_measures[:2]
    levels = dimensions.order_levels(x, (cell.key[x] for cell in request.cells))
    categorical = dimensions.convert_to_numbers(x, levels) is None
    narrowest = max(1.25, 0.2 * len(levels) * categorical)
    apart = [key for key in request.free if not dimensions.is_determined(key, [x], request.cells)]
    layout = arrange(canvas, request, apart, measures, canvas.columns(narrowest), _MOST_PANELS)
    axes = canvas.grid(
        layout.places, 1.45 if len(layout.facets) > 1 else min(2.6, canvas.width / 1.7)
    )
    for ax, facet in zip(axes, layout.facets, strict=True):
        panel(ax, canvas, facet.cells, x, facet.measure, facet.estimators)
        if len(measures) > 1:
            canvas.y_label(ax, canvas.names.format_value("measure", facet.measure))
    _same_scale(layout, axes)
    layout.titled(canvas, axes)
    canvas.notes.append(f"{'Bars' if categorical else 'Bands'} are 95% Monte Carlo intervals.")
    y = canvas.names.format_value("measure", measures[0]) if len(measures) == 1 else ""
    return canvas.finish(canvas.names.format_key(x), y)


def _along(request: Request) -> str:
    """The quantity with the most values; failing that, any key."""
    cells, free = request.cells, request.free
    choices = free or [key for key in cells[0].key if key not in (*request.row, *request.col)]
    if not choices:
        raise InputError("x: these results have no key to plot against. Choose the kind lollipop.")

    def merit(key: str) -> tuple[bool, bool, int]:
        values = [cell.key[key] for cell in cells]
        own = not dimensions.is_determined(key, [other for other in free if other != key], cells)
        return (
            dimensions.convert_to_numbers(key, values) is not None and own,
            key != "q" or own,
            len(set(values)),
        )

    return max(choices, key=merit)


def panel(
    ax: Axes,
    canvas: Canvas,
    cells: Sequence[Cell],
    key: str,
    measure: str,
    estimators: Sequence[str] = (),
) -> None:
    """The cells agree in every other key."""
    levels = dimensions.order_levels(key, (cell.key[key] for cell in cells))
    cells = sorted(cells, key=lambda cell: levels.index(cell.key[key]))
    numbers, estimators = (
        dimensions.convert_to_numbers(key, levels),
        estimators or dimensions.list_estimators(cells),
    )
    x = np.array(
        [numbers[level] for level in levels] if numbers else range(len(levels)), dtype=float
    )
    everything = []
    for position, name in enumerate(estimators):
        own, look, at = marks.of(cells, name, measure), canvas.looks[name], x
        if numbers and len(x) > 1:
            marks.band(ax, x, own, look, every=1 + len(x) // 25)
        else:  # no line joins categories
            at = x + (not numbers) * 0.6 * ((position + 0.5) / len(estimators) - 0.5)
            ax.vlines(at, own.low, own.high, color=look.colour, linewidth=0.9)
            ax.plot(at, own.value, linestyle="", **look.points())
        marks.ring(ax, canvas, at[own.heavy], own.value[own.heavy])
        everything.append(own.value)
    canvas.key_for(estimators)
    for aim in marks.targets(measure, cells):
        ax.axhline(aim, **marks.DASHED)
    if marks.logarithmic(measure, np.concatenate(everything)):
        ax.set_yscale("log")
    ticks.plain(ax.yaxis)
    if numbers:
        steps = np.diff(x)
        if x[0] > 0 and x[-1] > 8 * x[0] and len(x) > 2 and steps[-1] > 2 * steps[0]:
            ax.set_xscale("log")
        ticks.plain(ax.xaxis, list(x) if len(x) <= _MOST_TICKS else [])
    else:
        _categories(ax, canvas, [canvas.names.format_value(key, level) for level in levels])


def _categories(ax: Axes, canvas: Canvas, texts: Sequence[str]) -> None:
    slot = canvas.panel_width / len(texts)
    step = int(np.ceil(canvas.small.line / slot))
    if step > 1 and (note := f"One in {step} of the categories is named.") not in canvas.notes:
        canvas.notes.append(note)
    labels, options, height = canvas.categories(texts[::step], slot * step)
    ax.set_xticks(range(0, len(texts), step), labels, **options)
    ax.set_xlim(-0.5, len(texts) - 0.5)
    canvas.reserve(ax, below=height)


def _same_scale(layout: Layout, axes: Sequence[Axes]) -> None:
    """Shares are compared between panels; other measures have each model's own units."""
    for measure in SHARES:
        own = [
            ax for ax, facet in zip(axes, layout.facets, strict=True) if facet.measure == measure
        ]
        limits = [limit for ax in own for limit in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(limits), max(limits))
