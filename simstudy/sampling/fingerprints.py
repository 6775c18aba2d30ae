"""Reduce a data set of any type to a few numbers, which show whether it is drawn the same again."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simstudy.common.arrays import Array
from simstudy.measures.model_checks import hash_rows

_DEEPEST = 6


@np.errstate(all="ignore")
def fingerprint_data_sets(data_sets: Sequence[Any]) -> Array:
    """Return a column for each data set: its size, and weighted sums of its numbers and their logs.

    The logarithms show a change to small numbers that stand beside large ones. Sums, unlike a hash,
    can be compared to within rounding. Run folders store them, so the formula must not change.
    """
    columns = []
    for data_set in data_sets:
        values = np.concatenate([np.empty(0), *_find_numbers(data_set, _DEEPEST)])
        values = np.nan_to_num(values, nan=0.7, posinf=1e30, neginf=-1e30)
        sizes, weights = np.abs(values), 2 + np.cos(np.arange(len(values)))
        logs = np.log(sizes + 1e-9 * sizes.max(initial=1e-290))
        # Every term is positive, so that no sum loses its digits by cancellation.
        columns.append([len(values), weights @ (sizes + values / 2), weights @ (logs + 700)])
    return np.array(columns).T


def hash_data_sets(data_sets: Sequence[Any]) -> Array:
    return hash_rows(fingerprint_data_sets(data_sets).T)


def _find_numbers(thing: Any, depth: int) -> Iterator[Array]:
    if isinstance(thing, str | bytes):
        yield np.array([zlib.crc32(ascii(thing).encode()) / 2**32])
    elif isinstance(thing, int | float):
        yield np.array([thing if abs(thing) < 1e300 else np.nan], dtype=float)
    elif not depth:
        return
    elif isinstance(thing, Mapping) or (hasattr(thing, "columns") and hasattr(thing, "items")):
        for _, value in thing.items():
            yield from _find_numbers(value, depth - 1)
    elif hasattr(thing, "__array__"):
        array = np.asarray(thing).ravel()
        if array.dtype.kind in "biufc":
            yield np.abs(array) if array.dtype.kind == "c" else array.astype(float)
        else:
            yield from _find_numbers(array.tolist(), depth - 1)
    elif isinstance(thing, list | tuple):
        for item in thing:
            yield from _find_numbers(item, depth - 1)
    elif hasattr(thing, "__dict__") and not callable(thing):
        yield from _find_numbers(vars(thing), depth - 1)


@np.errstate(all="ignore")
def are_close(first: Array, second: Array, tolerance: float = 1e-10) -> bool:
    """Tell whether two matrices differ only by a share of the largest value in each row."""
    if first.shape != second.shape:
        return False
    sizes = np.where(np.isfinite(first), np.abs(first), 0).max(axis=1, keepdims=True, initial=0)
    near = np.abs(first - second) <= tolerance * sizes
    return bool((near | (first == second) | (np.isnan(first) & np.isnan(second))).all())
