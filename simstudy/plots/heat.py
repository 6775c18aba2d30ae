"""Every cell as a coloured square, diverging from the measure's target where it has one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from simstudy.arrays import Array
from simstudy.measures.definitions import PAIRED
from simstudy.plots import marks, ticks
from simstudy.plots.canvas import HEAVY, Canvas
from simstudy.plots.facets import Facet, Request, arrange, title_of
from simstudy.plots.rows import row_labels
from simstudy.plots.style import GREY
from simstudy.results import keys
from simstudy.results.targets import SHARES

_MOST_PANELS = 12
_MOST_NAMED_ROWS = 200
_FEW_ROWS = 16
_BAR = 0.62  # inches that a colour bar takes, without its label
_EMPTY = "0.85"
_CROSS: dict[str, Any] = {"linestyle": "", "marker": "x", "color": GREY, "markersize": 3.5}


class _Axes(NamedTuple):
    down: Sequence[str]
    rows: list[tuple[Any, ...]]
    across: str | None  # the key within each estimator's columns
    levels: list[Any]


def draw(canvas: Canvas, request: Request) -> Figure:
    measures = request.measures or request.usual_measures[:2]
    request = replace(request, x=request.x or _inner(canvas, request))
    places = [cell.key for cell in request.cells]
    levels = keys.levels(request.x, (x[request.x] for x in places)) if request.x else [""]
    shape = _Axes(request.free, keys.combinations(request.free, places), request.x, levels)
    step = -(-len(shape.rows) // _MOST_NAMED_ROWS)
    labels = row_labels(canvas, shape.down, shape.rows[::step], lines=1)
    canvas.notes += [f"One row in {step} is named."] * (step > 1)
    left = max(map(canvas.small.width, labels))
    row_height = max(
        0.2 * (len(labels) <= _FEW_ROWS), canvas.small.line, *map(canvas.small.height, labels)
    )
    needed = max(1.5, canvas.small.line * len(request.estimators) * len(levels))
    columns = max(1, int((canvas.width - left - 0.25) / (needed + 0.15)))
    layout = arrange(canvas, request, [], measures, columns, _MOST_PANELS)
    axes = canvas.grid(layout.places, max(0.5, 1.04 * row_height * len(labels)), left, beside=0.12)
    for ax, facet, (_, column) in zip(axes, layout.facets, layout.places, strict=True):
        peers = [other for other in layout.facets if other.measure == facet.measure]
        _panel(ax, canvas, facet, peers, shape)
        named = (range(0, len(shape.rows), step), map(canvas.small.literal, labels))
        ax.set_yticks(*(named if not column else ([], [])))
    if request.x:
        canvas.notes.append(f"Within each estimator: {canvas.names.key(request.x)}.")
    return canvas.finish()


def _inner(canvas: Canvas, request: Request) -> str | None:
    """With many rows, the key with the most values that still fit beside each other."""
    if len(request.cells) <= _FEW_ROWS or len(request.free) < 2:
        return None
    room = 0.55 * canvas.width / canvas.small.line / len(request.estimators)
    counts = {key: len({cell.key[key] for cell in request.cells}) for key in request.free}

    def crossed(key: str) -> bool:
        others = [other for other in request.free if other != key]
        rows = {tuple(cell.key[other] for other in others) for cell in request.cells}
        return len(request.cells) > 0.8 * len(rows) * counts[key]

    fitting = [key for key, count in counts.items() if count <= room and crossed(key)]
    return max(reversed(fitting), key=counts.__getitem__, default=None)


def _values(facet: Facet, names: Sequence[str], shape: _Axes, offset: bool) -> tuple[Array, Array]:
    """The values, and which of them are heavy-tailed."""
    row_of = {row: at for at, row in enumerate(shape.rows)}
    found = np.full((2, len(shape.rows), len(names), len(shape.levels)), np.nan)
    for cell in facet.cells:
        row = row_of[tuple(cell.key[key] for key in shape.down)]
        level = shape.levels.index(cell.key[shape.across]) if shape.across else 0
        aim = marks.targets(facet.measure, [cell])[0] if offset else 0.0
        for position, name in enumerate(names):
            value = cell.value(name, facet.measure)
            found[:, row, position, level] = value.value - aim, value.heavy_tail
    values, heavy = found.reshape(2, len(shape.rows), -1)
    return values, heavy == 1


def _panel(ax: Axes, canvas: Canvas, facet: Facet, peers: Sequence[Facet], shape: _Axes) -> None:
    measure, cells = facet.measure, [cell for peer in peers for cell in peer.cells]
    references = {cell.reference for cell in facet.cells} if measure in PAIRED else set()
    valued = [x for x in facet.estimators if any(cell.value(x, measure).m for cell in cells)]
    names = [x for x in valued if references != {x}] or valued or facet.estimators
    aims = (
        marks.targets(measure, cells)
        if measure != "power" or all(x.null_is_true for x in cells)
        else []
    )
    values, heavy = _values(facet, names, shape, offset=len(aims) > 1)
    everyone = [_values(peer, peer.estimators, shape, len(aims) > 1) for peer in peers]
    sound = np.concatenate([own[np.isfinite(own) & ~wild] for own, wild in everyone])
    colours, norm = _scale(measure, sound, 0.0 if len(aims) > 1 else next(iter(aims), None))
    image = ax.imshow(
        np.where(heavy, np.nan, values), colours, norm, aspect="auto", interpolation="nearest"
    )
    if heavy.any():
        ax.plot(*np.nonzero(heavy)[::-1], **_CROSS)
        canvas.legend({HEAVY: Line2D([], [], **_CROSS)})
    edges = np.arange(1, len(names)) * len(shape.levels) - 0.5
    ax.vlines(edges, -0.5, len(values) - 0.5, color="white", linewidth=1.5)
    ax.set_facecolor(_EMPTY)
    if (np.isnan(values) & ~heavy).any():
        canvas.legend({"no value": Patch(color=_EMPTY)})
    ax.spines[:].set_visible(False)
    ax.tick_params(which="both", length=0)
    below = _columns(ax, canvas, facet, names, shape)
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", **_bar_size(canvas))
    if measure in SHARES and len(aims) < 2:
        bar.ax.set_xlim(max(0.0, norm.vmin or 0), min(1.0, norm.vmax or 1))
    ticks.plain(bar.ax.xaxis)
    name = canvas.names.value("measure", measure) + " less its target" * (len(aims) > 1)
    name += "".join(
        f" to {canvas.names.value('estimator', x)}"
        for x in references
        if x and len(references) == 1
    )
    text = canvas.large.wrap(name, canvas.panel_width)
    bar.set_label(canvas.large.escape_interpolations(text))
    canvas.reserve(ax, below=below + _BAR + canvas.large.height(text))


def _bar_size(canvas: Canvas) -> dict[str, Any]:
    """Matplotlib wants these as shares of the panel."""
    height = canvas.panel_height
    return {
        "fraction": 0.12 / height,
        "pad": 0.05 / height,
        "aspect": 0.9 * canvas.panel_width / 0.1,
        "shrink": 0.9,
    }


def _scale(measure: str, values: Array, aim: float | None) -> tuple[str, Normalize]:
    values = values[values > 0] if measure in PAIRED else values
    if not len(values):
        return "viridis", Normalize(0, 1)
    low, high = float(values.min()), float(values.max())
    if aim is None:
        return "viridis", (LogNorm if marks.logarithmic(measure, values) else Normalize)(low, high)
    if measure in PAIRED:
        reach = max(high, 1 / low, 1.01)
        return "RdBu", LogNorm(1 / reach, reach)
    reach = max(high - aim, aim - low) or 1.0
    return "RdBu", Normalize(aim - reach, aim + reach)


def _columns(ax: Axes, canvas: Canvas, facet: Facet, names: Sequence[str], shape: _Axes) -> float:
    """The estimators above, and the inner key's values below. Returns the inches of the latter."""
    count, slot = len(shape.levels), canvas.panel_width / len(names)
    texts, options, height = canvas.categories(
        [canvas.names.value("estimator", x) for x in names], slot
    )
    ax.xaxis.remove_overlapping_locs = False
    ax.tick_params("x", which="major", labeltop=True, labelbottom=False)
    ax.set_xticks((np.arange(len(names)) + 0.5) * count - 0.5, texts, **options)
    canvas.title(ax, title_of(canvas, facet), lift=height)
    if not shape.across:
        return 0.0
    step = int(np.ceil(canvas.small.line * count / slot))
    shown = range(0, count - step + 1, step)
    values = [canvas.names.value(shape.across, shape.levels[i]) for i in shown]
    if not values:
        return 0.0
    texts, options, height = canvas.categories(values, slot * step / count)
    places = [group * count + i for group in range(len(names)) for i in shown]
    ax.set_xticks(places, texts * len(names), minor=True, **options)
    return height
