"""Look up the multiplier of a t interval."""

from functools import lru_cache
from typing import overload

import numpy as np
from scipy.special import stdtrit

from simstudy.common.arrays import Array


@overload
def t_quantile(level: float, df: float | None) -> float: ...
@overload
def t_quantile(level: float, df: Array) -> Array: ...
def t_quantile(level: float, df: float | Array | None) -> float | Array:
    """Return the two-sided t quantile, or the normal one where df is None, NaN or infinite."""
    if df is None:
        return _look_up_quantile(level, np.inf)
    if np.ndim(df) == 0:
        return _look_up_quantile(level, np.inf if np.isnan(df) else float(df))
    # The quantile is slow to compute, and most data sets have the same df.
    if np.size(df) and np.all(df == np.ravel(df)[0]):
        return np.full(np.shape(df), _look_up_quantile(level, float(np.ravel(df)[0])))
    distinct, index = np.unique(np.where(np.isnan(df), np.inf, df), return_inverse=True)
    quantiles: Array = stdtrit(distinct, (1 + level) / 2)
    return quantiles[index]


@lru_cache(maxsize=1024)
def _look_up_quantile(level: float, df: float) -> float:
    return float(stdtrit(df, (1 + level) / 2))
