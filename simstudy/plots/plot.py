"""A figure on request: its arguments are checked here, once for all kinds."""

import os
from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from matplotlib.figure import Figure

from simstudy import checks
from simstudy.errors import InputError
from simstudy.plots import style as styles
from simstudy.plots.canvas import Canvas
from simstudy.plots.facets import Request
from simstudy.plots.kinds import KINDS, OF_MEASURES, WITH_X
from simstudy.plots.saving import styled
from simstudy.results import dimensions, targets
from simstudy.results.cells import Cell, cells
from simstudy.results.display_names import DisplayNames
from simstudy.results.results import Tables
from simstudy.text import counted, extent

_MOST_READ = 1_000_000  # kept macroreplications of one estimator in one cell
_MOST_NAMED = 3  # estimators that failed
_NARROWEST, _WIDEST = 2.4, 60.0


def plot(
    results: Tables,
    kind: str | None = None,
    measure: Any = None,
    x: str | None = None,
    row: Any = None,
    col: Any = None,
    width: float | None = None,
    labels: Mapping[str, str] | None = None,
    math: bool = False,
    style: str | os.PathLike[str] | None = None,
    panels: int | None = None,
) -> Figure:
    if kind is not None and checks.choice("kind", kind, KINDS) not in OF_MEASURES and measure:
        raise InputError(f"measure: a {kind} plot shows the replications themselves. Leave it out.")
    results, measures = targets.chosen(results, measure)
    if not (found := cells(results, _MOST_READ)):
        raise InputError("results: there are none yet. Run the study first.")
    kind = kind or ("trend" if x or dimensions.find_varying_keys(found) else "lollipop")
    if x is not None and kind not in WITH_X:
        raise InputError(f"x: a {kind} plot has no key along x. Place it with row or col.")
    known = [*results.keys, "estimator", *["measure"] * (kind in OF_MEASURES)]
    along, rows, cols = dimensions.resolve_placement(
        known, x=None if kind == "pair" else x, row=row, col=col
    ).values()
    if len(along) > 1 or {"estimator", "measure"} & set(along):
        raise InputError(f"x: got {x!r}. Give one key of the cells; estimators can be row or col.")
    if kind == "pair" and x is not None:
        along = [checks.choice("x", x, dimensions.list_estimators(found))]
    if kind in OF_MEASURES:
        for name in (name for name in measures if name not in targets.present(found)):
            raise InputError(f"measure: {name} has no value in these results. Choose another.")
    request = Request(
        cells=found,
        measures=measures,
        usual_measures=usual_measures(results, found, kind),
        x=along[0] if along else None,
        row=rows,
        col=cols,
        panels=None if panels is None else checks.integer("panels", panels, high=400),
    )
    inches = styles.WIDTH if width is None else checks.number("width", width, _NARROWEST, _WIDEST)
    rc = styles.settings(style)
    with styled(rc):
        # Looks go by the whole run, so that a filter changes no colour.
        everyone = (
            series.estimator for run in results.origin.runs for series in run.manifest.series
        )
        names = DisplayNames(found, labels, math)
        names.check_labels(results)
        canvas = Canvas(everyone, names, inches, rc)
        canvas.notes.append(_heading(canvas.names, results, request))
        canvas.notes.append(_failures(canvas.names, found))
        figure: Figure = import_module(f"simstudy.plots.{kind}").draw(canvas, request)
    return figure


def usual_measures(results: Tables, found: Sequence[Cell], kind: str) -> list[str]:
    """The user's own, or else those that suit the kind; for one with no values, the nearest."""
    present = targets.present(found)
    if chosen := [name for name in results.origin.measures if name in present]:
        return chosen
    efficiency = ["relative_efficiency"] * (len(dimensions.list_estimators(found)) > 1) + [
        "mse",
        "variance",
    ]
    wanted = {
        "lollipop": [["bias", "mean"], efficiency, ["coverage"]],
        "heat": [efficiency, ["coverage"]],
        "nested": [efficiency, ["coverage"]],
    }.get(kind, [["mse", "variance"], ["coverage"]])
    usual = [name for own in wanted for name in [x for x in own if x in present][:1]]
    if "power" in targets.leading(results, found):
        usual.insert(1, "power")
    if not (usual := usual or present[:1]):
        raise InputError("results: no measure has a value, so there is nothing to draw.")
    return usual


def _heading(names: DisplayNames, results: Tables, request: Request) -> str:
    """What all cells share is said once, and so is a filter that leaves some out."""
    placed = (request.x, *request.row, *request.col)
    common = {
        key: x
        for key, x in dimensions.find_constant_keys(request.cells).items()
        if key not in placed
    }
    if len(request.estimators) == 1:
        common["estimator"] = request.estimators[0]
    counts = {m for cell in request.cells for m in cell.attempted.values()}
    heading = ", ".join([*names.format_settings(common), f"m = {extent(counts)}"]) + "."
    runs = results.origin.runs
    whole = {
        (*run.labels.values(), *list(x.labels.values())[:-1])
        for run in runs
        for x in run.manifest.series
    }
    if results.origin.where.keys() - {"estimator", "measure"} and len(request.cells) < len(whole):
        heading += f" {len(request.cells):,} of the study's {len(whole):,} cells."
    return heading + " The run is unfinished." * results.partial


def _failures(names: DisplayNames, found: Sequence[Cell]) -> str:
    """A figure shows only what succeeded, so it says how much did not."""
    shares = []
    for name in dimensions.list_estimators(found):
        own = [cell for cell in found if name in cell.estimators]
        tried = sum(cell.tried(name) for cell in own)
        if failed := tried - sum(cell.answered(name) for cell in own):
            hopeless = sum(not cell.answered(name) for cell in own)
            wholly = f" (all in {counted(hopeless, 'cell')})" * (0 < hopeless < len(own))
            shares.append(
                f"{names.format_value('estimator', name)} {failed:,} of {tried:,}{wholly}"
            )
    if len(shares) > _MOST_NAMED:
        shares[_MOST_NAMED:] = [f"some of {counted(len(shares) - _MOST_NAMED, 'other')}"]
    return f"Failed, and left out: {'; '.join(shares)}." if shares else ""
