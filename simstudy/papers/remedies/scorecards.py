"""Summing up each estimator over many cells: its MSE, its worst coverage and its width.

The MSE is taken relative to the better of `crude` and `linear` in each cell, since a remedy should
lose to neither. `compute_mse_ratios` stores those ratios when a run ends, and `compute_scorecards`
sums them up for the report.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from simstudy.measures.definitions import Value
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.dimensions import Combination
from simstudy.results.frames import ResultFrames, iterate_rows
from simstudy.results.tabulate import Measured
from simstudy.tables.document import Part, Row, Section, Table
from simstudy.tables.number_format import Number, number

BASELINES = ("crude", "linear")
_MAX_CONTROLS_IN_NELSON = 5
# A smaller ratio of MSEs means an exact fit, which would dominate a geometric mean.
_EXACT_FIT_RATIO = 1e-6
_TITLE_BY_ORDER = {
    "strongest": "Up to five controls, the strongest first",
    "given": "Up to five controls, as the models list them",
}
_NO_VALUE = Value(math.nan, math.nan, 0)


class Scorecard(NamedTuple):
    """How one estimator did over a group of cells."""

    cells: int
    exact_fits: int
    """The number of those cells that the geometric means leave out."""
    mean_mse: Value
    """The geometric mean of its MSE ratios."""
    worst_mse: Value
    worst_coverage: dict[int, Value]
    """Its lowest coverage at each n."""
    width: dict[int, Value]
    """The geometric mean of its halfwidth over that of crude, at each n."""


# The scorecards by the title of their group of cells, and then by estimator.
Scorecards: TypeAlias = Mapping[str, Mapping[str, Scorecard]]


def compute_mse_ratios(measured: Sequence[Measured]) -> Iterator[dict[str, object]]:
    """Yield the rows of remedy_cases.csv: each estimator's MSE over the better baseline's."""
    series_by_cell: dict[str, list[Measured]] = defaultdict(list)
    for series in measured:
        if series.entry.truth is not None:
            key = [value for name, value in series.entry.labels.items() if name != "estimator"]
            series_by_cell[repr(key)].append(series)
    for cell_series in series_by_cell.values():
        yield from _compute_mse_ratios_in_cell(cell_series)


def _compute_mse_ratios_in_cell(measured: Sequence[Measured]) -> Iterator[dict[str, object]]:
    # An estimator has one series for each reference that it was paired with.
    by_pair = {(series.entry.estimator, series.entry.reference): series for series in measured}
    by_estimator = {series.entry.estimator: series for series in measured}
    baselines = [baseline for baseline in BASELINES if baseline in by_estimator]
    if not baselines:
        return
    better = min(baselines, key=lambda baseline: by_estimator[baseline].values["mse"].value)
    for estimator, series in by_estimator.items():
        if estimator == better:
            ratio = Value(1.0, 0.0, series.values["mse"].m)
        elif (estimator, better) in by_pair:
            efficiency = by_pair[estimator, better].values["relative_efficiency"]
            if not efficiency.value > 0:
                continue
            ratio = efficiency._replace(
                value=1 / efficiency.value, mcse=efficiency.mcse / efficiency.value**2
            )
        else:
            continue
        yield {**series.entry.labels, "reference": better, **ratio._asdict()}


def compute_scorecards(results: ResultFrames, cells: Sequence[Cell]) -> Scorecards:
    """Return the scorecards, of which there are none unless the run stored its MSE ratios."""
    ratios: dict[str, dict[Combination, Value]] = defaultdict(dict)
    cases = results.paper_tables["remedy_cases"]
    for key, (estimator, *fields) in iterate_rows(
        cases, results.keys, ["estimator", *Value._fields]
    ):
        ratios[estimator][key] = Value(*fields)
    if not ratios:
        return {}

    cards: dict[str, dict[str, Scorecard]] = defaultdict(dict)
    for title, group in _group_cells(cells).items():
        for estimator in dimensions.list_estimators(group):
            mse_ratios = {}
            for cell in group:
                key = tuple(cell.key.values())
                if key in ratios[estimator]:
                    mse_ratios[cell] = ratios[estimator][key]
            if mse_ratios:
                cards[title][estimator] = _compute_scorecard(estimator, mse_ratios)
    return dict(cards)


def _group_cells(cells: Sequence[Cell]) -> dict[str, list[Cell]]:
    """Group the cells by their number of controls, and by the order in which those were added."""
    orders = [
        order for order in _TITLE_BY_ORDER if any(cell.key.get("order") == order for cell in cells)
    ]
    groups: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        if not cell.key.get("q") or cell.truth is None:
            continue
        if cell.key["q"] > _MAX_CONTROLS_IN_NELSON:
            groups["More than five controls"].append(cell)
        elif not orders:
            groups["Up to five controls"].append(cell)
        else:
            # The key is blank for a model that lists its strongest controls first, and so belongs
            # to both orders.
            for order in orders:
                if cell.key.get("order", "") in ("", order):
                    groups[_TITLE_BY_ORDER[order]].append(cell)
    return groups


def _compute_scorecard(estimator: str, mse_ratios: Mapping[Cell, Value]) -> Scorecard:
    inexact = {cell: ratio for cell, ratio in mse_ratios.items() if ratio.value >= _EXACT_FIT_RATIO}
    worst_coverage, width = {}, {}
    for n in sorted({cell.key["n"] for cell in mse_ratios}):
        cells = [cell for cell in mse_ratios if cell.key["n"] == n]
        worst_coverage[n] = min(cell.value(estimator, "coverage") for cell in cells)
        width_ratios = {
            cell: _compute_width_ratio(cell, estimator) for cell in cells if cell in inexact
        }
        width[n] = _compute_geometric_mean(width_ratios)
    return Scorecard(
        cells=len(mse_ratios),
        exact_fits=len(mse_ratios) - len(inexact),
        mean_mse=_compute_geometric_mean(inexact),
        worst_mse=max(mse_ratios.values()),
        worst_coverage=worst_coverage,
        width=width,
    )


def _compute_width_ratio(cell: Cell, estimator: str) -> Value:
    """Return the estimator's mean halfwidth over that of crude."""
    width, crude_width = cell.value(estimator, "halfwidth"), cell.value("crude", "halfwidth")
    if not (width.value > 0 and crude_width.value > 0):
        return _NO_VALUE
    if estimator == "crude":
        return Value(1.0, 0.0, width.m)
    ratio = width.value / crude_width.value
    # The two halfwidths rise and fall together, so taking them as independent overstates the MCSE.
    relative_mcse = math.hypot(width.mcse / width.value, crude_width.mcse / crude_width.value)
    return Value(ratio, ratio * relative_mcse, width.m)


