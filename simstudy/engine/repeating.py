"""Does a user's model take its randomness from where it should?"""

from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Unit
from simstudy.engine import fingerprints
from simstudy.engine.draw import draw, stream_of
from simstudy.streams import read_global_states, read_state

_QUICK_SECONDS = 0.05


class Repeating(NamedTuple):
    repeats: bool = True  # it draws the same again from the same stream
    alike: bool = False  # it draws the same from any stream


class _Trial(NamedTuple):
    sums: Array
    used_rng: bool
    used_globals: bool
    final_globals: Any


def examine(unit: Unit, first_data: Array, seconds: float) -> Repeating:
    """`first_data` stands for the first data sets, and `seconds` is what their task took."""
    count = first_data.shape[1] if seconds < _QUICK_SECONDS else 1
    again = _trial(unit, 0, count)
    if not same(again.sums, first_data[:, :count]):
        return Repeating(repeats=False)
    if again.used_rng:
        return Repeating()
    other = _trial(unit, 1, count)
    # Data sets of a rare event are alike too, but the generator that drew them has moved on.
    stuck = not again.used_globals or any(
        ours == theirs
        for ours, theirs in zip(again.final_globals, other.final_globals, strict=True)
    )
    return Repeating(alike=stuck and not other.used_rng and same(again.sums, other.sums))


def _trial(unit: Unit, block: int, count: int) -> _Trial:
    stream = stream_of(unit, block)
    stream.seed_global_generators()
    rng = stream.generator()
    own_before, globals_before = read_state(rng), read_global_states()
    drawn = draw(unit, block, count, rng)
    with np.errstate(all="ignore"):
        sums = fingerprints.sums(drawn)
    return _Trial(
        sums,
        read_state(rng) != own_before,
        read_global_states() != globals_before,
        read_global_states(),
    )


def same(stored: Array, now: Array, tolerance: float = 1e-10) -> bool:
    """But for rounding, judged against the largest value of each row."""
    if stored.shape != now.shape:
        return False
    sizes = np.where(np.isfinite(stored), np.abs(stored), 0).max(axis=1, keepdims=True, initial=0)
    with np.errstate(all="ignore"):
        near = np.abs(stored - now) <= tolerance * sizes
    return bool((near | (stored == now) | (np.isnan(stored) & np.isnan(now))).all())
