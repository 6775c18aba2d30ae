"""Judging Nelson's Table II.

Its entries come from 100 macroreplications, and some are heavy-tailed, so a z-score misjudges
them. Each is placed instead in the distribution T of the same entry over our pseudo-studies of
100. With u half a printed digit, p = min(1, 2·min(P[T ≤ x+u], P[T ≥ x−u])).
"""

import csv
import math
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import Value
from simstudy.measures.substudies import MEASURES
from simstudy.papers.printed import ALPHA, half_digit
from simstudy.store.manifest import SeriesEntry

ENTRIES = 288
TAG = "nelson"
HIS_M = 100
FEWEST_PSEUDO_STUDIES = 40


@cache
def table() -> dict[tuple[str, int, str], dict[str, str]]:
    """By (model, n, measure), then estimator. As text: trailing zeros carry the precision."""
    with Path(__file__).with_name("nelson1990_table2.csv").open(encoding="utf-8") as file:
        return {(row["model"], int(row["n"]), row["measure"]): row for row in csv.DictReader(file)}


def printed(series: SeriesEntry, measure: str) -> str:
    _, model, estimator = series.paper
    return table()[model, series.labels["n"], measure][estimator]


def compare(
    series: SeriesEntry, values: Mapping[str, Value], pseudo: Array
) -> Iterator[dict[str, Any]]:
    pseudo = pseudo[np.isfinite(pseudo).all(axis=1)]
    for measure, t in zip(MEASURES, pseudo.T, strict=True):
        x, u = float(text := printed(series, measure)), half_digit(text)
        low = high = p = math.nan
        if len(t):
            low, high = np.quantile(t, [ALPHA / 2, 1 - ALPHA / 2])
            p = min(1.0, 2 * float(min(np.mean(t <= x + u), np.mean(t >= x - u))))
        ours = {"value": values[measure].value, "mcse": values[measure].mcse}
        yield {"measure": measure, "paper": x, **ours, "low": low, "high": high, "p_value": p}


def chance_of_a_miss(pseudo_studies: int) -> float:
    """P[p < ALPHA] for a true entry, whose rank among the pseudo-studies is uniform."""
    return 2 * math.ceil(pseudo_studies * ALPHA / 2 - 1e-9) / (pseudo_studies + 1)
