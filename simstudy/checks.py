"""Validation at the door. Each check returns the clean value or names the key and the cure."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.errors import InputError, suggest


def _is_number(value: Any) -> bool:
    real = isinstance(value, Real) and not isinstance(value, bool)
    return real and bool(abs(value) < math.inf)


def integer(key: str, value: Any, low: int = 1, high: float = math.inf) -> int:
    whole = _is_number(value) and (isinstance(value, Integral) or float(value).is_integer())
    if not whole or value < low:
        raise InputError(f"{key}: got {value!r}. Give a whole number, {low} or more.")
    if value > high:
        raise InputError(f"{key}: {int(value):,} is past the limit of {high:,.0f}. Give less.")
    return int(value)


def number(key: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if not (_is_number(value) and above < value < below):
        bounds = [f" above {above:g}"] * (above > -math.inf)
        bounds += [f" below {below:g}"] * (below < math.inf)
        raise InputError(f"{key}: got {value!r}. Give a finite number{' and'.join(bounds)}.")
    return float(value)


def positive(key: str, value: Any) -> float:
    return number(key, value, above=0)


def non_negative(key: str, value: Any) -> float:
    if number(key, value) < 0:
        raise InputError(f"{key}: got {value!r}. Give a number, 0 or more.")
    return float(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key}: got {value!r}. Give true or false.")
    return value


def choice(key: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key}: {value!r} is not known. {suggest(value, choices)}")
    return value


def _array(key: str, value: Any, dimensions: int, wanted: str) -> Array:
    try:
        array = np.array(value, dtype=float, ndmin=dimensions)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or not np.isfinite(array).all():
        shown = value.tolist() if isinstance(value, np.ndarray) else value
        raise InputError(f"{key}: got {shown!r:.200}. Give {wanted}.")
    return array


def vector(key: str, value: Any, size: int | None = None) -> Array:
    array = _array(key, value, 1, "a list of finite numbers, such as [1, 2]")
    if size is not None and len(array) != size:
        raise InputError(f"{key}: got {len(array)} numbers. Give {size}.")
    return array


def square(key: str, value: Any, size: int | None = None) -> Array:
    array = _array(key, value, 2, "a square matrix of finite numbers, such as [[1, 0], [0, 1]]")
    size = len(array) if size is None else size
    if array.shape != (size, size):
        rows, columns = array.shape
        raise InputError(f"{key}: the matrix is {rows} by {columns}. Give {size} by {size}.")
    return array


def covariance(key: str, value: Any, size: int | None = None) -> Array:
    """A symmetric positive definite matrix, judged by its correlations, so in any units."""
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
