"""The interface of a vectorised estimator, which handles a whole block of data sets at once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, overload

import numpy as np
from scipy.special import stdtrit

from simstudy.common.arrays import Array, average_columns, dot
from simstudy.common.plugins import Plugin
from simstudy.estimators.data import Data


@dataclass(frozen=True)
class Estimate:
    """An estimator's results, with one value per data set. NaN marks a failure on that data set.

    The interval is `estimate` ± t(`df`)·√`variance`, unless `lower` and `upper` are given. It is
    normal if `df` is None, and there is none without a variance or bounds. With `p_value`, power is
    the share of p-values below 1 − level, and a test may give nothing else. An ordinary function
    may return one of plain numbers.

    Example:
        >>> import numpy, simstudy
        >>> result = simstudy.Estimate(numpy.array([0.1, 0.3]), numpy.array([0.01, 0.02]), df=9)
    """

    estimate: Array | None = None
    variance: Array | None = None
    df: float | Array | None = None
    lower: Array | None = field(default=None, kw_only=True)
    upper: Array | None = field(default=None, kw_only=True)
    p_value: Array | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Setting:
    """What is known about a cell before any data are drawn."""

    n: int
    q: int
    level: float
    means: Array | None = None
    """The known means of the q controls."""
    covariance: Array | None = None
    """The known covariance of the q controls."""
    truth: float | None = None
    variance: float | None = None
    """The known variance of the response."""
    null_value: float = 0.0
    all_controls: bool = True
    """Whether the cell uses every control that the model has."""
    theory: Mapping[str, Any] = field(default_factory=dict)
    """The model's `theory_facts`."""


class Estimator(Plugin, ABC):
    """An estimator of many data sets at once. A subclass implements `estimate`.

    Example:
        >>> import numpy, simstudy
        >>> class Median(simstudy.Estimator):
        ...     def estimate(self, data):
        ...         return simstudy.Estimate(numpy.median(data.y, axis=0))
        >>> results = simstudy.run(models="normal_c", estimators={"median": Median()}, m=100)
    """

    estimand: str | None = None
    """What it estimates. It is skipped on a model whose θ is something else. None fits all."""

    columnwise = False
    """Whether it treats each data set alone and draws no random numbers. A packaged estimator that
    does is given several small blocks at once."""

    nan_means = "returned NaN, an infinite value, or a negative variance"
    """The message under which its NaNs are counted in notes.csv."""

    @abstractmethod
    def estimate(self, data: Data) -> Estimate:
        """Estimate θ from each of the data sets."""

    def obstacle(self, setting: Setting) -> str | None:
        """Return why it cannot be computed in this cell, or None if it can."""
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        """Return the measures that theory gives. An infinite `variance` flags a heavy tail."""
        return {}


def sample_mean(values: Array, offset: Array | float = 0.0) -> Estimate:
    """Return the mean of each column plus `offset`, with its usual variance estimate and df."""
    n, mean = len(values), average_columns(values)
    deviations = values - mean
    return Estimate(offset + mean, dot(deviations, deviations) / (n * (n - 1)), n - 1)


@overload
def t_quantile(level: float, df: float | None) -> float: ...
@overload
def t_quantile(level: float, df: Array) -> Array: ...
@overload
def t_quantile(level: float, df: Array | float) -> Array | float: ...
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
