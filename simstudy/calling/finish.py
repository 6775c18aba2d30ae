"""Check an estimator's outputs, mark its failures, and form its intervals.

This works on arrays with one value for each data set, however the outputs were obtained.
"""

from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.notes import FAILURE, NO_VARIANCE, WARNING
from simstudy.common.outputs import Outputs
from simstudy.estimators.base import t_quantile

_NO_DF = "gave no df, so the interval is normal"


class RawOutputs(NamedTuple):
    """Outputs as they were given. A single number stands for all the data sets.

    An output that was not given is NaN, or infinite for `df`. A NaN that *was* given means that the
    estimator failed to compute it, and the last three fields tell the two apart.
    """

    estimate: Array | float
    variance: Array | float
    df: Array | float
    lower: Array | float
    upper: Array | float
    p_value: Array | float
    has_estimate: Array | bool = True
    has_variance: Array | bool = True
    has_bounds: Array | bool = True


class Remark(NamedTuple):
    """A failure or a warning, with a mask of the data sets to which it applies."""

    kind: str
    message: str
    applies: Array


def find_missing(raw: RawOutputs) -> Array:
    """Return a mask of the data sets on which the estimator gave no result."""
    if raw.has_estimate is True:
        return np.asarray(~np.isfinite(raw.estimate))
    gives_nothing_else = np.isnan(raw.p_value) & np.isnan(raw.lower)
    return np.where(raw.has_estimate, ~np.isfinite(raw.estimate), gives_nothing_else)


def find_impossible(raw: RawOutputs) -> dict[str, Array | bool]:
    """Return, by the name of an output, a mask of the data sets on which its value cannot be."""
    return {
        "variance": raw.variance < 0,
        "df": raw.df <= 0,
        "lower": raw.lower > raw.upper,
        "p_value": (raw.p_value < 0) | (raw.p_value > 1),
    }


def form_intervals(raw: RawOutputs, level: float) -> tuple[Array, Array]:
    """Return the bounds that were given, and those of a t interval wherever none were."""
    bounded_count = np.count_nonzero(raw.has_bounds)
    if bounded_count == np.size(raw.has_bounds):
        return np.asarray(raw.lower), np.asarray(raw.upper)
    halfwidth = t_quantile(level, raw.df) * np.sqrt(raw.variance)
    lower, upper = raw.estimate - halfwidth, raw.estimate + halfwidth
    if not bounded_count:
        return lower, upper
    return np.where(raw.has_bounds, raw.lower, lower), np.where(raw.has_bounds, raw.upper, upper)


@np.errstate(all="ignore")
def finish(
    raw: RawOutputs, size: int, level: float, nan_means: str
) -> tuple[Outputs, list[Remark]]:
    """Return the outputs of `size` data sets, which are all NaN on a failure, and what to note."""
    columns = [raw.estimate, raw.variance, *form_intervals(raw, level)]
    if not np.isnan(raw.p_value).all():
        columns.append(raw.p_value)
    table = np.empty((len(columns), size))
    for row, column in enumerate(columns):
        table[row] = column
    remarks = _list_remarks(raw, size, nan_means)
    for remark in remarks:
        if remark.kind == FAILURE:
            table[:, remark.applies] = np.nan
    return Outputs(*table), remarks


def _list_remarks(raw: RawOutputs, size: int, nan_means: str) -> list[Remark]:
    impossible, missing = find_impossible(raw), find_missing(raw)
    is_infinite, variance_is_nan = np.isinf(raw.variance), np.isnan(raw.variance)
    df_is_nan = np.isnan(raw.df)
    masks = missing, is_infinite, variance_is_nan, df_is_nan, *impossible.values()
    if not any(map(np.count_nonzero, masks)):  # This is the usual case, and the rest takes longer.
        return []
    unusable = _unite(size, missing, is_infinite, impossible["variance"], impossible["df"])
    contradictory = _unite(size, impossible["lower"], impossible["p_value"]) & ~unusable
    succeeded = ~(unusable | contradictory)
    remarks = [
        Remark(FAILURE, nan_means, unusable),
        Remark(FAILURE, "returned lower > upper, or a p-value outside [0, 1]", contradictory),
        Remark(WARNING, NO_VARIANCE, succeeded & _unite(size, raw.has_variance & variance_is_nan)),
        Remark(WARNING, _NO_DF, succeeded & _unite(size, df_is_nan & ~variance_is_nan)),
    ]
    return [remark for remark in remarks if remark.applies.any()]


def _unite(size: int, *masks: Array | bool) -> Array:
    """Return the union of masks. One may be a single value, which NumPy would broadcast slowly."""
    united = np.zeros(size, bool)
    for mask in masks:
        if isinstance(mask, np.ndarray) and mask.ndim:
            united |= mask
        elif mask:
            united.fill(True)
    return united
