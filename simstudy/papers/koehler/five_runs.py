"""Koehler, Brown and Haneuse's plot of five independent runs settling towards one value.

The kept replications are independent, so five consecutive fifths of them serve as the five runs.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.common.arrays import Array
from simstudy.plots import scope, ticks
from simstudy.plots.canvas import Canvas, open_canvas
from simstudy.plots.measure_marks import Z95
from simstudy.plots.style import REFERENCE_LINE
from simstudy.results.cells import Cell

_RUNS = 5
_TITLES = {"relative_bias": "percent bias", "coverage": "coverage, %", "power": "power, %"}


def draw_five_runs(cell: Cell, estimator: str) -> Figure:
    with open_canvas(f"run {number}" for number in range(_RUNS)) as canvas:
        axes = canvas.add_panels_in_rows(len(_TITLES), min_panel_width=1.5)
        for ax, (measure, title) in zip(axes, _TITLES.items(), strict=True):
            # Each of these measures is the mean of one number per replication.
            (outcomes,) = cell.inputs(estimator, measure)
            overall_mean = cell.value(estimator, measure).value
            _draw_panel(ax, canvas, 100 * outcomes, 100 * overall_mean)
            canvas.set_title(ax, [title])
        canvas.caption.add_note("The dashed line is the value from all replications.")
        canvas.caption.add_note("Of all runs, 95% lie in the band.")
        scope.describe_failures(canvas.caption, [cell], canvas.names)
        settings = scope.describe_settings([cell], canvas.names)
        return canvas.finish(f"five independent runs ({settings})", "replications R")


def _draw_panel(ax: Axes, canvas: Canvas, outcomes: Array, overall_mean: float) -> None:
    run_length = len(outcomes) // _RUNS
    runs = outcomes[: run_length * _RUNS].reshape(_RUNS, run_length)
    counts = np.arange(1, run_length + 1)
    halfwidths = Z95 * outcomes.std() / np.sqrt(counts)
    low, high = overall_mean - halfwidths, overall_mean + halfwidths
    ax.fill_between(counts, low, high, color="0.9", linewidth=0)
    ax.axhline(overall_mean, **REFERENCE_LINE)
    mark_every = max(1, run_length // 4)
    for run, symbol in zip(runs, canvas.symbols.values(), strict=True):
        running_mean = run.cumsum() / counts
        options = symbol.as_options(size=3)
        ax.plot(counts, running_mean, linewidth=0.7, markevery=mark_every, **options)
    # The band is very wide at first, so the limits follow its width a little way in.
    radius = 1.5 * halfwidths[run_length // 40] or 1
    ax.set(xlim=(0, run_length), ylim=(overall_mean - radius, overall_mean + radius))
    ticks.use_plain_ticks_on_both_axes(ax)
