"""Has a model drawn the same data twice?

A model with a generator of its own starts it afresh in every process, and so repeats a stretch of
its rows. Discrete rows also repeat by chance, so only a run too long for chance counts.
"""

import math

import numpy as np

from simstudy.arrays import Array

MOST_ROWS = 2_000_000  # the first so many of a model and n are remembered
_BY_CHANCE = 1e-9
_BASE = 0x9E3779B97F4A7C15  # odd, so it has an inverse modulo 2⁶⁴


def hashed(rows: Array) -> Array:
    """One number for each row of shape (rows, values)."""
    bits = np.ascontiguousarray(rows, dtype=float).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(_BASE)
    mixed ^= mixed >> np.uint64(29)
    hashes: Array = (mixed * _powers(_BASE, bits.shape[1])).sum(axis=1, dtype=np.uint64)
    return hashes


def has_repeats(hashes: Array) -> bool:
    count = len(hashes)
    _, times = np.unique(hashes, return_counts=True)
    if len(times) in (count, 1):
        return False
    alike = float(np.sum((times / count) ** 2))  # the chance that two rows are, at most
    length = math.ceil(math.log(_BY_CHANCE / count**2) / math.log(alike))
    if length >= count:
        return False
    sums = np.concatenate([np.zeros(1, np.uint64), np.cumsum(hashes * _powers(_BASE, count))])
    runs = (sums[length:] - sums[:-length]) * _powers(pow(_BASE, -1, 2**64), count - length + 1)
    return len(np.unique(runs)) < len(runs)


def _powers(base: int, count: int) -> Array:
    return np.cumprod(np.full(count, base, dtype=np.uint64))
