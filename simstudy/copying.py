"""Copies of users' data sets, so that what one estimator does to its own reaches no other."""

import copy
from typing import Any

import numpy as np

_IMMUTABLE = (int, float, str, bytes, np.generic, type(None))


def copied(data: Any) -> Any:
    """As `copy.deepcopy`, but quick for arrays and plain containers of them."""
    kind = type(data)
    if kind is np.ndarray and not data.dtype.hasobject:
        return data.copy(order="K")
    if isinstance(data, _IMMUTABLE):
        return data
    if kind is tuple or kind is list:
        return kind(map(copied, data))
    if kind is dict:
        return {key: copied(value) for key, value in data.items()}
    return copy.deepcopy(data)
