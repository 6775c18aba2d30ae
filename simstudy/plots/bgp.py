"""The BGP plot: bootstrap MCSEs against 1/√m, and the line through the origin that they lie on."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from simstudy.measures.resampling import Prediction
from simstudy.plots import marks, style, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.saving import styled

MOST_PANELS = 8


def bgp_figure(
    cells: Mapping[str, Mapping[str, Prediction]], measure: str, target: float | None
) -> Figure:
    """By the title of each cell, and then by estimator."""
    shown = list(cells.items())[:MOST_PANELS]
    with styled(style.RC):
        canvas = Canvas(name for _, predictions in shown for name in predictions)
        if len(shown) < len(cells):
            canvas.notes.append(f"The first {len(shown)} of {len(cells):,} cells.")
        for ax, (title, predictions) in zip(canvas.wrapped(len(shown)), shown, strict=True):
            for name, fit in predictions.items():
                x, look = (
                    np.broadcast_to(1 / np.sqrt(fit.sizes), fit.errors.shape),
                    canvas.looks[name],
                )
                ax.plot(x.ravel(), fit.errors.ravel(), linestyle="", **look.points(3))
                ax.plot([0, x.max()], [0, fit.slope * x.max()], color=look.colour, linewidth=0.7)
            if target is not None:
                ax.axhline(target, **marks.DASHED)
            ax.set(xlim=(0, None), ylim=(0, None))
            ticks.plain(ax.xaxis)
            ticks.plain(ax.yaxis)
            canvas.key_for(predictions)
            canvas.title(ax, title)
        return canvas.finish("1/√m" + " (dashed: the target)" * bool(target), f"MCSE of {measure}")
