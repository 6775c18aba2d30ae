"""Reading the kept macroreplications, for the kinds of figure that show them one by one."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Facet, PlotRequest, arrange_panels
from simstudy.results.cells import Cell

_NO_INTERVALS = "results: no estimator here gives an interval. Choose another kind."
_MAX_INTERVAL_PANELS = 24


class Intervals(NamedTuple):
    """The confidence intervals of one estimator in one cell."""

    lower: Array
    upper: Array


def require_replications(cells: Sequence[Cell]) -> None:
    """Raise an error if no replications were kept, or if their files have been lost."""
    for cell in cells:
        for estimator in cell.estimators:
            cell.require_kept(estimator)
    if not any(map(has_replications, cells)):
        raise InputError("results: no replications were kept. Run with keep above 0.")


def require_estimates(cells: Sequence[Cell]) -> None:
    require_replications(cells)
    if not any(map(has_estimates, cells)):
        raise InputError("results: no estimator here gives an estimate. Choose another kind.")


def _require_intervals(cells: Sequence[Cell]) -> None:
    require_replications(cells)
    if not any(map(has_intervals, cells)):
        raise InputError(_NO_INTERVALS)


def has_replications(cell: Cell) -> bool:
    return any(len(cell.rows(estimator)) > 0 for estimator in cell.estimators)


def has_estimates(cell: Cell) -> bool:
    return any(cell.rows(estimator)["estimate"].notna().any() for estimator in cell.estimators)


def has_intervals(cell: Cell) -> bool:
    return any(cell.rows(estimator)["lower"].notna().any() for estimator in cell.estimators)


def read_estimates(cell: Cell, estimator: str) -> Array:
    """Return the finite estimates."""
    estimates = cell.outputs(estimator).estimate
    return np.asarray(estimates[np.isfinite(estimates)])


def read_intervals(cell: Cell, estimator: str) -> Intervals:
    """Return the intervals that have both ends. An end may be infinite."""
    outputs = cell.outputs(estimator)
    lower, upper = outputs.lower, outputs.upper
    complete = ~np.isnan(lower) & ~np.isnan(upper)
    return Intervals(lower[complete], upper[complete])


def describe_coverage(cell: Cell, estimator: str) -> str:
    """Return text such as "94/100 cover". It counts all kept intervals, however few are drawn."""
    lower, upper = read_intervals(cell, estimator)
    if cell.truth is None or len(lower) == 0:
        return ""
    covering = np.count_nonzero((lower <= cell.truth) & (cell.truth <= upper))
    return f"{covering:,}/{len(lower):,} cover"


def _gives_intervals(cell: Cell, estimator: str) -> bool:
    # The summary usually answers, which spares reading the replications of every cell.
    if cell.value(estimator, "halfwidth").m or cell.value(estimator, "coverage").m:
        return True
    is_in_summary = any((name, "halfwidth") in cell.values for name in cell.estimators)
    return not is_in_summary and bool(cell.rows(estimator)["lower"].notna().any())


def select_interval_estimators(canvas: Canvas, request: PlotRequest) -> list[str]:
    """Return the estimators that give intervals in some cell, and name the rest in the caption."""
    selected = [
        estimator
        for estimator in request.estimators
        if any(
            estimator in cell.estimators and _gives_intervals(cell, estimator)
            for cell in request.cells
        )
    ]
    if not selected:
        require_replications(request.cells[:1])
        raise InputError(_NO_INTERVALS)
    absent = [estimator for estimator in request.estimators if estimator not in selected]
    canvas.name_absent_estimators(absent, "intervals")
    return selected


def add_interval_panels(
    canvas: Canvas, request: PlotRequest, split_by: Sequence[str]
) -> dict[Axes, Facet]:
    """Add a panel for each combination of these keys that has intervals to show."""
    facets, positions = arrange_panels(
        canvas,
        request,
        max_columns=canvas.count_columns(min_panel_width=1.6),
        max_panels=_MAX_INTERVAL_PANELS,
        split_by=split_by,
        can_draw=_gives_intervals,
    )
    _require_intervals([facet.cells[0] for facet in facets])
    axes = canvas.add_panels(positions, height=1.35 if len(facets) > 2 else 2.2)
    return dict(zip(axes, facets, strict=True))


def find_robust_range(samples: Iterable[Array]) -> tuple[float, float]:
    """Return axis limits that one wild value cannot stretch.

    They hold each sample as far as Tukey's outer fences, three interquartile ranges beyond its
    quartiles. A figure that uses them must count the points that lie outside.
    """
    lows, highs = [], []
    for sample in samples:
        if len(sample) == 0:
            continue
        first_quartile, third_quartile = np.quantile(sample, [0.25, 0.75])
        allowance = 3 * (third_quartile - first_quartile)
        if allowance == 0:
            # Most values are equal, as with a rare event, and the few others are of interest.
            allowance = np.inf
        lows.append(max(sample.min(), first_quartile - allowance))
        highs.append(min(sample.max(), third_quartile + allowance))
    return min(lows, default=0.0), max(highs, default=1.0)


def ensure_positive_length(length: float, near: float) -> float:
    """Return a length that an axis can show near this value, even if all the data are equal."""
    return max(length, 1e-9 * abs(near)) or 1.0
