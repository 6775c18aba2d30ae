"""Calibration plots, which show whether a test holds its size at every level.

Where the null is true, an exact p-value is uniform, so the share of p-values below each level lies
on the diagonal (Davidson and MacKinnon, 1998). The same holds for a score such as the posterior
probability that lies below the true value, which gives simulation-based calibration.

The band is made of binomial intervals that all have one small tail probability. That is chosen so
that 95% of uniform samples stay inside at all the levels that are drawn. Unlike Kolmogorov's band,
it narrows towards the small levels, at which tests are used.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots import kept_data
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Drawing, Facet, PlotRequest, arrange_panels
from simstudy.plots.style import GREY, REFERENCE_LINE
from simstudy.results.cells import Cell

_MAX_PANELS = 24
_LEVELS_FOR_SCORES = tuple(np.linspace(0.005, 0.995, 100))
_LOWEST_LEVEL = 0.001
_BAND_SAMPLES = 10_000
# Estimators share a band only if each has at least this share of the largest number of values.
_MIN_SHARE_FOR_ONE_BAND = 0.9


def select_cells(cells: Sequence[Cell], measures: Sequence[str]) -> list[Cell]:
    """Return the cells that have the score, if one is named, or else p-values of a true null."""
    if measures and (len(measures) > 1 or not any(measures[0] in cell.scores for cell in cells)):
        raise InputError(
            "measure: a calibration plot shows p-values, or one score that lies between 0 and 1. "
            "Name such a score, or leave it out."
        )
    score = measures[0] if measures else None
    selected = [cell for cell in cells if any(_can_draw(cell, x, score) for x in cell.estimators)]
    if not selected:
        raise InputError(
            f"measure: {score} has no value in these results. Choose another."
            if score
            else "kind: a calibration plot needs p-values in a cell where θ is the null value. "
            "Add such a cell to the study, or name a score as the measure."
        )
    return selected


def _can_draw(cell: Cell, estimator: str, score: str | None) -> bool:
    if score:
        return cell.value(estimator, score).m > 0
    return cell.null_is_true and cell.gives_p_values(estimator)


def draw(canvas: Canvas, request: PlotRequest) -> Drawing:
    score = request.measures[0] if request.measures else None
    split_by = list(request.unplaced_keys)
    if not all(_can_share_a_band(cell, score) for cell in request.cells):
        split_by.append("estimator")
    facets, positions = arrange_panels(
        canvas,
        request,
        max_columns=canvas.count_columns(min_panel_width=1.6),
        max_panels=_MAX_PANELS,
        split_by=split_by,
        can_draw=lambda cell, estimator: _can_draw(cell, estimator, score),
    )
    kept_data.require_replications([facet.cells[0] for facet in facets])
    axes = canvas.add_panels(positions, height=1.6 if len(facets) > 2 else 2.4)
    canvas.caption.add_note(
        "With a chance of 95%, a uniform sample stays within the grey band at all levels at once."
    )
    for ax, facet in zip(axes, facets, strict=True):
        _draw_panel(ax, canvas, facet, score)
        canvas.set_title(ax, facet.describe(canvas.names))
    absent = [
        estimator
        for estimator in request.estimators
        if not any(estimator in x.sources and _can_draw(x, estimator, score) for x in request.cells)
    ]
    name = canvas.names.format_measure(score) if score else ""
    canvas.name_absent_estimators(absent, f"values of {name}" if score else "p-values")
    if score:
        return Drawing(facets, f"The distribution of {name}", name, "share below")
    subject = "Rejection rate against the nominal level, where the null is true"
    return Drawing(facets, subject, "nominal level", "rejection rate")


def _can_share_a_band(cell: Cell, score: str | None) -> bool:
    drawn = [name for name in cell.estimators if _can_draw(cell, name, score)]
    counts = [cell.value(name, score or "power").m for name in drawn]
    return min(counts) >= _MIN_SHARE_FOR_ONE_BAND * max(counts)


def _draw_panel(ax: Axes, canvas: Canvas, facet: Facet, score: str | None) -> None:
    cell = facet.cells[0]
    samples = {name: _read_values(cell, name, score) for name in facet.estimators}
    samples = {name: values for name, values in samples.items() if len(values)}
    if any(len(x) < cell.value(name, score or "power").m for name, x in samples.items()):
        canvas.caption.add_note("Only the kept replications are used.")
    levels = _LEVELS_FOR_SCORES if score else _choose_levels(cell, canvas.appearance.x_axis.low)
    x = np.array(levels)
    if samples:
        low, high = compute_band(min(map(len, samples.values())), levels)
        ax.fill_between(x, low, high, color=GREY, alpha=0.2, linewidth=0)
    ax.plot(x, x, **REFERENCE_LINE)
    for estimator, values in samples.items():
        shares = np.searchsorted(values, x) / len(values)
        ax.plot(x, shares, markevery=0.15, **canvas.symbols[estimator].as_options())
    canvas.add_estimators_to_legend(samples)
    # A logarithmic scale gives room to the small levels. For a score both ends matter alike.
    limits = (0, 1) if score else (x[0], 1)
    canvas.appearance.x_axis.apply(ax.xaxis, x, prefers_log=not score, default_limits=limits)
    canvas.appearance.y_axis.apply(ax.yaxis, x, prefers_log=not score, default_limits=limits)


def _read_values(cell: Cell, estimator: str, score: str | None) -> Array:
    """Return the kept p-values or scores, in ascending order."""
    rows, column = cell.rows(estimator), score or "p_value"
    values = np.sort(rows[column].dropna().to_numpy(float)) if column in rows else np.empty(0)
    if len(values) and not 0 <= values[0] <= values[-1] <= 1:
        raise InputError(
            f"measure: {score} runs from {values[0]:.3g} to {values[-1]:.3g}, but a calibration "
            "plot needs a score between 0 and 1. Give a probability or a relative rank."
        )
    return values


def _choose_levels(cell: Cell, users_limit: float | None) -> tuple[float, ...]:
    """Return levels that are dense on both kinds of scale, and that include the study's own."""
    nominal = round(1 - cell.level, 15)
    lowest = min(_LOWEST_LEVEL, nominal / 10, users_limit or 1)
    small = np.geomspace(lowest if lowest > 0 else _LOWEST_LEVEL, 0.1, 50)
    return tuple(np.unique([*small, *np.linspace(0.12, 0.995, 45), nominal]))


@lru_cache
def compute_band(m: int, levels: tuple[float, ...]) -> tuple[Array, Array]:
    """Return bounds on the share of m uniform values below each level, which all hold in 95%."""
    gaps = np.diff([0, *levels, 1])
    samples = np.random.default_rng(0).multinomial(m, gaps, _BAND_SAMPLES).cumsum(axis=1)
    smallest_tails, tables = np.ones(_BAND_SAMPLES), []
    for level, seen in zip(levels, samples.T[:-1], strict=True):
        counts = np.arange(seen.min(), seen.max() + 1)
        tails = np.minimum(special.bdtr(counts, m, level), special.bdtr(m - counts, m, 1 - level))
        smallest_tails = np.minimum(smallest_tails, tails[seen - counts[0]])
        tables.append((counts, tails))
    threshold = np.quantile(smallest_tails, 0.05)
    low, high = np.transpose([counts[tails >= threshold][[0, -1]] for counts, tails in tables])
    return low / m, high / m
