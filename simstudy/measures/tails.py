"""Heavy tails. An MCSE means nothing when the averaged feature has no variance.

Hill's estimate of the tail shape ξ needs only the largest values, and the largest of a union are
among the largest of its parts, so they merge exactly and in any order.

A variance exists for ξ < ½. Hill's estimate alone often passes that on harmless data: it is noisy
from few values, takes the steps of a discrete estimate for a long tail, and is too high for a tail
that is skew but light. `is_heavy` guards against each.
"""

import math
from enum import IntEnum

import numpy as np

from simstudy.arrays import Array

HEAVY = 0.7
_NO_VARIANCE = 0.5
_STANDARD_ERRORS = 3.0
_MOST = 300
_FEWEST = 10
_SAME = 1e-9  # values closer than this share differ by rounding alone
_KEPT_BITS = 21
_MOST_TIES = _MOST // 30


class Row(IntEnum):
    """The quantities whose largest values are remembered."""

    ERROR = 0
    NEGATIVE_ERROR = 1
    REF_ERROR = 2
    REF_NEGATIVE_ERROR = 3
    VARIANCE = 4
    WIDTH = 5


NONE = np.empty((len(Row), 0))
NO_PEAKS = np.full((2, len(Row)), -np.inf)


def candidates(values: Array, reference: Array | None, truth: float | Array | None) -> Array:
    """A row for each `Row`, a column for each macroreplication."""
    estimate, variance, lower, upper = values[:4]
    centre, found = 0.0 if truth is None else truth, np.empty((len(Row), len(estimate)))
    np.subtract(estimate, centre, out=found[Row.ERROR])
    np.subtract(np.nan if reference is None else reference, centre, out=found[Row.REF_ERROR])
    np.negative(found[Row.ERROR], out=found[Row.NEGATIVE_ERROR])
    np.negative(found[Row.REF_ERROR], out=found[Row.REF_NEGATIVE_ERROR])
    found[Row.VARIANCE] = variance
    width = np.subtract(upper, lower, out=found[Row.WIDTH])
    width[width == np.inf] = np.nan  # unbounded intervals are counted apart
    return found


def largest(*parts: Array) -> Array:
    """The largest values of each row, descending, padded with −inf."""
    joined = np.fmax(np.hstack(parts), -np.inf)
    if joined.shape[1] > _MOST + 1:
        joined = np.partition(joined, -_MOST - 1, axis=1)[:, -_MOST - 1 :]
    return np.sort(joined, axis=1)[:, ::-1]


def peaks(values: Array, numbers: Array) -> Array:
    """Two rows: the largest value of each `Row`, and the first macroreplication that gave it."""
    if not len(numbers):
        return NO_PEAKS
    values = np.fmax(values, -np.inf)
    return np.array([values.max(axis=1), numbers[values.argmax(axis=1)]])


def higher(earlier: Array, later: Array) -> Array:
    """The `peaks` of two stretches together."""
    return np.where(later[0] > earlier[0], later, earlier)


def floors(top: Array) -> Array:
    """What a value must exceed to join these, shape (rows, 1)."""
    return top[:, _MOST, None] if top.shape[1] > _MOST else np.full((len(Row), 1), -np.inf)


def above(values: Array, floor: Array) -> Array:
    """The numbers of the columns that hold a value above its row's floor."""
    return np.flatnonzero((values > floor).any(axis=0))


def shortened(top: Array) -> Array:
    """These values with their last 32 bits zero, which makes a checkpoint far smaller.

    Six digits are plenty for a tail's shape. Each row's largest value stays exact, and so does a
    row in which rounding would leave many ties, as that of a discrete estimate or a large offset.
    """
    if top.shape[1] <= _MOST:
        return top
    fraction, exponent = np.frexp(top)
    with np.errstate(over="ignore"):
        rounded = np.ldexp(np.rint(np.ldexp(fraction, _KEPT_BITS)), exponent - _KEPT_BITS)
    rounded[:, 0] = top[:, 0]
    np.minimum(rounded, top[:, :1], out=rounded)
    ties = np.count_nonzero(rounded[:, 1:] == rounded[:, :-1], axis=1, keepdims=True)
    return np.where(ties <= _MOST_TIES, rounded, top)


def heavy_errors(high: Array, low: Array, m: float, mean: float) -> set[str]:
    """Which of the deviation d, its square d2 and the squared error e2 are heavy-tailed.

    `high` and `low` are the largest errors and negative errors, descending, and `mean` is the
    mean error.
    """
    k = _count(m)
    if k < _FEWEST:
        return set()
    centre = min(max(mean, -low[k]), high[k])  # a heavy tail can drag the mean far out
    errors, deviations = np.concatenate([high, low]), np.concatenate([high - centre, low + centre])
    tested = {"d": (deviations, 1), "d2": (deviations, 2), "e2": (errors, 2)}
    return {name for name, (values, power) in tested.items() if is_heavy(values, m, power)}


def is_heavy(values: Array, m: float, power: int = 1) -> bool:
    """Whether this power of a feature is heavy-tailed, given the largest of its m values."""
    tail = _tail(values, m)
    if len(tail) <= _FEWEST or power * math.log(tail[0] / tail[-1]) < HEAVY:
        return False
    if np.count_nonzero(tied := tail <= tail[-1] * (1 + _SAME)) > 2:
        tail = tail[: np.count_nonzero(~tied) // 2]  # the step up from a common value is no tail
    if np.count_nonzero(tail[1:] < tail[:-1] * (1 - _SAME)) < _FEWEST:
        return False
    k = len(tail) - 1
    beyond_doubt = _NO_VARIANCE * (1 + _STANDARD_ERRORS / math.sqrt(k))
    if power * _hill(tail) < max(HEAVY, beyond_doubt):
        return False
    return power * _by_moments(tail) >= _NO_VARIANCE


def hill(values: Array, m: float) -> float:
    """Hill's estimate of ξ, given the largest of m values."""
    return _hill(_tail(values, m))


def _count(m: float) -> int:
    return int(min(3 * math.sqrt(m), m / 10, _MOST))


def _tail(values: Array, m: float) -> Array:
    """The largest 3√m, but no more than a tenth, and then the next one as the threshold."""
    return np.sort(values[values > 0])[::-1][: _count(m) + 1]


def _hill(tail: Array) -> float:
    return float(np.log(tail[:-1] / tail[-1]).mean())


def _by_moments(tail: Array) -> float:
    """Dekkers, Einmahl and de Haan's estimate of ξ, which holds for light and bounded tails too."""
    logs = np.log(tail / tail[-1])
    logs = logs[logs > _SAME]
    return float(logs.mean() + 1 - 0.5 * np.mean(logs**2) / logs.var())
