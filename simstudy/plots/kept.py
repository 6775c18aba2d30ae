"""What the plots of the kept macroreplications share.

Axes are clipped so that one wild value flattens nothing, and each plot counts the points beyond.
"""

from collections.abc import Sequence

import numpy as np

from simstudy.arrays import Array
from simstudy.errors import InputError
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request
from simstudy.results.cells import Cell


def require(cells: Sequence[Cell], column: str | None, what: str) -> None:
    for cell in cells:
        for name in cell.estimators:
            cell.require_kept(name)
    tables = [cell.rows(name) for cell in cells for name in cell.estimators]
    if not any(map(len, tables)):
        raise InputError("results: no replications were kept. Run with keep above 0.")
    if column and not any(table[column].notna().any() for table in tables):
        raise InputError(f"results: no estimator here gives {what}. Choose another kind.")


def fence(samples: Sequence[Array]) -> tuple[float, float]:
    """The range of the values within three interquartile ranges of their own quartiles."""
    ends = []
    for sample in filter(len, samples):
        low, high = np.quantile(sample, [0.25, 0.75])
        reach = 3 * (high - low) or np.inf  # most values are one, as of a rare event
        ends += [max(sample.min(), low - reach), min(sample.max(), high + reach)]
    return (min(ends), max(ends)) if ends else (0.0, 1.0)


def bounds(cell: Cell, name: str) -> tuple[Array, Array]:
    lower, upper = cell.outputs(name).lower, cell.outputs(name).upper
    given = ~(np.isnan(lower) | np.isnan(upper))
    return lower[given], upper[given]


def covering(cell: Cell, name: str) -> str:
    """Of all kept intervals, however few are drawn."""
    lower, upper = bounds(cell, name)
    if cell.truth is None or not len(lower):
        return ""
    return (
        f"{np.count_nonzero((lower <= cell.truth) & (cell.truth <= upper)):,}/{len(lower):,} cover"
    )


def with_intervals(canvas: Canvas, request: Request) -> list[str]:
    """The estimators that ever give one. The heading names the others."""

    def gives(name: str) -> bool:
        return any(
            cell.value(name, x).m for cell in request.cells for x in ("halfwidth", "coverage")
        )

    giving = list(filter(gives, request.estimators)) or request.estimators
    if others := [
        canvas.names.value("estimator", x) for x in request.estimators if x not in giving
    ]:
        canvas.notes.append(f"No intervals: {', '.join(others)}.")
    return giving
