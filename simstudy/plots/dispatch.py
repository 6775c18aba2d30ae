"""The way into every kind of figure: check the arguments once, and call the kind's `draw`."""

import os
from collections.abc import Callable, Mapping, Sequence

from matplotlib.figure import Figure

from simstudy import checks
from simstudy.errors import InputError
from simstudy.plots import (
    box_plot,
    heading,
    heat_plot,
    intervals_plot,
    lollipop_plot,
    nested_plot,
    pair_plot,
    running_plot,
    trend_plot,
    zip_plot,
)
from simstudy.plots.canvas import Canvas, open_canvas
from simstudy.plots.kinds import KINDS, KINDS_WITH_MEASURES, KINDS_WITH_X
from simstudy.plots.request import Request, choose_default_measures
from simstudy.plots.style import DEFAULT_WIDTH, load_settings
from simstudy.results import dimensions, targets
from simstudy.results.cells import Cell
from simstudy.results.cells import cells as read_cells
from simstudy.results.dimensions import OneOrMore
from simstudy.results.display_names import DisplayNames
from simstudy.results.results import Tables

_DRAW: dict[str, Callable[[Canvas, Request], Figure]] = {
    "trend": trend_plot.draw,
    "nested": nested_plot.draw,
    "heat": heat_plot.draw,
    "lollipop": lollipop_plot.draw,
    "box": box_plot.draw,
    "intervals": intervals_plot.draw,
    "zip": zip_plot.draw,
    "running": running_plot.draw,
    "pair": pair_plot.draw,
}
# At most this many kept macroreplications are read for one estimator in one cell.
_MAX_REPLICATIONS = 1_000_000
_MAX_PANELS = 400
_MIN_WIDTH, _MAX_WIDTH = 2.4, 60.0


def plot(
    results: Tables,
    kind: str | None = None,
    measure: OneOrMore = None,
    x: str | None = None,
    row: OneOrMore = None,
    col: OneOrMore = None,
    width: float | None = None,
    labels: Mapping[str, str] | None = None,
    math: bool = False,
    style: str | os.PathLike[str] | None = None,
    panels: int | None = None,
) -> Figure:
    """Draw a figure. `Results.plot` documents the arguments."""
    if kind is not None:
        checks.choice("kind", kind, KINDS)
        if measure and kind not in KINDS_WITH_MEASURES:
            raise InputError(
                f"measure: a {kind} plot shows the replications themselves. Leave it out."
            )
    results, measures = targets.chosen(results, measure)
    cells = read_cells(results, _MAX_REPLICATIONS)
    if not cells:
        raise InputError("results: there are none yet. Run the study first.")
    if kind is None:
        kind = "trend" if x or dimensions.find_varying_keys(cells) else "lollipop"

    placement = _check_placement(kind, cells, x=x, row=row, col=col)
    if kind in KINDS_WITH_MEASURES:
        _check_measures_have_values(measures, cells)
    request = Request(
        cells=cells,
        measures=measures,
        default_measures=choose_default_measures(results, cells, kind),
        x=placement["x"][0] if placement["x"] else None,
        row=placement["row"],
        col=placement["col"],
        max_panels=None if panels is None else checks.integer("panels", panels, high=_MAX_PANELS),
    )
    width = checks.number(
        "width", DEFAULT_WIDTH if width is None else width, _MIN_WIDTH, _MAX_WIDTH
    )
    settings = load_settings(style)
    names = DisplayNames(cells, labels, math)
    names.check_labels(results)

    # Colours are shared out among all the estimators of the run, so that a filter changes none.
    estimators = [series.estimator for run in results.origin.runs for series in run.manifest.series]
    with open_canvas(estimators, names, width, settings) as canvas:
        canvas.add_note(heading.describe_scope(results, request, names))
        canvas.add_note(heading.describe_failures(cells, names))
        return _DRAW[kind](canvas, request)


def _check_placement(
    kind: str, cells: Sequence[Cell], *, x: str | None, row: OneOrMore, col: OneOrMore
) -> dict[str, list[str]]:
    """Return the full names that `x`, `row` and `col` stand for."""
    if x is not None and kind not in KINDS_WITH_X:
        raise InputError(f"x: a {kind} plot has no key along x. Place it with row or col.")
    known = [*cells[0].key, "estimator"]
    if kind in KINDS_WITH_MEASURES:
        known.append("measure")

    if kind == "pair" and x is not None:
        # In a pair plot, x names an estimator and not a key.
        placement = dimensions.resolve_placement(known, row=row, col=col)
        return placement | {"x": [checks.choice("x", x, dimensions.list_estimators(cells))]}

    placement = dimensions.resolve_placement(known, x=x, row=row, col=col)
    along_x = placement["x"]
    if len(along_x) > 1 or "estimator" in along_x or "measure" in along_x:
        raise InputError(f"x: got {x!r}. Give one key of the cells; estimators can be row or col.")
    return placement


def _check_measures_have_values(measures: Sequence[str], cells: Sequence[Cell]) -> None:
    available = targets.present(cells)
    for measure in measures:
        if measure not in available:
            raise InputError(f"measure: {measure} has no value in these results. Choose another.")
