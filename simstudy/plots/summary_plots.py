"""Plots of the measures: lollipops, trends and heat maps. A heavy-tailed value gets no band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from simstudy.arrays import Array
from simstudy.measures.definitions import PAIRED, Value
from simstudy.measures.names import MEANINGS
from simstudy.plots import style
from simstudy.plots.style import GREY, Z95, Look, Looks, label
from simstudy.results.cells import Cell, describe, short

_POSITIVE = ("mse", "rmse", "variance", "empirical_se", "avg_variance", "model_se", *PAIRED)
_MOST_TICKS = 90


def _target(measure: str, level: float) -> float | None:
    """The value that the measure should have, or is judged against."""
    if measure.endswith("coverage"):
        return level
    if measure.startswith("miss"):
        return (1 - level) / 2
    return 1 if measure in PAIRED else 0 if measure.endswith(("bias", "se_error")) else None


def mark_target(ax: Axes, measure: str, level: float) -> None:
    if (target := _target(measure, level)) is not None:
        ax.axhline(target, color=GREY, linestyle="--", linewidth=0.7, zorder=0)


def _arrays(values: Sequence[Value]) -> tuple[Array, Array, Array]:
    """The values, the halfwidths of their 95% Monte Carlo intervals, and which are heavy-tailed."""
    y, mcse, _, heavy = np.array(values, dtype=float).reshape(-1, 4).T
    return y, np.where(heavy, np.nan, Z95 * mcse), heavy.astype(bool)


def _logarithmic(measure: str, y: Array) -> bool:
    y = y[np.isfinite(y)]
    return measure in _POSITIVE and len(y) > 0 and bool(y.min() > 0 and y.max() > 4 * y.min())


def band(ax: Axes, x: Sequence[Any], values: Sequence[Value], look: Look, every: int = 1) -> None:
    y, half, heavy = _arrays(values)
    ax.plot(x, y, markevery=every, linestyle=":" if heavy.any() else "-", **look.points())
    ax.fill_between(x, y - half, y + half, color=look.colour, alpha=0.15, linewidth=0)


def lollipops(cells: Sequence[Cell], measures: Sequence[str], looks: Looks) -> Figure:
    starts = np.cumsum([0, *(len(cell.estimators) + 1 for cell in cells)])
    titles = [label(cell.title, 60).replace(", ", "\n", 1) for cell in cells]
    left = style.margin(line for text in titles for line in text.split("\n"))
    height = min(9.0, max(1.2, 0.115 * starts[-1]))
    figure, axes = style.panels(len(measures), 3, height, 0.15, legend=looks, shared_left=left)
    for ax, measure in zip(axes, measures, strict=True):
        everything = np.array([c.value(x, measure).value for c in cells for x in c.estimators])
        logarithmic = _logarithmic(measure, everything)
        target = _target(measure, cells[0].level)
        for name, look in looks.items():
            own = [(c, start) for c, start in zip(cells, starts, strict=False) if name in c.series]
            rows = np.array([start + cell.estimators.index(name) for cell, start in own])
            x, half, heavy = _arrays([cell.value(name, measure) for cell, _ in own])
            if target is not None or not (logarithmic or measure == "mean"):
                ax.hlines(rows, target or 0, x, color=look.colour, linewidth=0.5)
            ax.hlines(rows, x - half, x + half, color=look.colour, linewidth=3, alpha=0.45)
            ax.plot(x, rows, linestyle="", **look.points())
            for at in zip(x[heavy], rows[heavy], strict=True):
                ax.annotate("*", at, (4, -3), textcoords="offset points")
        if target is not None:
            ax.axvline(target, color=GREY, linestyle="--", linewidth=0.7, zorder=0)
        ax.set_ylim(starts[-1] - 1, -1)
        centres = (starts[:-1] + starts[1:]) / 2 - 1
        ax.set_yticks(*((centres, titles) if ax is axes[0] else ([], [])))
        style.finish(ax, MEANINGS[measure], "", ticks="x")
        if logarithmic:
            ax.set_xscale("log")
            style.plain_log(ax.xaxis)
    return figure


def trend(ax: Axes, cells: Sequence[Cell], key: str, measure: str, looks: Looks) -> None:
    """The measure against one key, for cells that agree in the others."""
    try:
        cells = sorted(cells, key=lambda cell: float(cell.key[key]))
        x = [float(cell.key[key]) for cell in cells]
    except ValueError:
        x = list(range(len(cells)))
    everything = []
    for name, look in looks.items():
        values = [cell.value(name, measure) for cell in cells]
        everything += [value.value for value in values]
        band(ax, x, values, look)
    mark_target(ax, measure, cells[0].level)
    style.title(ax, describe({**cells[0].key, key: ""}))
    style.finish(ax, label(short(key), 48), MEANINGS[measure])
    if x[0] > 0 and x[-1] > 8 * x[0]:
        ax.set_xscale("log")
        style.plain_log(ax.xaxis)
    if len(x) <= 8:
        ax.set_xticks(x, [label(cell.key[key], max(6, 40 // len(x))) for cell in cells])
    if _logarithmic(measure, np.array(everything)):
        ax.set_yscale("log")
        style.plain_log(ax.yaxis)


def heat_map(cells: Sequence[Cell], measures: Sequence[str], looks: Looks) -> Figure:
    """A column per estimator and n, a row for the rest of the cell."""
    across = "n" if 1 < len({cell.key.get("n") for cell in cells}) <= 5 else ""
    places = [(describe({**cell.key, across: ""}), cell.key.get(across, "")) for cell in cells]
    rows, sizes = (
        {x: i for i, x in enumerate(dict.fromkeys(y))} for y in zip(*places, strict=True)
    )
    step = -(-len(rows) // _MOST_TICKS)
    left = 0.1 + 0.053 * min(40, max(map(len, rows)))
    height = max(1.6, 0.105 * len(rows) / step)
    figure, axes = style.panels(len(measures), 3, height + 1.0, 0.1, 0.1, shared_left=left)
    inch = 1 / figure.get_figheight()
    for ax, measure in zip(axes, measures, strict=True):
        grid = np.full((len(rows), len(looks) * len(sizes)), np.nan)
        heavy = np.zeros(grid.shape, dtype=bool)
        for cell, (row, size) in zip(cells, places, strict=True):
            for i, name in enumerate(looks):
                value, at = cell.value(name, measure), (rows[row], i * len(sizes) + sizes[size])
                grid[at], heavy[at] = value.value, value.heavy_tail
        shown = np.where(heavy, np.nan, grid)
        x0, y0, width, _ = ax.get_position().bounds
        ax.set_position((x0, y0 + 0.7 * inch, width, height * inch))
        _colour(
            ax,
            figure.add_axes((x0, y0 + (height + 0.95) * inch, width, 0.08 * inch)),
            shown,
            measure,
        )
        ax.plot(*np.nonzero(heavy)[::-1], "x", color=GREY, markersize=3, markeredgewidth=0.6)
        edges = np.arange(len(looks)) * len(sizes) - 0.5
        ax.vlines(edges[1:], -0.5, len(rows) - 0.5, color="white", linewidth=1.5)
        ax.set_xticks(edges + len(sizes) / 2, [label(x, 20) for x in looks], size=7)
        ax.tick_params("x", labelrotation=90)
        ax.set_xlabel(
            f"in each: n = {label(', '.join(map(str, sizes)), 30)}" if across else "estimator"
        )
        named = list(rows)[::step] if ax is axes[0] else []
        ax.set_yticks([rows[x] for x in named], [label(x, 40) for x in named], size=6.3)
    return figure


def _colour(ax: Axes, key: Axes, grid: Array, measure: str) -> None:
    """The colours span the central 96% of the values; the arrows of the key stand for the rest."""
    finite = grid[np.isfinite(grid)]
    low, high = np.quantile(finite, [0.02, 0.98]) if len(finite) else (0, 1)
    logarithmic = _logarithmic(measure, np.array([low, high]))
    norm = (LogNorm if logarithmic else Normalize)(low, high)
    image = ax.imshow(grid, "viridis", norm, aspect="auto", interpolation="nearest")
    bar = ax.figure.colorbar(image, key, orientation="horizontal", extend="both")
    key.set_title(MEANINGS[measure])
    if logarithmic:
        style.plain_log(bar.ax.xaxis)
    else:
        key.locator_params("x", nbins=4)
