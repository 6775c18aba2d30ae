"""How a measure settles: along the kept macroreplications, then on to the value from all."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import InputError
from simstudy.measures.definitions import MEASURES
from simstudy.measures.kept import compute_running
from simstudy.plots import kept, marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Facet, Request, arrange

_MOST_PANELS = 24


def draw(canvas: Canvas, request: Request) -> Figure:
    usual = [name for name in request.usual_measures if name in MEASURES]
    measures = request.measures or [name for name in usual if name == "coverage"] or usual[:1]
    if not measures or not set(measures) <= set(MEASURES):
        raise InputError(
            "measure: a running plot needs a mean over replications, such as coverage."
        )
    layout = arrange(canvas, request, request.free, measures, canvas.columns(1.9), _MOST_PANELS)
    kept.require([facet.cells[0] for facet in layout.facets], None, "a result")
    axes = canvas.grid(layout.places, 1.5 if len(layout.facets) > 1 else 2.4)
    for ax, facet in zip(axes, layout.facets, strict=True):
        _panel(ax, canvas, facet)
        if len(measures) > 1:
            canvas.y_label(ax, canvas.names.value("measure", facet.measure))
    layout.titled(canvas, axes)
    canvas.notes.append("Bands are 95% Monte Carlo intervals; a dotted line is heavy-tailed.")
    return canvas.finish(
        "macroreplications", canvas.names.value("measure", measures[0]) * (len(measures) == 1)
    )


def _panel(ax: Axes, canvas: Canvas, facet: Facet) -> None:
    cell, measure, everything = facet.cells[0], facet.measure, [np.empty(0)]
    for name in facet.estimators:
        inputs, final = cell.inputs(name, measure), cell.value(name, measure)
        if (count := inputs.shape[1]) < 2:
            continue
        counts = np.unique(np.geomspace(min(50, max(2, count // 5)), count, 25).round().astype(int))
        values = compute_running(MEASURES[measure], inputs, counts.tolist()) + [final] * (
            final.m > count
        )
        own = marks.points(
            [value._replace(heavy_tail=final.heavy_tail) for value in values], measure
        )
        marks.band(ax, [value.m for value in values], own, canvas.looks[name], every=6)
        everything.append(own.value)
        canvas.key_for([name])
    for aim in marks.targets(measure, [cell]):
        ax.axhline(aim, **marks.DASHED)
    if len(everything) > 1:
        ax.set_xscale("log")
    if marks.logarithmic(measure, np.concatenate(everything)):
        ax.set_yscale("log")
    ticks.plain(ax.xaxis)
    ticks.plain(ax.yaxis)
