"""Choose the one figure that shows a finding. It must fit on the report's first screen.

It has one row of panels: the finding's measure against one factor, with a panel for a few levels of
a second. Nothing is averaged, so the other factors are held at their values in the finding's cell.
"""

from collections.abc import Sequence
from typing import NamedTuple

from simstudy.common.text import format_label
from simstudy.plots.dispatch import choose_default_measures
from simstudy.plots.facets import sample_evenly
from simstudy.report.finding import Finding, Focus
from simstudy.results import dimensions
from simstudy.results.cells import Cell

WIDTH = 5.6
_MAX_PANELS = 3
_MAX_STALKS = 24


class LeadFigure(NamedTuple):
    """A trend plot against `x` or, where there is none, a lollipop plot."""

    measure: str
    x: str | None
    col: str | None
    panels: int
    where: dict[str, list[str]]


def choose_lead_figure(finding: Finding) -> LeadFigure:
    focus = finding.focus or _choose_focus(finding)
    keys = list(dict.fromkeys([*focus.factors, *_rank_keys(focus.cells)]))
    if keys:
        cells = _hold_fixed(keys[2:], keys[:2], focus)
        x, col = keys[0], keys[1] if len(keys) > 1 else None
        if col is None or dimensions.is_determined(col, [x], cells):
            col, line = None, cells
        else:
            levels, own_level = dimensions.list_levels(col, cells), focus.cell.key[col]
            shown = sample_evenly(levels, _MAX_PANELS, levels.index(own_level))
            cells = [cell for cell in cells if cell.key[col] in shown]
            line = [cell for cell in cells if cell.key[col] == own_level]
        # In a random design no two cells differ in x alone, so there is no line to draw.
        if len(line) > 1:
            return LeadFigure(focus.measure, x, col, _MAX_PANELS, _write_filters(cells, finding))
    rows = max(1, _MAX_STALKS // (len(dimensions.list_estimators(focus.cells)) + 1))
    return LeadFigure(focus.measure, None, None, rows, _write_filters(focus.cells, finding))


def _hold_fixed(keys: Sequence[str], placed: Sequence[str], focus: Focus) -> list[Cell]:
    """Return the cells that agree with the focus in these keys, unless the placed ones fix them."""
    cells = list(focus.cells)
    for key in keys:
        if not dimensions.is_determined(key, placed, cells):
            cells = [cell for cell in cells if cell.key[key] == focus.cell.key[key]]
    return cells


def _choose_focus(finding: Finding) -> Focus:
    """With no serious miss and no winner, show how near the estimators come to their target."""
    for measure in ("coverage", "power", "bias"):
        if checks := [check for check in finding.checks if check.measure == measure]:
            worst = max(checks, key=lambda check: check.severity)
            return Focus(measure, [], worst.cell, list(dict.fromkeys(x.cell for x in checks)))
    measure = choose_default_measures(finding.results, finding.cells, "trend")[0]
    cells = [x for x in finding.cells if any(x.value(name, measure).m for name in x.estimators)]
    return Focus(measure, [], cells[0], cells)


def _rank_keys(cells: Sequence[Cell]) -> list[str]:
    """Put first the keys that make a good axis: numeric ones, and those with many levels."""

    def rate(key: str) -> tuple[bool, int]:
        levels = dimensions.list_levels(key, cells)
        return dimensions.convert_to_numbers(key, levels) is not None, len(levels)

    return sorted(dimensions.list_factors(cells), key=rate, reverse=True)


def _write_filters(cells: Sequence[Cell], finding: Finding) -> dict[str, list[str]]:
    """Return few filters that leave, as nearly as they can, only these cells."""
    where, remaining = {}, finding.cells
    for key in sorted(cells[0].key, key=lambda key: dimensions.count_levels(key, cells)):
        levels = dimensions.list_levels(key, cells)
        if len(levels) < dimensions.count_levels(key, remaining):
            where[key] = [format_label(level) for level in levels]
            remaining = [cell for cell in remaining if cell.key[key] in levels]
    return where
