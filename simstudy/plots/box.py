"""Box plots of the estimates, a panel for each cell."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from simstudy.arrays import Array
from simstudy.plots import kept, marks, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request, arrange, spread
from simstudy.plots.style import GREY, Look, Looks
from simstudy.results.cells import Cell

_MOST_PANELS = 24
_MOST_OUTLIERS = 200


def draw(canvas: Canvas, request: Request) -> Figure:
    names = request.estimators
    labels = [
        canvas.small.wrap(canvas.names.value("estimator", x), 0.25 * canvas.width) for x in names
    ]
    left = max(map(canvas.small.width, labels))
    columns = max(1, int((canvas.width - left - 0.2) / 2.1))
    layout = arrange(canvas, request, request.free, [], columns, _MOST_PANELS)
    kept.require([facet.cells[0] for facet in layout.facets], "estimate", "an estimate")
    slot = max(0.17, 0.03 + max(map(canvas.small.height, labels)))
    axes = canvas.grid(layout.places, max(0.5, slot * (len(names) + 0.3)), left, beside=0.15)
    for ax, facet, (_, column) in zip(axes, layout.facets, layout.places, strict=True):
        panel(ax, facet.cells[0], canvas.looks, names, facet.estimators, canvas.panel_width)
        ax.set_yticks(
            range(len(names)),
            map(canvas.small.literal, labels if not column else [""] * len(names)),
        )
    layout.titled(canvas, axes)
    most = max(len(x.cells[0].rows(name)) for x in layout.facets for name in x.estimators)
    known = any(facet.cells[0].truth is not None for facet in layout.facets)
    canvas.notes.append(
        f"The {most:,} kept estimates.{' Dashed: θ.' * known} "
        "Numbers at the edges count those beyond."
    )
    return canvas.finish("estimate")


def panel(
    ax: Axes,
    cell: Cell,
    looks: Looks,
    rows: Sequence[str],
    drawn: Sequence[str],
    inches: float = 3.0,
) -> None:
    samples = {name: cell.outputs(name).estimate for name in drawn}
    samples = {name: sample[np.isfinite(sample)] for name, sample in samples.items()}
    low, high = kept.fence(list(samples.values()))
    if cell.truth is not None:
        low, high = min(low, cell.truth), max(high, cell.truth)
        ax.axvline(cell.truth, **marks.DASHED)
    span = max(high - low, 1e-9 * abs(high)) or 1.0
    margin = span * min(0.45, 0.42 / max(0.5, inches - 0.84))  # room for the counts
    for name, sample in samples.items():
        row = rows.index(name)
        if len(sample):
            shown = sample[(sample >= low) & (sample <= high)]
            _box(ax, row, shown, np.quantile(sample, [0.25, 0.5, 0.75]), looks[name])
        for beyond, text, at, side in (
            ((sample < low).sum(), "◂{}", low - 0.95 * margin, "left"),
            ((sample > high).sum(), "{}▸", high + 0.95 * margin, "right"),
        ):
            if beyond:
                ax.text(
                    at,
                    row,
                    text.format(beyond),
                    ha=side,
                    va="center",
                    size=7,
                    color=GREY,
                    family="DejaVu Sans",
                )
    ax.set(xlim=(low - margin, high + margin), ylim=(len(rows) - 0.4, -0.6))
    ticks.plain(ax.xaxis)


def _box(ax: Axes, row: int, values: Array, quartiles: Array, look: Look) -> None:
    low, median, high = quartiles
    inside = (values >= low - 1.5 * (high - low)) & (values <= high + 1.5 * (high - low))
    left, right = values[inside].min(initial=low), values[inside].max(initial=high)
    corners = [(low, row - 0.3), (high, row - 0.3), (high, row + 0.3), (low, row + 0.3)]
    fill = PolyCollection([corners], facecolors=look.colour + "30", edgecolors=look.colour)
    ax.add_collection(fill, autolim=False)
    across = [left, low, np.nan, high, right, np.nan, median, median]
    ax.plot(across, [*[row] * 6, row - 0.3, row + 0.3], color=look.colour)
    # More would only be drawn over each other.
    outliers = spread(np.sort(values[~inside]).tolist(), min(_MOST_OUTLIERS, int((~inside).sum())))
    ax.plot(outliers, [row] * len(outliers), linestyle="", alpha=0.6, **look.points(2.5))
