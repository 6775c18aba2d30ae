"""The bootstrap grouping prediction (BGP) plot of `simstudy plan`.

It shows bootstrap MCSEs against 1/√m. They lie near a line through the origin, from which the m
for any target MCSE can be read.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.measures.resampling import Prediction
from simstudy.plots.canvas import Appearance, open_canvas
from simstudy.plots.numeric_axes import use_plain_ticks_on_both_axes
from simstudy.plots.style import REFERENCE_LINE, Symbol, list_all_estimators
from simstudy.results.frames import Run

_MAX_PANELS = 8


def draw_predictions(
    cells: Mapping[str, Mapping[str, Prediction]], measure: str, target: float | None, run: Run
) -> Figure:
    """Draw a panel for each cell. `cells` maps a cell's title to each estimator's prediction."""
    titles = list(cells)[:_MAX_PANELS]
    # Nothing prints this figure's caption, so it is drawn as a heading if it has an omission.
    appearance = Appearance(title=len(titles) < len(cells))
    with open_canvas(list_all_estimators([run]), appearance=appearance) as canvas:
        if len(titles) < len(cells):
            canvas.caption.add_omission(
                f"The first {len(titles)} of {len(cells):,} cells are shown."
            )
        for ax, title in zip(canvas.add_panels_in_rows(len(titles)), titles, strict=True):
            for estimator, prediction in cells[title].items():
                _draw_prediction(ax, prediction, canvas.symbols[estimator])
            if target is not None:
                ax.axhline(target, **REFERENCE_LINE)
            ax.set(xlim=(0, None), ylim=(0, None))
            use_plain_ticks_on_both_axes(ax)
            canvas.add_estimators_to_legend(cells[title])
            canvas.set_title(ax, [title])
        x_label = "1/√m (dashed: the target)" if target else "1/√m"
        return canvas.finish(f"Bootstrap MCSEs of {measure}", x_label, f"MCSE of {measure}")


def _draw_prediction(ax: Axes, prediction: Prediction, symbol: Symbol) -> None:
    x = np.broadcast_to(1 / np.sqrt(prediction.sizes), prediction.errors.shape)
    ax.plot(x.ravel(), prediction.errors.ravel(), linestyle="", **symbol.as_options(size=3))
    ax.plot([0, x.max()], [0, prediction.slope * x.max()], color=symbol.colour, linewidth=0.7)
