"""Our own remedies for control variates, and the study that sets them beside Nelson's."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import pandas as pd

from simstudy.common import catalog
from simstudy.papers.base import Paper
from simstudy.papers.remedies import scorecards
from simstudy.report.contributor import PlannedFigure
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.results.tabulate import Measured
from simstudy.store import tables as stored_tables
from simstudy.store.manifest import Manifest
from simstudy.tables.document import Section


class Remedies(Paper):
    table_names = ("remedy_cases",)

    def pairings(self, switches: Mapping[str, bool]) -> Iterable[tuple[str, str]]:
        if not switches["remedies"]:
            return []
        return [
            (estimator, baseline)
            for estimator in catalog.list_names("estimators")
            for baseline in scorecards.BASELINES
            if estimator != baseline
        ]

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        if not manifest.settings.switches.get("remedies"):
            return {}
        rows = scorecards.compute_mse_ratios(measured)
        return {"remedy_cases": stored_tables.make_frame(rows, stored_tables.key_types(manifest))}

    def build_sections(self, results: ResultFrames, cells: Sequence[Cell]) -> list[Section]:
        cards = scorecards.compute_scorecards(results, cells)
        return [scorecards.describe_scorecards(cards)] if cards else []

    def plan_figures(self, results: ResultFrames, cells: Sequence[Cell]) -> list[PlannedFigure]:
        cards = scorecards.compute_scorecards(results, cells)
        # The widths are relative to that of crude.
        if not cards or not any(cell.value("crude", "halfwidth").m for cell in cells):
            return []
        from simstudy.papers.remedies.coverage_against_width import draw_coverage_against_width

        draw = partial(draw_coverage_against_width, cards, results, cells)
        return [PlannedFigure("coverage_against_width", draw)]
