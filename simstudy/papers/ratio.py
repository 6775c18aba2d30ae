"""The ratio of two means, beside the 1/n formula for its bias."""

from collections.abc import Sequence
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING

import numpy as np

from simstudy.papers.base import Paper
from simstudy.report.contributor import Drawing
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.number_format import rough
from simstudy.tables.pivot import format_result
from simstudy.text import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 8


class RatioOfMeans(Paper):
    def sections(self, results: Tables, cells: Sequence[Cell]) -> list[Section]:
        if not (groups := _along_n(cells)):
            return []
        first = next(iter(groups.values()))[0]
        names = dimensions.list_estimators(chain(*groups.values()))
        # Estimators that differ only in their error formula have one bias between them.
        by_bias: dict[float | None, str] = {}
        for name in first.estimators:
            by_bias.setdefault(_first_order(first, name), name)

        def bias(cell: Cell) -> list[Entry]:
            own = (format_result(cell, name, "bias") for name in by_bias.values())
            return [str(cell.key["n"]), rough(_formula(cell), 3), *own]

        def coverage(cell: Cell) -> list[Entry]:
            return [str(cell.key["n"]), *(format_result(cell, name, "coverage") for name in names)]

        tables = [
            Table(
                name, caption, header, [Part(x, list(map(row, own))) for x, own in groups.items()]
            )
            for name, caption, header, row in (
                (
                    "ratio_bias",
                    "Bias, beside the plain ratio's 1/n formula:",
                    ["n", "formula", *by_bias.values()],
                    bias,
                ),
                ("ratio_coverage", "Coverage under each error formula:", ["n", *names], coverage),
            )
        ]
        return [Section("The ratio of two means", [], tables)]

    def drawings(self, results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
        groups = {title: own for title, own in _along_n(cells).items() if len(own) > 1}
        if not groups or len(groups) > _MOST_PANELS or "bias" not in set(results.summary.measure):
            return []
        caption = "The bias of the ratio, with 95% Monte Carlo intervals, beside its 1/n formula."
        return [Drawing("ratio_bias", caption, partial(_figure, groups))]


def _first_order(cell: Cell, estimator: str) -> float | None:
    bias: float | None = cell.entry(estimator).theory.get("first_order_bias")
    return bias


def _formula(cell: Cell) -> float:
    return max((_first_order(cell, name) or 0 for name in cell.estimators), key=abs)


def _along_n(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    groups: dict[str, list[Cell]] = {}
    for cell in cells:
        if any(_first_order(cell, name) is not None for name in cell.estimators):
            groups.setdefault(describe({**cell.key, "n": "", "q": ""}), []).append(cell)
    return groups


def _figure(groups: dict[str, list[Cell]]) -> "Figure":
    from simstudy.plots import style, trend
    from simstudy.plots.canvas import Canvas
    from simstudy.plots.saving import styled

    with styled(style.RC):
        canvas = Canvas(dimensions.list_estimators(chain(*groups.values())))
        for ax, (title, cells) in zip(canvas.wrapped(len(groups)), groups.items(), strict=True):
            trend.panel(ax, canvas, cells, "n", "bias")
            sizes = np.geomspace(*np.quantile([cell.key["n"] for cell in cells], [0, 1]))
            scale = _formula(cells[0]) * cells[0].key["n"]
            (formula,) = ax.plot(sizes, scale / sizes, color=style.GREY, linestyle="-.")
            canvas.title(ax, title)
        canvas.legend({"1/n formula": formula})
        return canvas.finish(x="n", y="bias")
