"""Nelson's paper as a plug-in."""

from collections.abc import Iterable, Mapping, Sequence

import pandas as pd

from simstudy.design.requests import Mark
from simstudy.estimators.base import Estimator, Setting
from simstudy.measures.definitions import PAIRED
from simstudy.models.base import Model
from simstudy.papers import printed
from simstudy.papers.base import Paper
from simstudy.papers.nelson import claims, sections, table2
from simstudy.report.contributor import Drawing
from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.results.tabulate import Measured
from simstudy.store import tables as stored_tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Section


class Nelson(Paper):
    table_names = ("comparison", "claims", "claim_cases")

    def mark(self, model: Model, estimator: Estimator, cell: Setting) -> Mark | None:
        names = printed.names_in("table2", model, estimator, cell)
        return Mark((table2.TAG, *names), table2.HIS_M) if names else None

    def pairings(self, switches: Mapping[str, bool]) -> Iterable[tuple[str, str]]:
        return claims.PAIRS if switches["claims"] else ()

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        types = stored_tables.key_types(manifest)
        compared = (
            entry.labels | row
            for entry, values, substudies in measured
            if table2.TAG in entry.paper[:1]
            for row in table2.compare(entry, values, substudies)
        )
        found = {"comparison": stored_tables.make_frame(compared, types)}
        pairs = [
            entry.labels | {"reference": entry.reference, "measure": name, **values[name]._asdict()}
            for entry, values, _ in measured
            for name in PAIRED[entry.truth is None :]
            if entry.reference
        ]
        if manifest.settings.switches["claims"] and pairs and "q" in manifest.keys:
            nonlinear = {series.labels["model"] for series in manifest.series if series.nonlinear}
            level = summary.get("level", manifest.settings.level)
            cases = claims.cases(
                summary, stored_tables.make_frame(pairs, types), nonlinear, level, manifest.keys
            )
            found |= {"claim_cases": cases, "claims": claims.verdicts(cases, manifest.keys)}
        return found

    def sections(self, results: Tables, cells: Sequence[Cell]) -> list[Section]:
        return [x for x in (sections.conclusions(results), sections.table_ii(results, cells)) if x]

    def drawings(self, results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
        runs = results.origin.runs
        if len(runs) > 1 or not runs[0].manifest.settings.switches.get("paper_figures"):
            return []
        from simstudy.papers.nelson import figures

        return figures.drawings(results, cells)
