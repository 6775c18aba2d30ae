"""The figures of the papers, drawn from whichever of their cells the results hold."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from simstudy.papers.verdicts import first_order_bias
from simstudy.plots import style
from simstudy.plots.replication_plots import boxes, intervals
from simstudy.plots.style import GREY, Z95, Looks
from simstudy.plots.summary_plots import trend
from simstudy.results.cells import Cell

_BOXES = {1: "normal_a", 2: "pearson7_a", 3: "kl_quadratic_a"}
_INTERVALS = {
    4: ("normal_a", 10, [("linear", "jackknife"), ("linear", "splitting")]),
    5: ("plackett_exponential", 30, [("linear", "crude"), ("linear", "batch")]),
    6: ("mm1", 30, [("splitting", "jackknife")]),
}
_RUNS = 5


def nelson(cells: Sequence[Cell], looks: Looks) -> Iterator[tuple[str, str, Figure]]:
    """(name, caption, figure) of his Figures 1 to 6."""
    by_key = {(x.key["model"], x.key["n"]): x for x in sorted(cells, key=lambda x: x.key["q"])}
    for number, model in _BOXES.items():
        if chosen := [by_key[model, n] for n in (10, 60) if (model, n) in by_key]:
            figure, axes = style.panels(len(chosen), 2, 2.2, left=style.margin(looks))
            for ax, cell in zip(axes, chosen, strict=True):
                boxes(ax, cell, looks)
            yield f"figure{number}", f"Nelson's Figure {number}: the estimates on {model}.", figure
    for number, (model, n, pairs) in _INTERVALS.items():
        if (model, n) not in by_key:
            continue
        if pairs := [pair for pair in pairs if set(pair) <= set(by_key[model, n].series)]:
            figure, axes = style.panels(len(pairs), 2, 2.35, right=0.15 if pairs[1:] else 0.0)
            for ax, pair in zip(axes, pairs, strict=True):
                intervals(ax, by_key[model, n], looks, pair)
            yield f"figure{number}", f"Nelson's Figure {number}: intervals on {model}.", figure


def five_runs(cell: Cell, name: str) -> Figure:
    """Koehler, Brown and Haneuse's running plot. Disjoint stretches are independent runs."""
    figure, axes = style.panels(3, 3, 1.9)
    looks = style.looks(["linear", "batch", "known", "jackknife", "splitting"])
    titles = {"relative_bias": "percent bias", "coverage": "coverage, %", "power": "power, %"}
    for ax, (measure, title) in zip(axes, titles.items(), strict=True):
        x = 100 * cell.inputs(name, measure)[0]
        runs = x[: len(x) // _RUNS * _RUNS].reshape(_RUNS, -1)
        r = np.arange(1, runs.shape[1] + 1)
        centre, half = 100 * cell.value(name, measure).value, Z95 * x.std() / np.sqrt(r)
        ax.fill_between(r, centre - half, centre + half, color="0.9", linewidth=0)
        ax.axhline(centre, color=GREY, linestyle="--", linewidth=0.7)
        for run, look in zip(runs, looks.values(), strict=True):
            ax.plot(
                r, run.cumsum() / r, linewidth=0.7, markevery=max(1, len(r) // 4), **look.points(3)
            )
        reach = 1.5 * half[len(r) // 40] or 1
        ax.set(xlim=(0, len(r)), ylim=(centre - reach, centre + reach))
        style.finish(ax, "replications R", title)
        ax.locator_params("x", nbins=2)
    return figure


def ratio_bias(groups: Sequence[Sequence[Cell]], looks: Looks) -> Figure:
    figure, axes = style.panels(len(groups), 2, 2.0, legend=looks)
    for ax, cells in zip(axes, groups, strict=True):
        trend(ax, cells, "n", "bias", looks)
        scale = max((first_order_bias(cells[0], x) or 0 for x in cells[0].estimators), key=abs)
        n = np.geomspace(*np.quantile([cell.key["n"] for cell in cells], [0, 1]))
        formula = ax.plot(n, scale * cells[0].key["n"] / n, color=GREY, linestyle="-.")
        ax.legend(formula, ["1/n formula"], loc="upper right")
    return figure
