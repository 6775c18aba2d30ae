"""The BGP plot: bootstrap MCSEs against 1/√m, and the line through the origin that they lie on."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from simstudy.measures.resampling import Prediction
from simstudy.plots import style


def bgp_figure(
    cells: Sequence[tuple[str, Mapping[str, Prediction]]], measure: str, target: float | None
) -> Figure:
    looks = style.looks(name for _, predictions in cells for name in predictions)
    figure, axes = style.panels(len(cells), 2, 1.8, left=0.8, legend=looks)
    for ax, (title, predictions) in zip(axes, cells, strict=True):
        for name, fit in predictions.items():
            x = np.broadcast_to(1 / np.sqrt(fit.sizes), fit.errors.shape)
            ax.plot(x.ravel(), fit.errors.ravel(), linestyle="", **looks[name].points(3))
            ax.plot([0, x.max()], [0, fit.slope * x.max()], color=looks[name].colour, linewidth=0.7)
        if target is not None:
            ax.axhline(target, color=style.GREY, linestyle="--", linewidth=0.7)
        ax.set(xlim=(0, None), ylim=(0, None))
        style.title(ax, title)
        style.finish(ax, "1/√m" + " (dashed: the target)" * bool(target), f"MCSE of {measure}")
    return figure
