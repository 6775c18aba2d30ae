"""Which figures a report gets. Their number does not grow with the study."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.measures.definitions import MEASURES
from simstudy.papers import figures as paper_figures
from simstudy.papers.verdicts import first_order_bias, koehlers
from simstudy.plots import replication_plots as plots
from simstudy.plots import style, summary_plots
from simstudy.plots.style import Looks
from simstudy.report.contents import Contents
from simstudy.results.cells import Cell, short
from simstudy.store.files import slug

T = TypeVar("T")
_MOST_PANELS = 8
_SAMPLE_PANELS = 4
_MOST_TRENDS = 4
_BANDS = "Bands are 95% Monte Carlo intervals; a dotted line has heavy-tailed values, and no band."


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Figure
    formats: Sequence[str] = ()  # beside those asked for


def draw(contents: Contents) -> Iterator[Drawn]:
    results, cells = contents.results, contents.cells
    if not cells:
        return
    looks = style.looks(results._series.estimator)
    sample = _spread(cells, _SAMPLE_PANELS if contents.large else len(cells))
    kept = [cell for cell in sample if any(len(cell.rows(x)) for x in cell.estimators)]
    if kept and (his := _nelsons(contents, looks)):
        yield from his  # they are the box and interval plots of this study's cells
        return
    if kept:
        yield from _of_other_studies(contents, looks)
    measures = _measures(contents, "relative_efficiency", "coverage")
    if len(cells) > _MOST_PANELS and measures:
        caption = "Every cell. A cross marks a heavy-tailed value. The tables give each MCSE."
        yield Drawn("overview", caption, summary_plots.heat_map(cells, measures, looks))
    for name, caption, figure, _ in _per_cell(contents, kept, looks) if kept else ():
        yield Drawn(name, caption + _scope(len(figure.axes), len(cells)), figure)
    if measures := _measures(contents, "bias", "relative_efficiency", "coverage"):
        caption = "Thick bars are 95% Monte Carlo intervals; * marks a heavy-tailed value."
        caption += _scope(len(sample), len(cells))
        yield Drawn("lollipop", caption, summary_plots.lollipops(sample, measures, looks))
    yield from _trends(contents, looks)


def _scope(shown: int, count: int) -> str:
    return f" A sample of {shown} of {count}; filters choose others." * (shown < count)


def _spread(items: Sequence[T], count: int) -> list[T]:
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def _measures(contents: Contents, *wanted: str) -> list[str]:
    """The user's choice, or else these; where one has no values, the nearest that has."""
    summary = contents.results.summary
    present = list(summary.measure[summary.value.notna()].unique())
    if contents.results._filtered:
        return present[:3]
    nearest = {"bias": ["mean"], "relative_efficiency": ["mse", "variance"], "mse": ["variance"]}
    choices = ([x for x in (name, *nearest.get(name, ())) if x in present] for name in wanted)
    return [names[0] for names in choices if names]


def _grid(
    cells: Sequence[Cell], panel: Callable[[Axes, Cell], None], height: float, **layout: Any
) -> Figure:
    figure, axes = style.panels(len(cells), 2, height, **layout)
    for ax, cell in zip(axes, cells, strict=True):
        panel(ax, cell)
    return figure


def _per_cell(contents: Contents, cells: Sequence[Cell], looks: Looks) -> Iterator[Drawn]:
    names = style.margin(looks)
    height = 0.25 + 0.19 * min(40, len(looks))
    caption = "The estimates. Numbers at the edges count the points beyond the axis."
    yield Drawn(
        "box", caption, _grid(cells, lambda ax, x: plots.boxes(ax, x, looks), height, left=names)
    )
    if not any(cell.rows(x).lower.notna().any() for cell in cells for x in cell.estimators):
        cells_with_truth = []
    else:
        cells_with_truth = [cell for cell in cells if cell.truth is not None]
        yield Drawn(
            "intervals",
            "The first 100 intervals. Those above the two lines cover θ.",
            _grid(
                cells,
                lambda ax, x: plots.intervals(ax, x, looks, x.estimators, beside=True),
                1.5 if len(cells) > 1 else 3.2,
                left=0.55,
                right=names + 0.55,
            ),
        )
    if few := _spread(cells_with_truth, min(len(cells_with_truth), _SAMPLE_PANELS)):
        caption = "The first 200 intervals, ranked by their distance from θ. Black ones miss it."
        yield Drawn(
            "zip", caption, _grid(few, lambda ax, x: plots.zips(ax, x, looks), 1.7, left=0.5)
        )
    precision = contents.results.precision
    wanted = _measures(contents, precision.measure.iloc[0] if len(precision) else "coverage", "mse")
    if measure := next((x for x in wanted if x in MEASURES), None):
        few = _spread(cells, min(len(cells), _SAMPLE_PANELS))
        figure = _grid(
            few, lambda ax, x: plots.running_measure(ax, x, looks, measure), 1.6, legend=looks
        )
        yield Drawn("running", f"How the measure settles as the run goes on. {_BANDS}", figure)


def _along(cells: Sequence[Cell], key: str) -> list[list[Cell]]:
    """Groups of cells that differ in this key alone."""
    groups: dict[tuple[Any, ...], list[Cell]] = {}
    for cell in cells:
        groups.setdefault(tuple({**cell.key, key: ""}.values()), []).append(cell)
    return [group for group in groups.values() if len(group) > 1]


def _trends(contents: Contents, looks: Looks) -> Iterator[Drawn]:
    measures = _measures(contents, "mse", "coverage")
    keys = [key for key in contents.results.keys if key != "model" and _along(contents.cells, key)]
    used: set[str] = set()
    for key in keys[:_MOST_TRENDS] if measures else ():
        every = _along(contents.cells, key)
        groups = _spread(every, min(len(every), 2 if contents.large else _SAMPLE_PANELS))
        figure, axes = style.panels(
            len(groups) * len(measures), max(2, len(measures)), 1.5, legend=looks
        )
        for ax, (group, measure) in zip(
            axes, [(x, y) for x in groups for y in measures], strict=True
        ):
            summary_plots.trend(ax, group, key, measure, looks)
        name = f"against_{slug(short(key)).lower()}"
        name += f"_{len(used)}" * (name in used)
        used.add(name)
        scope = _scope(len(groups), len(every))
        yield Drawn(name, f"Against {key}. {_BANDS}{scope}", figure)


def _nelsons(contents: Contents, looks: Looks) -> list[Drawn]:
    runs = contents.results._runs
    if len(runs) > 1 or not runs[0].manifest["settings"].get("paper_figures"):
        return []
    return [Drawn(*x, ("pdf", "svg", "png")) for x in paper_figures.nelson(contents.cells, looks)]


def _of_other_studies(contents: Contents, looks: Looks) -> Iterator[Drawn]:
    cells = contents.cells
    for cell, name in islice(koehlers(cells), 1):
        if len(contents.results.comparison) and len(cell.rows(name)) >= 50:
            caption = "Five independent runs, and the band in which 95% of runs lie."
            yield Drawn("five_runs", caption, paper_figures.five_runs(cell, name))
    ratios = [x for x in cells if any(first_order_bias(x, name) for name in x.estimators)]
    if groups := _along(ratios, "n")[:_MOST_PANELS]:
        caption = f"The bias of the ratio beside its formula. {_BANDS}"
        yield Drawn("ratio_bias", caption, paper_figures.ratio_bias(groups, looks))
