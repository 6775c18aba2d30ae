"""Find mistakes in vectorising, which give plausible numbers and so would go unnoticed.

A function's result for a data set must not depend on the rest of its batch, or on the batch's size.
So it is called again on a few data sets, each in a batch of nothing but copies of itself. A
function that draws random numbers gives other results then, too. Such a difference counts only if
it lies far outside what many repeats give, and two further tests look for what that would miss.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from simstudy.calling.values import Failure, as_array, convert_to_floats, list_arrays
from simstudy.common.arrays import Array

_DATA_SETS = 4
_DATA_SETS_FOR_RANDOM_RESULTS = 3  # So many of them must differ, because one may do so by chance.
_MOST_REPEATS = 100
_REPEATS_WITH_A_NEIGHBOUR, _MOST_AGREEMENTS = 3, 3
_DATA_SETS_FOR_SHARED_DRAWS, _REPEATS_FOR_SHARED_DRAWS = 20, 9
_SHARE_OF_SPREAD = 1e-2  # An iterative fit may stop a little later for the sake of its batch.
_SHARE_OF_VALUE = 1e-5  # Single precision rounds differently in batches of other shapes.
_ROUNDING = 1e-12
_FOR_NAN = -1e300
_CURE = (
    "Look for a missing `axis`, as in x.mean() for x.mean(axis=-1); for a missing `keepdims`; and "
    "for len(x) in the place of n. The first axis runs over the data sets."
)
_DEPENDS = (
    f"its result for a data set depends on the rest of the batch, or on its size. {_CURE} An "
    "iterative fit may need a tighter tolerance, and one of SciPy's rank tests a fixed `method`."
)
_SHARES_DRAWS = (
    "one random draw moves its results on all the data sets of a batch together. Draw once for "
    "each data set, as in rng.normal(size=len(x))."
)


class Trial(NamedTuple):
    """What came of calling a function again."""

    returned: Any
    """Its result, or a `Failure`."""
    final_states: object
    """The states in which it left its random generators."""
    has_drawn: bool


CallAgain: TypeAlias = Callable[[Sequence[int], int], Trial]
"""It takes positions in the batch, and the number of a repeat. The first position and that number
pick the random stream."""


def find_mistake(returned: Any, size: int, call_again: CallAgain) -> str | None:
    """Say what is wrong with a function that has returned this for a batch, or return None."""
    columns = [_Column(part, size) for part in _list_numbers(returned)]
    copies = 3 if size == 2 else 2
    is_random, has_succeeded, failure = False, False, Failure("")
    for repeat in range(_MOST_REPEATS):
        for position in range(min(size, _DATA_SETS)):
            trial = call_again([position] * copies, repeat)
            is_random |= trial.has_drawn
            if isinstance(trial.returned, Failure):
                failure = trial.returned
                continue
            has_succeeded, parts = True, _list_numbers(trial.returned)
            if len(parts) == len(columns):
                for column, part in zip(columns, parts, strict=True):
                    column.add(position, part, copies)
        is_random = is_random or any(column.varies for column in columns)
        if has_succeeded and not any(column.differs(is_random) for column in columns):
            return _find_random_mistake(columns, size, call_again) if is_random else None
    if has_succeeded:
        return _DEPENDS
    problem = f"it works on a batch of {size}, but on one of {copies} it raises {failure.message}"
    return f"{problem}. {_CURE}"


def _find_random_mistake(
    columns: Sequence["_Column"], size: int, call_again: CallAgain
) -> str | None:
    if size >= _DATA_SETS and _depends_on_a_neighbour(columns, call_again):
        return _DEPENDS
    if size >= _DATA_SETS_FOR_SHARED_DRAWS and _shares_draws(call_again):
        return _SHARES_DRAWS
    return None


def _depends_on_a_neighbour(columns: Sequence["_Column"], call_again: CallAgain) -> bool:
    """Tell whether the same random numbers mostly give another result beside another data set."""

    def differ(first: Trial, second: Trial) -> bool:
        parts = columns, _list_numbers(first.returned), _list_numbers(second.returned)
        return any(column.tells_apart(x, y) for column, x, y in zip(*parts, strict=False))

    agreements = 0
    for repeat, position in product(range(_REPEATS_WITH_A_NEIGHBOUR), range(_DATA_SETS)):
        alone = call_again([position, position], repeat)
        beside = call_again([position, (position + 1) % _DATA_SETS], repeat)
        agreements += not differ(alone, beside)
        # If the data decide how many numbers are drawn, the two calls cannot be compared.
        if agreements > _MOST_AGREEMENTS or alone.final_states != beside.final_states:
            return False
    # A function that has a generator of its own differs even from itself.
    return not any(differ(call_again([0, 0], i), call_again([0, 0], i)) for i in range(3))


def _shares_draws(call_again: CallAgain) -> bool:
    """Tell whether a result varies more from call to call than between the data sets of a call."""
    positions = range(_DATA_SETS_FOR_SHARED_DRAWS)
    calls = [
        _list_numbers(call_again(positions, i).returned) for i in range(_REPEATS_FOR_SHARED_DRAWS)
    ]
    for parts in zip(*calls, strict=False):
        if all(part.shape == (len(positions),) for part in parts):
            within = np.median([_measure_spread(part) for part in parts])
            if 0 < 2 * within < _measure_spread(np.median(parts, axis=1)):
                return True
    return False


def _measure_spread(values: Array) -> Array:
    """Return the median absolute deviation along the first axis."""
    return np.asarray(np.median(np.abs(values - np.median(values, axis=0)), axis=0))


def _list_numbers(returned: Any) -> list[Array]:
    """Return the numeric parts of a result. Many of SciPy's results are special tuples."""
    numbers = []
    for whole in list_arrays(returned):
        for part in whole if isinstance(whole, tuple) else [whole]:
            array = np.asarray(part) if np.isscalar(part) else as_array(part)
            if array.dtype.kind in "biuf":
                values = convert_to_floats(array)
                numbers.append(np.nan_to_num(values, nan=_FOR_NAN, posinf=1e300, neginf=-1e299))
    return numbers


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
        elif self._is_comparable(alone, copies):
            value = alone[0] if alone.ndim else alone
            low, high = self._ranges.get(position, (value, value))
            self._ranges[position] = np.minimum(low, value), np.maximum(high, value)

    def _is_comparable(self, part: Array, size: int) -> bool:
        """Tell whether this array, and a part for `size` data sets, have an entry for each."""
        if not self._shape:
            return not part.ndim
        return self._shape[0] == self._size and part.shape == (size, *self._shape[1:])

    @property
    def varies(self) -> bool:
        return any(np.any(low != high) for low, high in self._ranges.values())

    def differs(self, is_random: bool) -> bool:
        """Tell whether the values in the batch lie outside the ranges of those found alone."""
        shares = [
            self._find_outside(self._in_batch[position], low, high).mean()
            for position, (low, high) in self._ranges.items()
        ]
        if is_random:
            count = sum(share > 0.5 for share in shares)
            return self._ignores_size or count >= _DATA_SETS_FOR_RANDOM_RESULTS
        return self._ignores_size or any(shares)

    def tells_apart(self, first: Array, second: Array) -> bool:
        """Tell whether two results for pairs of data sets differ in the first of the pair."""
        if not (self._shape and self._is_comparable(first, 2) and self._is_comparable(second, 2)):
            return False
        return bool(self._find_outside(first[0], second[0], second[0]).any())

    @np.errstate(all="ignore")
    def _find_outside(self, value: Array, low: Array, high: Array) -> Array:
        if np.array_equal(low, value):
            return np.zeros(1, bool)
        margin = (high - low) / 2 + _SHARE_OF_VALUE * np.abs(value) + _ROUNDING
        margin += _SHARE_OF_SPREAD * _measure_spread(self._in_batch[:20])
        return np.atleast_1d((value < low - margin) | (value > high + margin))
