"""Comparing a run with Table 1 of Koehler, Brown and Haneuse.

The table gives the mean and the Monte Carlo error (MCE) of three measures, in studies of R
replications. Each measure is a mean over replications. So its expectation is the same at every R,
and its MCE is exactly σ/√R, where we estimate σ from all our macroreplications. Their minima and
maxima depend on their number of repeats, and are not judged.
"""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import NamedTuple

from scipy.special import ndtr, ndtri

from simstudy.measures.definitions import Value
from simstudy.papers.published import ALPHA, EntryComparison, compute_rounding_error
from simstudy.results.cells import Cell
from simstudy.results.dimensions import Combination
from simstudy.results.frames import ResultFrames, iterate_rows
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.number_format import Number, number


class _PrintedEntry(NamedTuple):
    measure: str
    replications: int
    statistic: str
    """This is "mean" or "mce"."""
    text: str

    @property
    def name(self) -> str:
        """Its name in the `measure` column of comparison.csv."""
        return f"{self.measure}_{self.statistic}_{self.replications}"


class _Percentage(NamedTuple):
    value: float
    mcse: float


@cache
def _read_entries() -> list[_PrintedEntry]:
    with Path(__file__).with_name("koehler2009_table1.csv").open(encoding="utf-8") as file:
        return [
            _PrintedEntry(row["measure"], int(row["replications"]), statistic, row[statistic])
            for row in csv.DictReader(file)
            for statistic in ("mean", "mce")
        ]


def _compute_entry(entry: _PrintedEntry, values: Mapping[str, Value], truth: float) -> _Percentage:
    """Compute our counterpart of a printed entry from our measures."""
    if entry.measure == "percent_bias":
        mean, sd_of_estimates = values["relative_bias"], values["empirical_se"]
        sigma = sd_of_estimates.value / abs(truth)
        sigma_mcse = sd_of_estimates.mcse / abs(truth)
    else:
        # For a proportion p, σ = √(p(1 − p)), and its MCSE follows by the delta method.
        mean = values[entry.measure.removesuffix("_percent")]
        sigma = math.sqrt(mean.value * (1 - mean.value))
        sigma_mcse = abs(0.5 - mean.value) * mean.mcse / sigma if sigma else math.nan
    if entry.statistic == "mean":
        return _Percentage(100 * mean.value, 100 * mean.mcse)
    scale = 100 / math.sqrt(entry.replications)
    return _Percentage(scale * sigma, scale * sigma_mcse)


def compare(values: Mapping[str, Value], truth: float) -> Iterator[EntryComparison]:
    """Test each printed entry against our measures.

    Their own Monte Carlo error is negligible beside their rounding, so the z test allows only for
    that rounding and for our MCSE.
    """
    for entry in _read_entries():
        value, mcse = _compute_entry(entry, values, truth)
        printed = float(entry.text)
        gap = max(0.0, abs(value - printed) - compute_rounding_error(entry.text))
        margin = float(ndtri(1 - ALPHA / 2)) * mcse
        yield EntryComparison(
            measure=entry.name,
            paper=printed,
            value=value,
            mcse=mcse,
            low=value - margin,
            high=value + margin,
            p_value=2 * float(ndtr(-gap / mcse)) if mcse > 0 else math.nan,
        )


def describe_comparison(results: ResultFrames, example: Mapping[Cell, str]) -> Section | None:
    """Return the report's section. `example` maps each of their cells to their estimator."""
    comparison = results.paper_tables["comparison"]
    if comparison.empty:
        return None
    # Other papers have rows in the same table.
    comparison = comparison[comparison.measure.isin([entry.name for entry in _read_entries()])]
    if comparison.empty:
        return None

    ours: dict[Combination, dict[str, Number]] = defaultdict(dict)
    for key, (name, value, mcse) in iterate_rows(
        comparison, results.keys, ["measure", "value", "mcse"]
    ):
        ours[key][name] = number(value, mcse)
    parts: list[Part] = []
    for cell, estimator in example.items():
        parts += _tabulate_cell(cell, estimator, ours[tuple(cell.key.values())])

    agreeing = int((comparison.p_value >= ALPHA).sum())
    misses = comparison[comparison.p_value < ALPHA].measure.tolist()
    about_misses = f"; these miss: {', '.join(misses)}" if misses else ""
    text = (
        f"{agreeing} of the {len(comparison)} printed means and Monte Carlo errors (MCE) agree "
        f"with this run, within their rounding and our MCSE{about_misses}. "
        "Our MCE at R replications is the standard deviation of one over the root of R. "
        "The exact values enumerate all tables. Their minima and maxima are not judged."
    )
    header = ["R", "mean", "paper", "exact", "MCE", "paper", "exact"]
    table = Table("koehler", "", header, parts)
    return Section("Koehler, Brown and Haneuse's Table 1", [text], [table])


def _tabulate_cell(cell: Cell, estimator: str, ours: Mapping[str, Number]) -> Iterator[Part]:
    """Yield a part for each measure, with a row for each R."""
    theory = cell.entry(estimator).theory
    exact_values = {measure: Value(value, mcse=0, m=0) for measure, value in theory.items()}
    rows_by_measure: dict[str, dict[int, list[Entry]]] = defaultdict(dict)
    for entry in _read_entries():
        exact = _compute_entry(entry, exact_values, cell.truth or 0).value
        rows_by_count = rows_by_measure[entry.measure]
        row = rows_by_count.setdefault(entry.replications, [f"{entry.replications:,}"])
        row += [ours[entry.name], Number(entry.text), Number(f"{exact:.3f}")]
    for measure, rows_by_count in rows_by_measure.items():
        yield Part(f"{cell.title}: {measure.replace('_', ' ')}", list(rows_by_count.values()))
