"""Find mistakes in vectorising, which give plausible numbers and so would go unnoticed.

A function's result for a data set must not depend on the rest of its batch, or on the batch's size.
So it is called again on a few data sets, each in a batch of nothing but copies of itself. A
function that draws random numbers gives other results then, too. Such a difference counts only if
it lies far outside what many repeats give.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from simstudy.calling.values import Failure, as_array, list_arrays
from simstudy.common.arrays import Array

_DATA_SETS = 4
_DATA_SETS_FOR_RANDOM_RESULTS = 3  # So many of them must differ, because one may do so by chance.
_MOST_REPEATS = 100
_SHARE_OF_SPREAD = 1e-3  # An iterative fit may stop a little later for the sake of its batch.
_SHARE_OF_VALUE = 1e-5  # Single precision rounds differently in batches of other shapes.
_ROUNDING = 1e-12
_FOR_NAN = -1e300
_CURE = (
    "Look for a missing `axis`, as in x.mean() for x.mean(axis=-1); for a missing `keepdims`; and "
    "for len(x) in the place of n. The first axis runs over the data sets."
)


def find_mistake(
    returned: Any, size: int, call_again: Callable[[Array, int], Any], has_drawn: Callable[[], bool]
) -> str | None:
    """Say what is wrong with a function that has returned this for a batch, or return None.

    `call_again` takes positions in the batch and the number of a repeat, which picks the stream.
    `has_drawn` tells whether the last call may have drawn random numbers.
    """
    columns = [_Column(part, size) for part in _list_numbers(returned)]
    positions = range(min(size, _DATA_SETS))
    copies = 3 if size == 2 else 2
    is_random, has_succeeded, failure = False, False, Failure("")
    for repeat in range(_MOST_REPEATS):
        for position in positions:
            again = call_again(np.full(copies, position), repeat)
            if isinstance(again, Failure):
                failure = again
                continue
            has_succeeded, parts = True, _list_numbers(again)
            for column, part in zip(columns, parts, strict=False):
                if len(parts) == len(columns):
                    column.add(position, part, copies)
        if has_succeeded and not any(column.differs(is_random) for column in columns):
            return None
        is_random = is_random or has_drawn() or any(column.varies for column in columns)
    if not has_succeeded:
        return (
            f"it works on a batch of {size}, but on one of {copies} it raises {failure.message}. "
            f"{_CURE}"
        )
    return f"its result for a data set depends on the rest of the batch, or on its size. {_CURE}"


def _list_numbers(returned: Any) -> list[Array]:
    """Return the numeric parts of a result. Many of SciPy's results are special tuples."""
    parts = [
        x for part in list_arrays(returned) for x in (part if isinstance(part, tuple) else [part])
    ]
    arrays = (np.asarray(part) if np.isscalar(part) else as_array(part) for part in parts)
    return [
        np.nan_to_num(
            np.ma.filled(array.astype(float), np.nan), nan=_FOR_NAN, posinf=1e300, neginf=-1e299
        )
        for array in arrays
        if array.dtype.kind in "biuf"
    ]


class _Column:
    """One array of a result, with the range of values that each data set has given when alone."""

    def __init__(self, in_batch: Array, size: int) -> None:
        self._shape, self._size = in_batch.shape, size
        self._in_batch = in_batch if in_batch.ndim else np.full(size, in_batch)
        self._ranges: dict[int, tuple[Array, Array]] = {}
        self._ignores_size = False

    def add(self, position: int, alone: Array, copies: int) -> None:
        if self._shape[:1] == (self._size,) and alone.shape == self._shape:
            self._ignores_size = True  # The batch's size was equal to another length, such as n.
        elif len(self._in_batch) == self._size and (
            alone.shape == (copies, *self._shape[1:]) or not (alone.ndim or self._shape)
        ):
            value = alone[0] if alone.ndim else alone
            low, high = self._ranges.get(position, (value, value))
            self._ranges[position] = np.minimum(low, value), np.maximum(high, value)

    @property
    def varies(self) -> bool:
        return any(np.any(low != high) for low, high in self._ranges.values())

    @np.errstate(all="ignore")
    def differs(self, is_random: bool) -> bool:
        shares = [self._find_outside(position).mean() for position in self._ranges]
        if is_random:
            return (
                self._ignores_size or sum(x > 0.5 for x in shares) >= _DATA_SETS_FOR_RANDOM_RESULTS
            )
        return self._ignores_size or any(shares)

    def _find_outside(self, position: int) -> Array:
        (low, high), value = self._ranges[position], self._in_batch[position]
        if np.array_equal(low, value):
            return np.zeros(1, bool)
        some = self._in_batch[:20]
        spread = np.median(np.abs(some - np.median(some, axis=0)), axis=0)
        margin = (
            (high - low) / 2
            + _SHARE_OF_SPREAD * spread
            + _SHARE_OF_VALUE * np.abs(value)
            + _ROUNDING
        )
        return np.atleast_1d((value < low - margin) | (value > high + margin))
