"""One estimator's rows of a summary."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import SECOND_PASS, Value, holding, proportion
from simstudy.measures.medians import median
from simstudy.measures.names import ON_REQUEST
from simstudy.notes import Note

Row = dict[str, Any]


def summary_rows(
    measures: Iterable[str],
    values: Mapping[str, Value],
    attempted: int,
    kept: Iterable[Array],
    theory: Mapping[str, Any],
) -> Iterator[Row]:
    """`kept` holds the stored replications, in parts, for the measure that needs a second pass."""
    counts = sum((holding(part, values["mean"].value) for part in kept), np.zeros(3, dtype=int))
    hits, usable, looked_at = map(int, counts)
    if values["variance"].value == 0 and values["halfwidth"].value == 0:  # but for rounding
        hits = usable
    for name in measures:
        if name == SECOND_PASS:
            yield _row(name, proportion(hits, usable), looked_at, theory)
        else:
            yield _row(name, values[name], attempted, theory)


def requested_rows(names: Iterable[str], kept: Array, truth: float | Array | None) -> Iterator[Row]:
    for name in (name for name in names if name in ON_REQUEST):
        if value := median(name, kept, truth):
            yield _row(name, value, kept.shape[1], {})


def _row(name: str, value: Value, attempted: int, theory: Mapping[str, Any]) -> Row:
    return {
        "measure": name,
        "value": value.value,
        "mcse": value.mcse,
        "m": value.m,
        "failed": attempted - value.m,
        "exact": theory.get(name, math.nan),
        "heavy_tail": value.heavy_tail,
    }


def given(measures: Iterable[str], values: Mapping[str, Value]) -> list[str]:
    """Those of the measures whose outputs the estimator ever gave."""

    def exists(name: str) -> bool:
        if name == SECOND_PASS:
            return exists("mean") and exists("halfwidth")
        return values["coverage" if name == "halfwidth" else name].m > 0

    return list(filter(exists, measures))


def unbounded(values: Mapping[str, Value]) -> Iterator[Note]:
    intervals, bounded = values["coverage"].m, values["halfwidth"].m
    if count := intervals - bounded:
        message = (
            f"{count:,} of {intervals:,} intervals are unbounded. They count for coverage; the "
            "halfwidth is that of the others"
        )
        yield Note("warning", message, count, 0)
