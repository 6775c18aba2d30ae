"""The multiplier of a t interval."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import stdtrit


def t_quantile(level: float, df: Any) -> Any:
    """Two-sided, looked up once for each distinct df. Normal where df is None, NaN or infinite."""
    if np.ndim(df) == 0:
        return _t_quantile(level, np.inf if df is None or np.isnan(df) else float(df))
    distinct, index = np.unique(np.where(np.isnan(df), np.inf, df), return_inverse=True)
    return stdtrit(distinct, (1 + level) / 2)[index]


@lru_cache(maxsize=1024)
def _t_quantile(level: float, df: float) -> float:
    return float(stdtrit(df, (1 + level) / 2))
