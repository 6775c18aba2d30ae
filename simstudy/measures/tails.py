"""Heavy tails. An MCSE means nothing when the averaged feature has no variance.

Hill's estimate of the tail shape ξ needs only the largest values, and the largest of a union are
among the largest of its parts, so they merge exactly and in any order.
"""

import math

import numpy as np

from simstudy.arrays import Array

HEAVY = 0.7
_MOST = 1000
_FEWEST = 10
_ROWS = 6  # error and its negative; the same of the reference; variance estimate; halfwidth
NONE = np.empty((_ROWS, 0))


def candidates(values: Array, reference: Array | None, truth: float | Array | None) -> Array:
    b, v, lower, upper = values
    centre = 0.0 if truth is None else truth
    error, ref = b - centre, (np.nan * b if reference is None else reference) - centre
    return np.array([error, -error, ref, -ref, v, upper - lower])


def largest(*parts: Array) -> Array:
    """The largest values of each row, descending, padded with −inf."""
    joined = np.fmax(np.hstack(parts), -np.inf)
    if joined.shape[1] > _MOST + 1:
        joined = np.partition(joined, -_MOST - 1, axis=1)[:, -_MOST - 1 :]
    return np.sort(joined, axis=1)[:, ::-1]


def floors(top: Array) -> Array:
    """What a value must exceed to join these, shape (rows, 1)."""
    return top[:, -1:] if top.shape[1] > _MOST else np.full((_ROWS, 1), -np.inf)


def above(values: Array, floor: Array) -> Array:
    """The columns that hold a value above its row's floor."""
    return values[:, (values > floor).any(axis=0)]


def shapes(top: Array, m: Array, means: tuple[float, float]) -> dict[str, float]:
    """ξ of each feature. `m` is as in `Moments`; `means` are the two estimators' mean errors."""
    xi = {"v": hill(top[4], m[1]), "halfwidth": hill(top[5], m[2])}
    for prefix, (high, low), count, mean in (
        ("", top[0:2], m[0], means[0]),
        ("ref_", top[2:4], m[3], means[1]),
    ):
        xi[f"{prefix}e2"] = 2 * hill(np.concatenate([high, low]), count)
        xi[f"{prefix}d"] = hill(np.concatenate([high - mean, low + mean]), count)
        xi[f"{prefix}d2"] = 2 * xi[f"{prefix}d"]
    return xi


def hill(values: Array, m: float) -> float:
    """From the largest 3√m of m values, but no more than a tenth; 0 if those are too few."""
    k = int(min(3 * math.sqrt(m), m / 10, _MOST))
    top = np.sort(values[values > 0])[::-1][: k + 1]
    return float(np.log(top[:-1] / top[-1]).mean()) if len(top) > _FEWEST else 0.0
