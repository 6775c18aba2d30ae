"""Each estimator's measure in each cell, on a stalk from its target."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.plots import marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Facet, Request, arrange, spread
from simstudy.plots.rows import row_labels
from simstudy.results import dimensions
from simstudy.results.targets import target

_MOST_STALKS = 160
_MOST_PANELS = 24
_STALK = 0.085  # inches between two


def draw(canvas: Canvas, request: Request) -> Figure:
    measures, down = request.measures or request.usual_measures[:3], request.free
    rows, count = (
        dimensions.list_combinations(down, [cell.key for cell in request.cells]),
        len(request.estimators),
    )
    if len(rows) > (most := request.panels or max(4, _MOST_STALKS // (count + 1))):
        rows = spread(rows, most)
        cells = [cell for cell in request.cells if tuple(cell.key[key] for key in down) in rows]
        canvas.notes.append(
            f"A sample: {len(cells)} of {len(request.cells):,} cells. Filters choose others."
        )
        request = replace(request, cells=cells)
    labels = row_labels(
        canvas, down, rows, lines=max(1, int((count + 1) * _STALK / canvas.small.line))
    )
    left = max(map(canvas.small.width, labels))
    slot = max((count + 1) * _STALK, 0.05 + max(map(canvas.small.height, labels)))
    columns = max(1, int((canvas.width - left - 0.2) / 1.35))
    layout = arrange(canvas, replace(request, panels=None), [], measures, columns, _MOST_PANELS)
    axes = canvas.grid(layout.places, max(0.9, slot * len(rows)), left, beside=0.15)
    place = {row: at for at, row in enumerate(rows)}
    for ax, facet, (_, column) in zip(axes, layout.facets, layout.places, strict=True):
        at = np.array([place[tuple(cell.key[key] for key in down)] for cell in facet.cells])
        _panel(ax, canvas, facet, at, request.estimators)
        ax.hlines(
            np.arange(1, len(rows)) - 0.5,
            0,
            1,
            transform=ax.get_yaxis_transform(),
            color="0.9",
            linewidth=0.5,
        )
        ax.set_ylim(len(rows) - 0.5, -0.5)
        ax.set_yticks(
            *((range(len(rows)), map(canvas.small.literal, labels)) if not column else ([], []))
        )
        ax.tick_params("y", length=0)
        canvas.x_label(ax, canvas.names.format_value("measure", facet.measure))
    layout.titled(canvas, axes)
    canvas.notes.append("Thick bars are 95% Monte Carlo intervals.")
    return canvas.finish()


def _panel(ax: Axes, canvas: Canvas, facet: Facet, rows: np.ndarray, order: list[str]) -> None:
    found = {name: marks.of(facet.cells, name, facet.measure) for name in facet.estimators}
    logarithmic = marks.logarithmic(
        facet.measure, np.concatenate([x.value for x in found.values()])
    )
    from_zero = np.nan if logarithmic or facet.measure == "mean" else 0.0
    aims = [target(facet.measure, cell) for cell in facet.cells]
    roots = np.array([from_zero if aim is None else aim for aim in aims])
    for name, own in found.items():
        look, at = canvas.looks[name], rows + (order.index(name) + 1) / (len(order) + 1) - 0.5
        ax.hlines(at, roots, own.value, color=look.colour, linewidth=0.5)
        ax.hlines(at, own.low, own.high, color=look.colour, linewidth=3, alpha=0.45)
        ax.plot(own.value, at, linestyle="", **look.points())
        marks.ring(ax, canvas, own.value[own.heavy], at[own.heavy])
    canvas.key_for(facet.estimators)
    for aim in marks.targets(facet.measure, facet.cells):
        ax.axvline(aim, **marks.DASHED)
    if logarithmic:
        ax.set_xscale("log")
    ticks.plain(ax.xaxis)