def _compute_geometric_mean(values: Mapping[Cell, Value]) -> Value:
    """Return the geometric mean of the positive values. Its `m` is their number.

    Cells of one model and n share their data, so their errors are taken to add up in full. The
    errors of other cells are independent.
    """
    logs = []
    log_errors: dict[tuple[str, int], float] = defaultdict(float)
    for cell, value in values.items():
        if value.value > 0:
            logs.append(math.log(value.value))
            log_errors[cell.key["model"], cell.key["n"]] += value.mcse / value.value
    if not logs:
        return _NO_VALUE
    mean = math.exp(sum(logs) / len(logs))
    return Value(mean, mean * math.hypot(*log_errors.values()) / len(logs), len(logs))


def list_sample_sizes(cards: Scorecards) -> list[int]:
    return sorted({n for group in cards.values() for card in group.values() for n in card.width})


def describe_scorecards(cards: Scorecards) -> Section:
    """Return the report's section, with tables of the MSE, the coverage and the width."""
    sizes = list_sample_sizes(cards)

    def format_mse(card: Scorecard) -> Row:
        counts = [Number(str(card.cells)), Number(str(card.exact_fits))]
        return [*counts, _format_value(card.mean_mse), _format_value(card.worst_mse)]

    def format_coverage(card: Scorecard) -> Row:
        return [_format_value(card.worst_coverage.get(n)) for n in sizes]

    def format_width(card: Scorecard) -> Row:
        return [_format_value(card.width.get(n)) for n in sizes]

    header_by_n = ["estimator", *(f"n = {n}" for n in sizes)]
    tables = [
        Table(
            "remedies_mse",
            "MSE over that of the better of crude and linear:",
            ["estimator", "cells", "exact fits", "geometric mean", "worst"],
            _build_parts(cards, format_mse),
        ),
        Table(
            "remedies_coverage",
            "The worst coverage:",
            header_by_n,
            _build_parts(cards, format_coverage),
        ),
        Table(
            "remedies_width",
            "Halfwidth over crude's, as a geometric mean:",
            header_by_n,
            _build_parts(cards, format_width),
        ),
    ]
    text = (
        "ridge, cautious, quadratic and crossfit are ours, and heuristic. An estimator is "
        "scored on the cells that it can take. The worst of many cells is worse than it would "
        "be without Monte Carlo error. The geometric means leave out exact fits, whose MSE is "
        "next to 0."
    )
    return Section("Our remedies beside Nelson's", [text], tables, is_main=True)


def _build_parts(cards: Scorecards, format_card: Callable[[Scorecard], Row]) -> list[Part]:
    return [
        Part(title, [[estimator, *format_card(card)] for estimator, card in group.items()])
        for title, group in cards.items()
    ]


def _format_value(value: Value | None) -> Number:
    return Number("") if value is None else number(value.value, value.mcse, value.heavy_tail)
