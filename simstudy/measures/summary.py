"""Turn one estimator's measures into its rows of summary.csv."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from simstudy.common.notes import Note
from simstudy.common.outputs import Outputs
from simstudy.measures import kept
from simstudy.measures.definitions import ALL_MEASURES, BIAS_ELIMINATED_COVERAGE, ON_REQUEST, Value
from simstudy.measures.features import Target


class SummaryRow(NamedTuple):
    measure: str
    value: float
    mcse: float
    m: int
    failed: int
    exact: float
    heavy_tail: bool


def make_row(name: str, value: Value, attempted: int, exact: float = math.nan) -> SummaryRow:
    failed = attempted - value.m
    return SummaryRow(name, value.value, value.mcse, value.m, failed, exact, value.heavy_tail)


def list_rows(
    measures: Iterable[str],
    values: Mapping[str, Value],
    attempted: int,
    kept_parts: Iterable[Outputs],
    exact: Mapping[str, float],
) -> Iterator[SummaryRow]:
    """Yield a row for each measure. The kept replications come in parts, to bound the memory."""
    for name in measures:
        if name == BIAS_ELIMINATED_COVERAGE:
            is_exact = values["variance"].value == 0 and values["halfwidth"].value == 0
            mean = values["mean"].value
            value, count = kept.compute_bias_eliminated_coverage(kept_parts, mean, is_exact)
        else:
            value, count = values[name], attempted
        yield make_row(name, value, count, exact.get(name, math.nan))


def list_requested_rows(
    names: Iterable[str], outputs: Outputs, target: Target
) -> Iterator[SummaryRow]:
    """Yield a row for each of these measures that is computed only when it is named."""
    for name in names:
        if name in ON_REQUEST and (
            value := kept.compute_median(ALL_MEASURES[name], outputs, target)
        ):
            yield make_row(name, value, len(outputs))


def drop_absent(measures: Iterable[str], values: Mapping[str, Value]) -> list[str]:
    """Return the measures whose outputs the estimator gave at least once."""
    has_intervals = values["coverage"].m > 0  # The halfwidth counts only the bounded ones.
    present = {name: value.m > 0 for name, value in values.items()}
    present["halfwidth"] = has_intervals
    present[BIAS_ELIMINATED_COVERAGE] = has_intervals and present["mean"]
    return [name for name in measures if present[name]]


def note_unbounded_intervals(values: Mapping[str, Value]) -> Iterator[Note]:
    intervals = values["coverage"].m
    if unbounded := intervals - values["halfwidth"].m:
        message = (
            f"{unbounded:,} of {intervals:,} intervals are unbounded. They count for coverage; the "
            "halfwidth is that of the others"
        )
        yield Note("warning", message, unbounded, 0)
