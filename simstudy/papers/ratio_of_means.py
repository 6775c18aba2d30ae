"""The ratio of two means: its simulated bias beside the first-order formula, which falls as 1/n."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from simstudy.common.text import describe_keys
from simstudy.papers.base import Paper
from simstudy.report.contents import PlannedFigure
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.dimensions import LevelOrder
from simstudy.results.frames import ResultFrames
from simstudy.tables.document import Part, Row, Section, Table
from simstudy.tables.number_format import format_rounded
from simstudy.tables.pivot import format_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_PANELS = 8
# Cells that differ only in n, by a title that names their other keys.
_Scenarios: TypeAlias = Mapping[str, list[Cell]]


class RatioOfMeans(Paper):
    """Adds tables and a figure for the estimators that declare a first-order bias."""

    def build_sections(self, results: ResultFrames, cells: Sequence[Cell]) -> list[Section]:
        scenarios = _group_ratio_cells(cells)
        if not scenarios:
            return []
        tables = [_tabulate_bias(scenarios), _tabulate_coverage(scenarios)]
        return [Section("The ratio of two means", [], tables)]

    def plan_figures(self, results: ResultFrames, cells: Sequence[Cell]) -> list[PlannedFigure]:
        scenarios = {
            title: group for title, group in _group_ratio_cells(cells).items() if len(group) > 1
        }
        if not 0 < len(scenarios) <= _MAX_PANELS or "bias" not in set(results.summary.measure):
            return []
        return [PlannedFigure("ratio_bias", partial(_draw_bias, results, scenarios))]


def _get_first_order_bias(cell: Cell, estimator: str) -> float | None:
    bias: float | None = cell.entry(estimator).theory.get("first_order_bias")
    return bias


def _get_plain_ratio_bias(cell: Cell) -> float:
    """Return the formula's bias for the plain ratio. That of a corrected ratio is zero."""
    biases = [_get_first_order_bias(cell, estimator) or 0 for estimator in cell.estimators]
    return max(biases, key=abs)


def _group_ratio_cells(cells: Sequence[Cell]) -> _Scenarios:
    scenarios = defaultdict(list)
    for cell in cells:
        if any(_get_first_order_bias(cell, name) is not None for name in cell.estimators):
            other_keys = {key: value for key, value in cell.key.items() if key not in ("n", "q")}
            scenarios[describe_keys(other_keys)].append(cell)
    return scenarios


def _list_estimators(scenarios: _Scenarios) -> list[str]:
    return dimensions.list_estimators(chain.from_iterable(scenarios.values()))


def _tabulate_bias(scenarios: _Scenarios) -> Table:
    # Estimators that differ only in their error formula have the same bias, so one stands for all.
    first_cell = next(iter(scenarios.values()))[0]
    estimator_by_bias: dict[float | None, str] = {}
    for estimator in first_cell.estimators:
        estimator_by_bias.setdefault(_get_first_order_bias(first_cell, estimator), estimator)
    estimators = list(estimator_by_bias.values())

    def format_row(cell: Cell) -> Row:
        simulated = [format_result(cell, estimator, "bias") for estimator in estimators]
        return [
            str(cell.key["n"]),
            format_rounded(_get_plain_ratio_bias(cell), digits=3),
            *simulated,
        ]

    parts = [Part(title, list(map(format_row, cells))) for title, cells in scenarios.items()]
    caption = "Bias, beside the plain ratio's 1/n formula:"
    return Table("ratio_bias", caption, ["n", "formula", *estimators], parts)


def _tabulate_coverage(scenarios: _Scenarios) -> Table:
    estimators = _list_estimators(scenarios)

    def format_row(cell: Cell) -> Row:
        coverages = [format_result(cell, estimator, "coverage") for estimator in estimators]
        return [str(cell.key["n"]), *coverages]

    parts = [Part(title, list(map(format_row, cells))) for title, cells in scenarios.items()]
    return Table("ratio_coverage", "Coverage under each error formula:", ["n", *estimators], parts)


def _draw_bias(results: ResultFrames, scenarios: _Scenarios) -> "Figure":
    # Matplotlib is slow to import, and most runs never need this figure.
    from simstudy.plots import trend_plot
    from simstudy.plots.canvas import open_canvas
    from simstudy.plots.facets import Facet
    from simstudy.plots.style import GREY, list_all_estimators

    with open_canvas(list_all_estimators(results.runs)) as canvas:
        axes = canvas.add_panels_in_rows(len(scenarios))
        for ax, (title, cells) in zip(axes, scenarios.items(), strict=True):
            facet = Facet({}, cells, dimensions.list_estimators(cells), measure="bias")
            trend_plot.draw_panel(ax, canvas, facet, "n", LevelOrder())
            sample_sizes = [cell.key["n"] for cell in cells]
            n = np.geomspace(min(sample_sizes), max(sample_sizes))
            coefficient = _get_plain_ratio_bias(cells[0]) * sample_sizes[0]
            (formula_line,) = ax.plot(n, coefficient / n, color=GREY, linestyle="-.")
            canvas.set_title(ax, [title])
        canvas.add_to_legend("1/n formula", formula_line)
        all_cells = list(chain.from_iterable(scenarios.values()))
        subject = "The bias of the ratio, beside its 1/n formula"
        return canvas.finish_for_cells(all_cells, subject, "n", "bias")
