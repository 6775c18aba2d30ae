"""Judging Table 1 of Koehler, Brown and Haneuse: the mean and Monte Carlo error of three measures.

Each measure is a mean over replications. So its expectation is the same at every R, and its Monte
Carlo error at R is exactly σ/√R, with σ estimated from all our macroreplications. Their minima
and maxima depend on their number of repeats and are not judged.
"""

import csv
import math
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from scipy.special import ndtr, ndtri

from simstudy.measures.definitions import Value
from simstudy.papers.printed import ALPHA, half_digit


class Entry(NamedTuple):
    measure: str
    replications: int
    statistic: str  # "mean" or "mce"
    printed: str

    @property
    def name(self) -> str:
        return f"{self.measure}_{self.statistic}_{self.replications}"


@cache
def entries() -> list[Entry]:
    with Path(__file__).with_name("koehler2009_table1.csv").open(encoding="utf-8") as file:
        return [
            Entry(row["measure"], int(row["replications"]), statistic, row[statistic])
            for row in csv.DictReader(file)
            for statistic in ("mean", "mce")
        ]


def derive(entry: Entry, values: Mapping[str, Value], truth: float) -> tuple[float, float]:
    """The entry, in percent, and its MCSE, from our measures."""
    if entry.measure == "percent_bias":
        mean, sd = values["relative_bias"], values["empirical_se"]
        spread, spread_error = sd.value / abs(truth), sd.mcse / abs(truth)
    else:
        mean = values[entry.measure.removesuffix("_percent")]
        spread = math.sqrt(mean.value * (1 - mean.value))
        spread_error = abs(0.5 - mean.value) * mean.mcse / spread if spread else math.nan
    if entry.statistic == "mean":
        return 100 * mean.value, 100 * mean.mcse
    scale = 100 / math.sqrt(entry.replications)
    return scale * spread, scale * spread_error


def compare(values: Mapping[str, Value], truth: float) -> Iterator[dict[str, Any]]:
    """Their own error is negligible beside their rounding, so only that and our MCSE count."""
    for entry in entries():
        value, mcse = derive(entry, values, truth)
        gap = max(0.0, abs(value - float(entry.printed)) - half_digit(entry.printed))
        margin = float(ndtri(1 - ALPHA / 2)) * mcse
        yield {
            "measure": entry.name,
            "paper": float(entry.printed),
            "value": value,
            "mcse": mcse,
            "low": value - margin,
            "high": value + margin,
            "p_value": 2 * float(ndtr(-gap / mcse)) if mcse > 0 else math.nan,
        }
