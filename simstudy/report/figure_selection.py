"""Choosing the figures of a report.

Each of the usual figures is one call of `plot`, so the report can print the command that draws it.
However large the study is, there are only a few figures, each with a limited number of panels.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TypedDict, Unpack

from simstudy.common import checks
from simstudy.common.text import format_command, shorten_key
from simstudy.plots import kept_data
from simstudy.plots.dispatch import plot
from simstudy.plots.request import choose_default_measures, drop_unmeasured_terms
from simstudy.report.contents import Contents
from simstudy.report.contributor import PlannedFigure
from simstudy.results import dimensions, measure_traits
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.measure_traits import counts_all_replications
from simstudy.store import folder
from simstudy.store.files import make_slug

_MAX_PANELS = 8
_MAX_TRENDS = 4
# A study with no more cells than this has all of them in its first trend plot.
_MAX_CELLS_IN_FULL_TREND = 36
_MAX_MEASURES = 2
_MIN_INTERVAL_PANELS, _MAX_INTERVAL_PANELS = 4, 16


class PlotOptions(TypedDict, total=False):
    """The arguments of `plot` that a report sets."""

    x: str
    col: str
    measure: list[str]
    panels: int


def plan_figures(contents: Contents) -> list[PlannedFigure]:
    results, cells = contents.results, contents.cells
    if not measure_traits.list_present_measures(cells):
        return []
    contributed = [
        figure
        for contributor in contents.contributors
        for figure in contributor.plan_figures(results, cells)
    ]
    if any(figure.replaces_defaults for figure in contributed):
        # Every cell must still appear in some figure on the page.
        overview = plan_plot(results, "overview", "heat")
        return [*contributed, overview._replace(page_only=True)]
    return [
        *contributed,
        *_plan_measure_figures(contents),
        *_plan_replication_figures(results, cells),
    ]


def plan_plot(
    results: ResultFrames, name: str, kind: str, **options: Unpack[PlotOptions]
) -> PlannedFigure:
    """Plan a figure that `plot` draws with these arguments."""
    draw = partial(plot, results, kind, **options)
    return PlannedFigure(name, draw, write_plot_command(results, name, kind, **options))


def write_plot_command(
    results: ResultFrames, name: str, kind: str, **options: Unpack[PlotOptions]
) -> str:
    """Return the shell command that draws this figure of these results, with their filters."""
    folders = [str(folder.shorten_path(path)) for path in results.folders]
    words = ["simstudy", "plot", *folders, "--kind", kind]
    for option, value in options.items():
        words += [f"--{option}", *map(str, checks.as_list(value))]
    for column, values in results.filters.items():
        words += ["--where", *(f"{column}={value}" for value in values)]
    return format_command([*words, "--out", f"{name}.pdf"])


def _plan_measure_figures(contents: Contents) -> Iterator[PlannedFigure]:
    results = contents.results
    measures = contents.finding.arrange(choose_default_measures(results, contents.cells, "trend"))
    cells = drop_unmeasured_terms(contents.cells, measures)
    varying = dimensions.find_varying_keys(cells)
    independent = [key for key in varying if not dimensions.is_determined(key, varying, cells)]
    yield from _plan_trends(contents, [key for key in independent if key != "model"])
    if len(cells) > _MAX_PANELS:
        if len(independent) > 1:
            yield plan_plot(results, "nested", "nested", **_choose_measures(contents, "nested"))
        yield plan_plot(results, "overview", "heat", **_choose_measures(contents, "heat"))
    # In a large study it could show only a sample of what the overview has in full.
    if not contents.large:
        options = _choose_measures(contents, "lollipop") | PlotOptions(panels=_MAX_PANELS)
        yield plan_plot(results, "lollipop", "lollipop", **options)


def _choose_measures(contents: Contents, kind: str) -> PlotOptions:
    """Name the measures if the finding calls for others than this kind of plot would show."""
    usual = choose_default_measures(contents.results, contents.cells, kind)
    measures = contents.finding.arrange(usual)
    if measures == usual:
        return {}
    # A lollipop plot is small enough to show them all.
    return {"measure": measures if kind == "lollipop" else measures[:_MAX_MEASURES]}


def _plan_trends(contents: Contents, keys: Sequence[str]) -> Iterator[PlannedFigure]:
    """The first trend is against the finding's chief factor, with columns for its second.

    Panels take most of a report's time, and the later trends only rearrange the values of the
    first. So in a large study they show a sample, and are left out if the first has the cause.
    """
    focus = contents.finding.focus
    named = focus.factors if focus else []
    keys = named[:1] if named and contents.large else list(dict.fromkeys([*named[:1], *keys]))
    names: list[str] = []
    for index, key in enumerate(keys[:_MAX_TRENDS]):
        name = f"against_{make_slug(shorten_key(key)).lower()}"
        if name in names:  # Two keys can differ only in case or punctuation.
            name += f"_{index}"
        names.append(name)
        options = _choose_measures(contents, "trend") | PlotOptions(x=key)
        if index == 0 and len(named) > 1:
            options["col"] = named[1]
        is_full = (
            len(contents.cells) <= _MAX_CELLS_IN_FULL_TREND if index == 0 else not contents.large
        )
        options["panels"] = _MAX_CELLS_IN_FULL_TREND if is_full else _MAX_PANELS
        yield plan_plot(contents.results, name, "trend", **options)


def _plan_replication_figures(
    results: ResultFrames, cells: Sequence[Cell]
) -> Iterator[PlannedFigure]:
    # Reading every cell would be slow. Any sample of panels has the first cell and the last.
    first, last = cells[0], cells[-1]
    if not (kept_data.has_replications(first) and kept_data.has_replications(last)):
        return
    if kept_data.has_estimates(first):
        yield plan_plot(results, "box", "box", panels=_MAX_PANELS)
    if kept_data.has_intervals(first):
        estimator_count = len(dimensions.list_estimators(cells))
        panels = max(_MIN_INTERVAL_PANELS, min(estimator_count, _MAX_INTERVAL_PANELS))
        yield plan_plot(results, "intervals", "intervals", panels=panels)
        if first.truth is not None:
            yield plan_plot(results, "zip", "zip", panels=panels)
    measure = _choose_running_measure(results, cells)
    if measure is not None:
        yield plan_plot(results, "running", "running", measure=[measure], panels=2)


def _choose_running_measure(results: ResultFrames, cells: Sequence[Cell]) -> str | None:
    """Prefer the measure of the stopping rule, and then coverage."""
    candidates = ["coverage", *choose_default_measures(results, cells, "running")]
    if len(results.precision) > 0:
        candidates.insert(0, results.precision.measure.iloc[0])

    def has_value(cell: Cell, measure: str) -> bool:
        return any(cell.value(estimator, measure).m for estimator in cell.estimators)

    for measure in filter(counts_all_replications, candidates):
        if has_value(cells[0], measure) and has_value(cells[-1], measure):
            return measure
    return None
