"""The report, and single cells on axes of the user's own."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy import checks
from simstudy.api.results import Results
from simstudy.engine.workers import usable_cores
from simstudy.errors import InputError
from simstudy.papers import PAPERS
from simstudy.report.contents import Contents
from simstudy.report.write import USUAL_FORMATS, write
from simstudy.results.cells import Cell, cells

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def write_report(
    results: Results,
    out: str | os.PathLike[str] | None = None,
    *,
    formats: Sequence[str] = USUAL_FORMATS,
) -> Path:
    """Write tables/, figures/ and report.html, and return the page's path.

    Parameters:
        results: all of a run, or a `select` of it.
        out: the folder; by default the results' own.
        formats: of the figures, from png, pdf and svg.

    Example:
        >>> import simstudy
        >>> results = simstudy.run(models="mm1", estimators="linear", n=10, m=100, keep=0)
        >>> simstudy.write_report(results, formats=["svg"]).name
        'report.html'
    """
    formats = [formats] if isinstance(formats, str) else formats
    path = None if out is None else Path(out)
    return write(Contents(results, PAPERS), path, formats, usable_cores())


def box_plot(results: Results, ax: "Axes | None" = None, **where: Any) -> "Axes":
    """Draw the estimates of one cell, a box for each estimator.

    Parameters:
        results: those of a run.
        ax: where to draw; by default pyplot's current axes.
        where: filters that leave one cell, as in `Results.select`.

    Example:
        >>> import matplotlib.figure, simstudy
        >>> results = simstudy.run(models="mm1", n=[10, 20], m=100)
        >>> ax = simstudy.box_plot(results, matplotlib.figure.Figure().subplots(), n=10)
    """
    from simstudy.plots import user_axes
    from simstudy.plots.style import list_all_estimators

    cell = _one_cell(results, where)
    return user_axes.draw_boxes(ax, cell, list_all_estimators(results.origin.runs))


def interval_plot(
    results: Results, ax: "Axes | None" = None, *, count: int = 100, **where: Any
) -> "Axes":
    """Draw intervals of one cell as points (midpoint, halfwidth).

    Parameters:
        results, ax, where: as in `box_plot`.
        count: how many to draw. The legend counts all that were kept.

    Example:
        >>> import matplotlib.figure, simstudy
        >>> results = simstudy.run(models="mm1", estimators=["linear", "jackknife"], n=10, m=100)
        >>> ax = simstudy.interval_plot(results, matplotlib.figure.Figure().subplots())
    """
    from simstudy.plots import user_axes
    from simstudy.plots.style import list_all_estimators

    cell, count = _one_cell(results, where), checks.integer("count", count)
    return user_axes.draw_intervals(ax, cell, list_all_estimators(results.origin.runs), count)


def _one_cell(results: Results, where: dict[str, Any]) -> Cell:
    chosen = cells(results.select(**where))
    if len(chosen) != 1:
        example = ", ".join(f"{key}={value!r}" for key, value in chosen[0].key.items())
        raise InputError(f"where: {len(chosen)} cells match. Choose one, as in {example}.")
    return chosen[0]
