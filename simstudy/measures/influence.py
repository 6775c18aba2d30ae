"""One macroreplication that carries most of a measure, as a fit that diverged does.

A single wild value is no tail, so `tails` cannot be relied on to see it. It is named here, with the
measure's value without it. It is never dropped: whether it belongs is for the user to judge.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import betainccinv

from simstudy.arrays import Array
from simstudy.measures import kept as on_kept
from simstudy.measures.definitions import Value
from simstudy.measures.features import Target
from simstudy.measures.names import MEANINGS
from simstudy.measures.record import Record
from simstudy.measures.tails import Row
from simstudy.notes import Note

_MOST = 0.5
_BY_CHANCE = 1e-4  # that one of m normal errors passes; it matters below m = 30
_PRECISION = 1e-10  # of a difference, as a share of its terms


class _Largest(NamedTuple):
    """A measure is a sum over `divisor`, of which one macroreplication has this `part`."""

    row: Row
    measure: str
    part: float
    divisor: int


def dominant(
    record: Record,
    values: Mapping[str, Value],
    kept: Array,
    truth: float | Array | None,
    name: Callable[[int], str] = "macroreplication {}".format,
) -> list[Note]:
    """A warning for each such macroreplication. `kept` holds the first outputs, or all."""
    found: dict[int | None, Note] = {}
    for row, measure, part, divisor in _largest(record, values, truth is not None):
        value, _, m, _ = values[measure]
        if not (m > 2 and value > 0 and _MOST < (share := part / (value * divisor)) < math.inf):
            continue
        if share <= betainccinv(0.5, (m - 2) / 2, _BY_CHANCE / m):
            continue
        peak = float(record.top[row, 0])
        at = int(record.peaks[1, row]) if record.peaks[0, row] == peak else None
        without = f"{(value * divisor - part) / (divisor - 1):.3g}"
        if share > 1 - _PRECISION:
            without = _from_kept(measure, kept, truth, at, record.count, value)
        message = (
            f"{'one macroreplication' if at is None else name(at)}, with "
            f"{_output(row, peak, truth, at)}, carries {math.floor(100 * min(share, 1))}% of the "
            f"{MEANINGS[measure]}, which is {value:.3g} with it and {without} without. It is "
            "kept; check whether that fit diverged."
        )
        found.setdefault(at, Note("warning", message, 1, at or 0))
    return list(found.values())


def _largest(record: Record, values: Mapping[str, Value], truth_known: bool) -> Iterator[_Largest]:
    if not record.top.size:  # it gives p-values alone
        return
    top, mean = record.top[:, 0].tolist(), values["mean"]
    for row, error in ((Row.ERROR, top[Row.ERROR]), (Row.NEGATIVE_ERROR, -top[Row.NEGATIVE_ERROR])):
        if truth_known:
            yield _Largest(row, "mse", error * error, mean.m)
        elif mean.m > 1:
            gap = error - mean.value
            yield _Largest(row, "variance", gap * gap * mean.m / (mean.m - 1), mean.m - 1)
    yield _Largest(Row.VARIANCE, "avg_variance", top[Row.VARIANCE], values["avg_variance"].m)
    yield _Largest(Row.WIDTH, "halfwidth", top[Row.WIDTH] / 2, values["halfwidth"].m)


def _output(row: Row, peak: float, truth: float | Array | None, at: int | None) -> str:
    if row is Row.VARIANCE:
        return f"standard error {math.sqrt(peak):.4g}"
    if row is Row.WIDTH:
        return f"halfwidth {peak / 2:.4g}"
    centre = truth[at] if isinstance(truth, np.ndarray) else truth or 0.0
    return f"estimate {centre + (peak if row is Row.ERROR else -peak):.4g}"


def _from_kept(
    measure: str, kept: Array, truth: float | Array | None, at: int | None, count: int, value: float
) -> str:
    """The value without it, where a subtraction would leave only rounding."""
    others = np.flatnonzero(np.arange(kept.shape[1]) != at)
    target = Target(truth[others] if isinstance(truth, np.ndarray) else truth)
    inputs = on_kept.inputs(measure, kept[:, others], None, target)
    if at is None or inputs.shape[1] < 2:
        return f"below {_PRECISION * value:.0e}"
    (without,) = on_kept.running(measure, inputs, [inputs.shape[1]])
    scope = f" (on the {without.m:,} kept)" if kept.shape[1] < count else ""
    return f"{without.value:.3g}{scope}"
