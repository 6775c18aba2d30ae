"""Koehler, Brown and Haneuse (2009), on the Monte Carlo error of simulation studies."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from simstudy.design.expand import Mark
from simstudy.estimators.base import Estimator, Setting
from simstudy.models.base import Model
from simstudy.papers import published
from simstudy.papers.base import Paper
from simstudy.papers.koehler import table1
from simstudy.report.contributor import PlannedFigure
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.tabulate import Measured
from simstudy.store import tables as stored_tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Section

_TAG = "koehler"
_MIN_REPLICATIONS_TO_DRAW = 50


class Koehler(Paper):
    table_names = ("comparison",)

    def mark(self, model: Model, estimator: Estimator, cell: Setting) -> Mark | None:
        names = published.find_in_study("koehler", model, estimator, cell)
        # Their power is that of the test of a zero coefficient.
        if names is None or cell.null_value != 0:
            return None
        return Mark((_TAG, *names))

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        rows = [
            series.entry.labels | comparison._asdict()
            for series in measured
            if published.is_marked(series.entry, _TAG)
            for comparison in table1.compare(series.values, series.entry.truth or 0.0)
        ]
        return (
            {"comparison": stored_tables.make_frame(rows, stored_tables.key_types(manifest))}
            if rows
            else {}
        )

    def build_sections(self, results: ResultFrames, cells: Sequence[Cell]) -> list[Section]:
        section = table1.describe_comparison(results, _find_their_example(cells))
        return [] if section is None else [section]

    def plan_figures(self, results: ResultFrames, cells: Sequence[Cell]) -> list[PlannedFigure]:
        if results.paper_tables["comparison"].empty:
            return []
        for cell, estimator in _find_their_example(cells).items():
            if len(cell.rows(estimator)) >= _MIN_REPLICATIONS_TO_DRAW:
                from simstudy.papers.koehler.five_runs import draw_five_runs

                draw = partial(draw_five_runs, cell, estimator)
                return [PlannedFigure("five_runs", draw)]
        return []


def _find_their_example(cells: Sequence[Cell]) -> dict[Cell, str]:
    """Return the cells that reproduce their example, each with the name of their estimator."""
    example: dict[Cell, str] = {}
    for cell in cells:
        for estimator in cell.estimators:
            is_theirs = published.is_marked(cell.entry(estimator), _TAG)
            if is_theirs and cell.value(estimator, "power").m:
                example.setdefault(cell, estimator)
    return example
