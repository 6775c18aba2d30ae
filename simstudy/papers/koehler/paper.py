"""Koehler, Brown and Haneuse's paper as a plug-in."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import pandas as pd

from simstudy.design.requests import Mark
from simstudy.estimators.base import Estimator, Setting
from simstudy.measures.definitions import Value
from simstudy.models.base import Model
from simstudy.papers import printed
from simstudy.papers.base import Paper
from simstudy.papers.koehler import table1
from simstudy.report.contributor import Drawing
from simstudy.results.cells import Cell
from simstudy.results.results import Tables, rows
from simstudy.results.tabulate import Measured
from simstudy.store import tables as stored_tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.numbers import Number, number

_TAG = "koehler"
_FEWEST_DRAWN = 50


class Koehler(Paper):
    table_names = ("comparison",)

    def mark(self, model: Model, estimator: Estimator, cell: Setting) -> Mark | None:
        names = printed.names_in("koehler", model, estimator, cell)
        return Mark((_TAG, *names)) if names and cell.null_value == 0 else None

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        compared = [
            entry.labels | row
            for entry, values, _ in measured
            if _TAG in entry.paper[:1]
            for row in table1.compare(values, entry.truth or 0.0)
        ]
        return (
            {"comparison": stored_tables.make_frame(compared, stored_tables.key_types(manifest))}
            if compared
            else {}
        )

    def sections(self, results: Tables, cells: Sequence[Cell]) -> list[Section]:
        table, names = results.origin.extras["comparison"], [x.name for x in table1.entries()]
        if table.empty or (table := table[table.measure.isin(names)]).empty:
            return []
        ours = {
            (key, measure): number(value, mcse)
            for key, (measure, value, mcse) in rows(
                table, results.keys, ["measure", "value", "mcse"]
            )
        }
        parts = [part for cell, name in _theirs(cells) for part in _parts(cell, name, ours)]
        misses = table[table.p_value < printed.ALPHA].measure.tolist()
        text = (
            f"{int((table.p_value >= printed.ALPHA).sum())} of the {len(table)} printed means and "
            "Monte Carlo errors (MCE) agree with this run, within their rounding and our MCSE"
            + (f"; these miss: {', '.join(misses)}" if misses else "")
            + ". Our MCE at R replications is the standard deviation of one over the root of R. "
            "The exact values enumerate all tables. Their minima and maxima are not judged."
        )
        header = ["R", "mean", "paper", "exact", "MCE", "paper", "exact"]
        title = "Koehler, Brown and Haneuse's Table 1"
        return [Section(title, [text], [Table("koehler", "", header, parts)])]

    def drawings(self, results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
        for cell, name in _theirs(cells):
            if len(cell.rows(name)) >= _FEWEST_DRAWN and len(results.origin.extras["comparison"]):
                from simstudy.papers.koehler.figure import five_runs

                caption = "Five independent runs, and the band in which 95% of runs lie."
                return [Drawing("five_runs", caption, partial(five_runs, cell, name))]
        return []


def _theirs(cells: Sequence[Cell]) -> Iterator[tuple[Cell, str]]:
    """The cells that are their example, each with the estimator that is theirs."""
    for cell in cells:
        for name in cell.estimators:
            if _TAG in cell.entry(name).paper[:1] and cell.value(name, "power").m:
                yield cell, name
                break


def _parts(cell: Cell, estimator: str, ours: dict[tuple[Any, str], Number]) -> list[Part]:
    exact = {name: Value(value, 0, 0) for name, value in cell.entry(estimator).theory.items()}
    lines: dict[str, dict[int, list[Entry]]] = {}
    for entry in table1.entries():
        line = lines.setdefault(entry.measure, {})
        line.setdefault(entry.replications, [f"{entry.replications:,}"]).extend(
            [
                ours[tuple(cell.key.values()), entry.name],
                Number(entry.printed),
                Number(f"{table1.derive(entry, exact, cell.truth or 0)[0]:.3f}"),
            ]
        )
    return [
        Part(f"{cell.title}: {measure.replace('_', ' ')}", list(own.values()))
        for measure, own in lines.items()
    ]
