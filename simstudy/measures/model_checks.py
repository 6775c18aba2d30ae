"""Check a model against its own data: are its declared means right, and are its data sets new?

A wrong declared mean is the usual mistake with control variates. Repeated data come from a model
that has a random generator of its own, which starts afresh in every process.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from simstudy.common.arrays import Array, dot

MOST_HASHES = 2_000_000  # Only a unit's first rows are remembered, which bounds the memory.
_FALSE_ALARM = 1e-9
_FEWEST_ROWS = 100
_BASE = 0x9E3779B97F4A7C15  # It is odd, so it has an inverse modulo 2⁶⁴.


class MeanCheck(NamedTuple):
    """The gaps between the sample means of data sets and the declared means."""

    data_sets: int = 0
    sums: Array = np.zeros((2, 1))
    """The sums of the gaps and of their squares, for the response and then each control."""

    @classmethod
    def from_sample_means(cls, means: Array, declared: Array) -> "MeanCheck":
        """`means` has the shape (1 + q, data sets). Data sets that are not finite are left out."""
        gaps = means - declared[:, None]
        if not np.isfinite(means).all():
            gaps = gaps[:, np.isfinite(means).all(axis=0)]
        return cls(gaps.shape[1], np.array([gaps.sum(axis=1), dot(gaps.T, gaps.T)]))

    def merge(self, later: "MeanCheck") -> "MeanCheck":
        if not later.data_sets:
            return self
        return MeanCheck(self.data_sets + later.data_sets, self.sums + later.sums)

    @property
    def response_error(self) -> float:
        """The root mean square error of the response's sample mean, or 0 if it is unknown."""
        mean_square = float(self.sums[1, 0]) / max(self.data_sets, 1)
        return math.sqrt(mean_square) if math.isfinite(mean_square) else 0.0

    def find_contradictions(self, declared: Sequence[float | None], n: int) -> dict[int, str]:
        """Return a message for each contradicted mean, by its position. The response's is 0."""
        if self.data_sets < 2 or self.data_sets * n < _FEWEST_ROWS:
            return {}
        messages = {}
        gaps, squares = self.sums / self.data_sets
        for position, (mean, gap, square) in enumerate(zip(declared, gaps, squares, strict=True)):
            # A response that has never varied may be a rare event that has yet to happen.
            is_constant_response = position == 0 and square <= gap**2 * 1.000001
            if mean is None or abs(gap) <= 1e-10 * abs(mean) or is_constant_response:
                continue
            mcse = float(np.sqrt(max(square - gap**2, 0) / (self.data_sets - 1)))
            if not mcse or 2 * stdtr(self.data_sets - 1, -abs(gap) / mcse) < _FALSE_ALARM:
                messages[position] = _describe_contradiction(position, mean, mean + gap, mcse)
        return messages


def _describe_contradiction(position: int, declared: float, observed: float, mcse: float) -> str:
    subject, cure = f"control {position}", "Check `means`."
    if position == 0:
        subject = "the response"
        cure = (
            "Check `truth`; or, if θ is not the mean of the response, say what it is with "
            "`estimand`."
        )
    return (
        f"the sample mean of {subject} is {observed:.6g} (MCSE {mcse:.2g}), which contradicts its "
        f"declared mean {declared:.6g}. {cure}"
    )


def hash_rows(rows: Array) -> Array:
    """Return a 64-bit hash of each row of a matrix."""
    bits = np.ascontiguousarray(rows, dtype=float).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(_BASE)
    mixed ^= mixed >> np.uint64(29)
    hashes: Array = (mixed * _powers(_BASE, bits.shape[1])).sum(axis=1, dtype=np.uint64)
    return hashes


def has_repeats(hashes: Array) -> bool:
    """Tell whether a sequence of rows occurs twice.

    Discrete rows also repeat by chance, so only a sequence that is too long for chance counts.
    """
    count = len(hashes)
    _, frequencies = np.unique(hashes, return_counts=True)
    if len(frequencies) in (count, 1):
        return False
    chance_of_a_match = float(np.sum((frequencies / count) ** 2))
    length = math.ceil(math.log(_FALSE_ALARM / count**2) / math.log(chance_of_a_match))
    if length >= count:
        return False
    # A rolling polynomial hash gives each sequence of that length one number.
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes * _powers(_BASE, count))])
    inverse_powers = _powers(pow(_BASE, -1, 2**64), count - length + 1)
    sequences = (sums[length:] - sums[:-length]) * inverse_powers
    return len(np.unique(sequences)) < len(sequences)


def _powers(base: int, count: int) -> Array:
    return np.cumprod(np.full(count, base, dtype=np.uint64))
