"""A few numbers that stand for a data set of any type."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.engine.draw import Rows
from simstudy.measures.model_checks import hash_rows

_DEEPEST = 6


def sums(drawn: Rows | list[Any], most: int | None = None) -> Array:
    """For each data set: its size, a weighted sum of its numbers, and one of their logarithms.

    The logarithms show a change to small numbers that stand beside large ones.
    """
    if isinstance(drawn, Rows):
        count = drawn.y[:, :most].shape[1]
        drawn = [(drawn.y[:, at], drawn.controls[:, :, at]) for at in range(count)]
    found = []
    for data_set in drawn[:most]:
        values = np.concatenate([np.empty(0), *_numbers(data_set, _DEEPEST)])
        values = np.nan_to_num(values, nan=0.7, posinf=1e30, neginf=-1e30)
        weights = 2 + np.cos(np.arange(len(values)))
        logs = np.log(np.abs(values) + 1e-9 * np.abs(values).max(initial=1e-290))
        found.append([len(values), weights @ (np.abs(values) + values / 2), weights @ (logs + 700)])
    return np.array(found).T


def hashes(drawn: Rows | list[Any], by_row: bool) -> Array:
    """One for each data set; or, where the rows are independent, for each row."""
    if by_row and isinstance(drawn, Rows):
        rows = np.concatenate([drawn.y[None], drawn.controls]).T
        return hash_rows(rows.reshape(-1, rows.shape[-1]))
    return hash_rows(sums(drawn).T)


def _numbers(thing: Any, depth: int) -> Iterator[Array]:
    if isinstance(thing, str | bytes):
        yield np.array([zlib.crc32(ascii(thing).encode()) / 2**32])
    elif isinstance(thing, int | float):
        yield np.array([thing if abs(thing) < 1e300 else np.nan], dtype=float)
    elif not depth:
        return
    elif isinstance(thing, Mapping) or (hasattr(thing, "columns") and hasattr(thing, "items")):
        for _, value in thing.items():
            yield from _numbers(value, depth - 1)
    elif hasattr(thing, "__array__"):
        array = np.asarray(thing).ravel()
        if array.dtype.kind in "biufc":
            yield np.abs(array) if array.dtype.kind == "c" else array.astype(float)
        else:
            yield from _numbers(array.tolist(), depth - 1)
    elif isinstance(thing, list | tuple):
        for item in thing:
            yield from _numbers(item, depth - 1)
    elif hasattr(thing, "__dict__") and not callable(thing):
        yield from _numbers(vars(thing), depth - 1)
