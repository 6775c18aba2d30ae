"""Koehler, Brown and Haneuse's running plot. Disjoint stretches of a run are independent runs."""

import numpy as np
from matplotlib.figure import Figure

from simstudy.plots import marks, style, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.saving import styled
from simstudy.results.cells import Cell

_RUNS = 5
_TITLES = {"relative_bias": "percent bias", "coverage": "coverage, %", "power": "power, %"}


def five_runs(cell: Cell, name: str) -> Figure:
    with styled(style.RC):
        canvas = Canvas(f"run {number}" for number in range(_RUNS))
        for ax, (measure, title) in zip(
            canvas.wrapped(3, narrowest=1.5), _TITLES.items(), strict=True
        ):
            percents = 100 * cell.inputs(name, measure)[0]
            runs = percents[: len(percents) // _RUNS * _RUNS].reshape(_RUNS, -1)
            counts = np.arange(1, runs.shape[1] + 1)
            centre = 100 * cell.value(name, measure).value
            half = style.Z95 * percents.std() / np.sqrt(counts)
            ax.fill_between(counts, centre - half, centre + half, color="0.9", linewidth=0)
            ax.axhline(centre, **marks.DASHED)
            for run, look in zip(runs, canvas.looks.values(), strict=True):
                every = max(1, len(counts) // 4)
                ax.plot(
                    counts, run.cumsum() / counts, linewidth=0.7, markevery=every, **look.points(3)
                )
            reach = 1.5 * half[len(counts) // 40] or 1
            ax.set(xlim=(0, len(counts)), ylim=(centre - reach, centre + reach))
            ticks.plain(ax.xaxis)
            ticks.plain(ax.yaxis)
            canvas.title(ax, title)
        return canvas.finish("replications R")
