"""One estimator's rows of a summary."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import SECOND_PASS, Value, holding, proportion


def summary_rows(
    measures: Iterable[str],
    values: Mapping[str, Value],
    attempted: int,
    kept: Iterable[Array],
    theory: Mapping[str, Any],
) -> Iterator[dict[str, Any]]:
    """`kept` holds the stored replications, in parts, for the measure that needs a second pass."""
    counts = sum((holding(part, values["mean"].value) for part in kept), np.zeros(3, dtype=int))
    hits, usable, looked_at = map(int, counts)
    if values["variance"].value == 0 and values["halfwidth"].value == 0:  # but for rounding
        hits = usable
    for name in measures:
        second = name == SECOND_PASS
        value = proportion(hits, usable) if second else values[name]
        yield {
            "measure": name,
            "value": value.value,
            "mcse": value.mcse,
            "m": value.m,
            "failed": (looked_at if second else attempted) - value.m,
            "exact": theory.get(name, math.nan),
            "heavy_tail": value.heavy_tail,
        }
