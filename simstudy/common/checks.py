"""Validate users' input. Each check returns the clean value, or names the key and the cure."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.errors import InputError, suggest

# docs/run-folders.md lists these limits on the size of a study.
MAX_N = 10_000_000
MAX_Q = 500
MAX_M = 10**12
MAX_VALUES_IN_A_DATA_SET = 250_000_000  # That is 2 GB, and a worker holds three times as much.
MAX_CELLS = 10_000
MAX_JOBS = 10_000
MAX_WORKERS = 4096


def _read_number(value: object) -> float | None:
    """Return a finite number, or None. Text counts, because YAML reads '200' and 1e3 as text."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        try:
            value = int(value) if value.strip().isdecimal() else float(value)
        except ValueError:
            return None
    if isinstance(value, bool) or not isinstance(value, Real):
        return None
    if isinstance(value, Integral):
        return int(value)  # A float would round a large seed.
    return float(value) if math.isfinite(value) else None


def integer(key: str, value: object, low: int = 1, high: float = math.inf) -> int:
    read = _read_number(value)
    if read is None or read != int(read) or read < low:
        raise InputError(f"{key}: got {value!r}. Give a whole number, {low} or more.")
    if read > high:
        raise InputError(f"{key}: {int(read):,} is past the limit of {high:,.0f}. Give less.")
    return int(read)


def number(key: str, value: object, above: float = -math.inf, below: float = math.inf) -> float:
    read = _read_number(value)
    if read is None or not above < read < below:
        limits = {" above": above, " below": below}
        bounds = [f"{side} {limit:g}" for side, limit in limits.items() if math.isfinite(limit)]
        raise InputError(f"{key}: got {value!r}. Give a finite number{' and'.join(bounds)}.")
    return float(read)


def positive(key: str, value: object) -> float:
    return number(key, value, above=0)


def non_negative(key: str, value: object) -> float:
    read = number(key, value)
    if read < 0:
        raise InputError(f"{key}: got {value!r}. Give a number, 0 or more.")
    return read


def flag(key: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and value.casefold() in ("true", "false"):
        return value.casefold() == "true"
    raise InputError(f"{key}: got {value!r}. Give true or false.")


def choice(key: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key}: {value!r} is not known. {suggest(value, choices)}")
    return str(value)


def as_list(value: object) -> list[Any]:
    """Return the items of any collection, or a list of one if the value is not a collection."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, set | frozenset):  # Its own order may differ from one run to the next.
        of_numbers = all(isinstance(item, Real) for item in value)
        return sorted(value) if of_numbers else sorted(value, key=str)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | type):
        return list(value)
    return [value]


def one_or_more(key: str, value: object) -> list[Any]:
    values = [] if value is None else as_list(value)
    if not values:
        raise InputError(f"{key}: none is chosen. Give one or a list, as in '{key}=[a,b]'.")
    return values


def _finite_array(key: str, value: object, dimensions: int, wanted: str) -> Array:
    try:
        array = np.array(value, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or not np.isfinite(array).all():
        shown = value.tolist() if isinstance(value, np.ndarray) else value
        raise InputError(f"{key}: got {shown!r:.200}. Give {wanted}.")
    return array


def vector(key: str, value: object, size: int | None = None) -> Array:
    array = _finite_array(key, value, 1, "a list of finite numbers, such as [1, 2]")
    if size is not None and len(array) != size:
        raise InputError(f"{key}: got {len(array)} numbers. Give {size}.")
    return array


def square(key: str, value: object, size: int | None = None) -> Array:
    wanted = "a square matrix of finite numbers, such as [[1, 0], [0, 1]]"
    array = _finite_array(key, value, 2, wanted)
    size = len(array) if size is None else size
    if array.shape != (size, size):
        rows, columns = array.shape
        raise InputError(f"{key}: the matrix is {rows} by {columns}. Give {size} by {size}.")
    return array


def covariance(key: str, value: object, size: int | None = None) -> Array:
    """Return a symmetric positive definite matrix. Its correlations decide, so any units do."""
    matrix = square(key, value, size)
    cure = "Give a symmetric positive definite matrix."
    if (np.diag(matrix) <= 0).any():
        raise InputError(f"{key}: a variance on the diagonal is not positive. {cure}")
    scale = np.sqrt(np.diag(matrix))
    correlation = matrix / np.outer(scale, scale)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-9):
        raise InputError(f"{key}: the matrix is not symmetric. {cure}")
    if np.linalg.eigvalsh(correlation)[0] < 1e-12:
        raise InputError(
            f"{key}: the matrix is not positive definite: its covariances are too large for its "
            f"variances. {cure}"
        )
    return matrix
