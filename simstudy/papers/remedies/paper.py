"""The study of our remedies as a plug-in."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from simstudy import catalog
from simstudy.measures.definitions import Value
from simstudy.papers.base import Paper
from simstudy.papers.remedies import scores
from simstudy.papers.remedies.scores import BASELINES, Score
from simstudy.report.contributor import Drawing
from simstudy.results import keys
from simstudy.results.cells import Cell
from simstudy.results.results import Tables, rows
from simstudy.results.tabulate import Measured
from simstudy.store.manifest import Manifest
from simstudy.store.tables import key_types, make_frame
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.numbers import Number, number


class Remedies(Paper):
    table_names = ("remedy_cases",)

    def pairings(self, switches: Mapping[str, bool]) -> Iterable[tuple[str, str]]:
        names = catalog.names("estimators") if switches["remedies"] else ()
        return [(name, baseline) for name in names for baseline in BASELINES if name != baseline]

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        if not manifest.settings.switches.get("remedies"):
            return {}
        return {"remedy_cases": make_frame(_cases(measured), key_types(manifest))}

    def sections(self, results: Tables, cells: Sequence[Cell]) -> list[Section]:
        if not (found := _scores(results, cells)):
            return []
        sizes = sorted({n for own in found.values() for score in own.values() for n in score.width})

        def shown(value: Value | None) -> Number:
            return number(value.value, value.mcse, value.heavy_tail) if value else Number("")

        def table(name: str, caption: str, header: list[str], row: Any) -> Table:
            parts = [
                Part(title, [[estimator, *row(score)] for estimator, score in own.items()])
                for title, own in found.items()
            ]
            return Table(name, caption, ["estimator", *header], parts)

        def mse(score: Score) -> list[Entry]:
            return [
                Number(str(score.cells)),
                Number(str(score.exact_fits)),
                shown(score.mean_mse),
                shown(score.worst_mse),
            ]

        at_n = [f"n = {n}" for n in sizes]
        tables = [
            table(
                "remedies_mse",
                "MSE over that of the better of crude and linear:",
                ["cells", "exact fits", "geometric mean", "worst"],
                mse,
            ),
            table(
                "remedies_coverage",
                "The worst coverage:",
                at_n,
                lambda x: [shown(x.worst_coverage.get(n)) for n in sizes],
            ),
            table(
                "remedies_width",
                "Halfwidth over crude's, as a geometric mean:",
                at_n,
                lambda x: [shown(x.width.get(n)) for n in sizes],
            ),
        ]
        text = (
            "ridge, cautious, quadratic and crossfit are ours, and heuristic. An estimator is "
            "scored on the cells that it can take. The worst of many cells is worse than it would "
            "be without Monte Carlo error. The geometric means leave out exact fits, whose MSE is "
            "next to 0."
        )
        return [Section("Our remedies beside Nelson's", [text], tables, leads=True)]

    def drawings(self, results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
        if not (found := _scores(results, cells)) or not any(
            x.value("crude", "halfwidth").m for x in cells
        ):
            return []
        from simstudy.papers.remedies.figure import coverage_against_width

        caption = "The worst coverage of each estimator against its typical width."
        draw = partial(coverage_against_width, found, cells[0].level)
        return [Drawing("coverage_against_width", caption, draw)]


def _cases(measured: Sequence[Measured]) -> Iterator[dict[str, Any]]:
    """Each estimator's MSE over the better baseline's, on the same data sets."""
    cells: dict[str, dict[tuple[str, str | None], Measured]] = defaultdict(dict)
    for own in (own for own in measured if own.entry.truth is not None):
        place = repr(list(own.entry.labels.values())[:-1])
        cells[place][own.entry.estimator, own.entry.reference] = own
    for pairs in cells.values():
        by_name = {name: own for (name, _), own in pairs.items()}
        if not (present := [name for name in BASELINES if name in by_name]):
            continue
        better = min(present, key=lambda name: by_name[name].values["mse"].value)
        for name, own in by_name.items():
            ratio = Value(1.0, 0.0, own.values["mse"].m)
            if name != better:
                paired = pairs.get((name, better))
                if (
                    paired is None
                    or not (inverse := paired.values["relative_efficiency"]).value > 0
                ):
                    continue
                ratio = inverse._replace(
                    value=1 / inverse.value, mcse=inverse.mcse / inverse.value**2
                )
            yield own.entry.labels | {"reference": better, **ratio._asdict()}


def _scores(results: Tables, cells: Sequence[Cell]) -> dict[str, dict[str, Score]]:
    table = results.origin.extras["remedy_cases"]
    ratios = {
        (key, name): Value(*fields)
        for key, (name, *fields) in rows(table, results.keys, ["estimator", *Value._fields])
    }
    found = {
        title: {x: score for x in keys.estimators(own) if (score := scores.score(own, x, ratios))}
        for title, own in (scores.groups(cells).items() if ratios else ())
    }
    return {title: own for title, own in found.items() if own}
