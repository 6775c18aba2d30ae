"""Plots of the macroreplications themselves: box, midpoint–halfwidth, zip and running plots.

Axes are clipped so that one wild value flattens nothing, and each plot counts the points beyond.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from simstudy import checks
from simstudy.arrays import Array
from simstudy.errors import InputError
from simstudy.measures.kept import running
from simstudy.measures.names import MEANINGS
from simstudy.plots import style
from simstudy.plots.style import GREY, Looks, label
from simstudy.plots.summary_plots import band, mark_target
from simstudy.results.cells import Cell, cells
from simstudy.results.results import Results

_BOXED = 10_000
_ZIPPED = 200


def box_plot(results: Results, ax: Axes | None = None, **where: Any) -> Axes:
    """Draw the estimates of one cell, a box per estimator. `where` is as in `Results.select`."""
    cell, ax, looks = _one_cell(results, ax, where)
    boxes(ax, cell, looks)
    return ax


def interval_plot(
    results: Results, ax: Axes | None = None, *, count: int = 100, **where: Any
) -> Axes:
    """Draw the first `count` intervals of one cell as points (midpoint, halfwidth)."""
    cell, ax, looks = _one_cell(results, ax, where)
    intervals(ax, cell, looks, cell.estimators, checks.integer("count", count))
    return ax


def _one_cell(results: Results, ax: Axes | None, where: dict[str, Any]) -> tuple[Cell, Axes, Looks]:
    chosen = cells(results.select(**where))
    if len(chosen) != 1:
        example = ", ".join(f"{key}={value!r}" for key, value in chosen[0].key.items())
        raise InputError(f"where: {len(chosen)} cells match. Choose one, as in {example}.")
    if not any(len(chosen[0].rows(name)) for name in chosen[0].estimators):
        raise InputError("results: no replications were kept. Run with keep above 0.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    return chosen[0], ax, style.looks(results._series.estimator)


def _fence(samples: Sequence[Array]) -> tuple[float, float]:
    """The range of the values within three interquartile ranges of their own quartiles."""
    ends = []
    for x in filter(len, samples):
        low, high = np.quantile(x, [0.25, 0.75])
        ends += [max(x.min(), low - 3 * (high - low)), min(x.max(), high + 3 * (high - low))]
    return (min(ends), max(ends)) if ends else (0.0, 1.0)


def boxes(ax: Axes, cell: Cell, looks: Looks) -> None:
    samples = [x[np.isfinite(x)] for x in (cell.array(y)[0, :_BOXED] for y in cell.estimators)]
    low, high = _fence(samples)
    if cell.truth is not None:
        low, high = min(low, cell.truth), max(high, cell.truth)
        ax.axvline(cell.truth, color=GREY, linestyle="--", linewidth=0.8, zorder=0)
    span = high - low or abs(high) or 1.0
    for row, (name, x) in enumerate(zip(cell.estimators, samples, strict=True)):
        if len(x):
            _box(
                ax, row, x[(x >= low) & (x <= high)], np.quantile(x, [0.25, 0.5, 0.75]), looks[name]
            )
        for beyond, text, at, side in (
            ((x < low).sum(), "◂{}", low - 0.19 * span, "left"),
            ((x > high).sum(), "{}▸", high + 0.19 * span, "right"),
        ):
            if beyond:
                ax.text(at, row, text.format(beyond), ha=side, va="center", size=6.5, color=GREY)
    ax.set_xlim(low - 0.2 * span, high + 0.2 * span)
    ax.set_ylim(len(samples) - 0.4, -0.6)
    ax.set_yticks(range(len(samples)), map(label, cell.estimators))
    theta = "" if cell.truth is None else f"; dashed: θ = {cell.truth:.4g}"
    style.title(ax, cell.title, 40)
    style.finish(ax, f"estimate (m = {max(map(len, samples)):,}{theta})", "", ticks="x")


def _box(ax: Axes, row: int, x: Array, quartiles: Array, look: style.Look) -> None:
    low, median, high = quartiles
    inside = (x >= low - 1.5 * (high - low)) & (x <= high + 1.5 * (high - low))
    left, right = x[inside].min(initial=low), x[inside].max(initial=high)
    corners = [(low, row - 0.3), (high, row - 0.3), (high, row + 0.3), (low, row + 0.3)]
    fill = PolyCollection([corners], facecolors=look.colour + "30", edgecolors=look.colour)
    ax.add_collection(fill, autolim=False)
    across = [left, low, np.nan, high, right, np.nan, median, median]
    ax.plot(across, [*[row] * 6, row - 0.3, row + 0.3], color=look.colour)
    ax.plot(x[~inside], np.full((~inside).sum(), row), linestyle="", alpha=0.6, **look.points(2.5))


def _intervals(cell: Cell, name: str, count: int) -> tuple[Array, Array]:
    _, _, lower, upper = cell.array(name)[:, :count]
    usable = np.isfinite(lower + upper)
    return (lower + upper)[usable] / 2, (upper - lower)[usable] / 2


def intervals(
    ax: Axes, cell: Cell, looks: Looks, names: Sequence[str], count: int = 100, beside: bool = False
) -> None:
    """An interval covers θ if its point lies between the lines at 45° from (θ, 0)."""
    points = {name: _intervals(cell, name, count) for name in names}
    low, high = _fence([middle for middle, _ in points.values()])
    centre = (low + high) / 2 if cell.truth is None else cell.truth
    tallest = _fence([half for _, half in points.values()])[1]
    reach = 1.05 * max(centre - low, high - centre, tallest / 1.7) or 1.0
    texts, beyond = [], 0
    for name, (middle, half) in points.items():
        ax.plot(middle, half, linestyle="", **looks[name].points(4 if len(names) <= 2 else 2.8))
        beyond += int(((np.abs(middle - centre) > reach) | (half > 1.7 * reach)).sum())
        covering = f" {(np.abs(middle - centre) <= half).sum()}/{len(half)}"
        texts.append(label(name) + covering * (cell.truth is not None))
    if cell.truth is not None:
        ax.plot(centre + reach * np.array([-1, 0, 1]), [reach, 0, reach], color=GREY, linewidth=0.8)
        ax.annotate("θ", (centre, 0), (12, 1.5), textcoords="offset points", color=GREY)
    if beyond:
        ax.text(
            1,
            0.95,
            f"{beyond} off the axes",
            transform=ax.transAxes,
            ha="right",
            size=6.5,
            color=GREY,
        )
    ax.set(xlim=(centre - reach, centre + reach), ylim=(0, 1.7 * reach), aspect="equal", anchor="W")
    keys = [style.handle(looks[name]) for name in names]
    common: dict[str, Any] = {"fontsize": 7, "handlelength": 1, "handletextpad": 0.4}
    if beside:
        heading = None if cell.truth is None else "covering θ"
        common |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        ax.legend(keys, texts, title=heading, **common)
    else:  # between the title and the axes, where it hides no point
        texts = [text + " cover" * (cell.truth is not None) for text in texts]
        common |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "ncols": 2}
        ax.legend(keys, texts, columnspacing=1, **common)
    style.title(ax, cell.title, pad=6 if beside else 5 + 11 * -(-len(names) // 2))
    style.finish(ax, "midpoint", "halfwidth")


def zips(ax: Axes, cell: Cell, looks: Looks) -> None:
    """A strip per estimator, its intervals ranked by how far they are from covering θ."""
    points = [_intervals(cell, name, _ZIPPED) for name in cell.estimators]
    gaps = [(middle - (cell.truth or 0), half) for middle, half in points]
    reach = _fence([np.abs(gap) + half for gap, half in gaps])[1] or 1.0
    names, cut = [], 0
    for strip, (name, (gap, half)) in enumerate(zip(cell.estimators, gaps, strict=True)):
        order = np.argsort(np.abs(gap) / np.maximum(half, 1e-300))
        ends = np.array([gap - half, gap + half, np.nan * gap]).T[order] / reach
        rank = np.repeat(100 * (np.arange(len(gap)) + 0.5) / max(1, len(gap)), 3).reshape(-1, 3)
        covers = (np.abs(gap) <= half)[order]
        cut += int((np.abs(ends) > 1).any(axis=1).sum())
        for chosen, colour in ((covers, looks[name].colour + "70"), (~covers, "black")):
            x = strip + 0.47 * ends[chosen].clip(-1, 1)
            ax.plot(x.ravel(), rank[chosen].ravel(), color=colour, linewidth=0.6)
        names.append(f"{label(name, 10)}\n{covers.sum()}/{len(gap)}")
    ax.vlines(range(len(names)), 0, 100, color=GREY, linewidth=0.6)
    ax.axhline(100 * cell.level, color=GREY, linestyle="--", linewidth=0.6)
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(0, 101))
    ax.set_xticks(range(len(names)), names, size=min(6.5, 39 / len(names)))
    style.title(ax, cell.title)
    style.finish(ax, f"strips span θ ± {reach:.2g}; {cut} cut off", "rank, %", ticks="y")


def running_measure(ax: Axes, cell: Cell, looks: Looks, measure: str) -> None:
    """Along the kept macroreplications, then on to the value from all of them."""
    for name in cell.estimators:
        x, final = cell.inputs(name, measure), cell.value(name, measure)
        if (kept := x.shape[1]) < 2:
            continue
        counts = np.unique(np.geomspace(min(50, max(2, kept // 5)), kept, 25).round().astype(int))
        values = running(measure, x, counts.tolist()) + [final] * (final.m > kept)
        values = [value._replace(heavy_tail=final.heavy_tail) for value in values]
        band(ax, [value.m for value in values], values, looks[name], every=6)
    mark_target(ax, measure, cell.level)
    ax.set_xscale("log")
    style.plain_log(ax.xaxis)
    style.title(ax, cell.title)
    style.finish(ax, "macroreplications", MEANINGS[measure], ticks="y")
