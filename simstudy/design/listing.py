"""Keys that take one value or several."""

from typing import Any

import numpy as np

from simstudy.errors import InputError


def listed(key: str, value: Any) -> list[Any]:
    several = isinstance(value, list | tuple | range) or (
        hasattr(value, "tolist") and np.ndim(value)
    )
    values = list(value.tolist() if hasattr(value, "tolist") else value) if several else [value]
    if not values or value is None:
        raise InputError(f"{key}: none is chosen. Give one or a list, as in '{key}=[a,b]'.")
    return values
