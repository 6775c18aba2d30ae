"""Bootstrap `linear`: average θ_L over resamples of the rows, with two kinds of interval.

A resample only reweights the rows. So its normal equations are one matrix product of the rows'
counts with their cross products. They are formed in the orthonormal basis of the original fit,
where they are well conditioned. A resample of deficient rank is left out and counted.
"""

from typing import NamedTuple

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data, note_warning
from simstudy.estimators.regression import ControlVariate, regress

_VALUES_PER_CHUNK = 120_000
_MIN_RESAMPLES_PER_CHUNK = 8  # Even with long data, they should share the cross products.
_RANK_TOLERANCE = 1e-11


class _Summary(NamedTuple):
    """The bootstrap distribution of each data set."""

    mean: Array
    variance: Array
    lower: Array
    upper: Array
    usable_resamples: Array


class Bootstrap(ControlVariate):
    """The `interval` is "normal" or "percentile". Both kinds use the same resamples."""

    columnwise = False
    nan_means = "fewer than two resamples have full rank, or the data are not finite"

    def __init__(self, resamples: int = 200, interval: str = "normal") -> None:
        self._resamples = checks.integer("resamples", resamples, 2, 100_000)
        self._interval = checks.choice("interval", interval, ("normal", "percentile"))

    def estimate(self, data: Data) -> Estimate:
        summary = data.shared(_bootstrap, self._resamples)
        left_out = self._resamples - summary.usable_resamples
        if left_out.any():
            first = int(np.flatnonzero(left_out)[0])
            message = "resamples of deficient rank were left out"
            note_warning(data, first, message, int(left_out.sum()))
        if self._interval == "normal":
            return Estimate(summary.mean, summary.variance)
        return Estimate(summary.mean, summary.variance, lower=summary.lower, upper=summary.upper)


def _bootstrap(data: Data, resamples: int) -> _Summary:
    fit, rng = regress(data), data.rng()
    values_per_resample = max(data.n, (data.q + 2) ** 2)
    resamples_per_chunk = max(_MIN_RESAMPLES_PER_CHUNK, _VALUES_PER_CHUNK // values_per_resample)
    sets_per_chunk = max(1, resamples_per_chunk // resamples)
    columns = [np.ones_like(data.y), *(control.u for control in fit.controls), fit.residuals]
    # Each resample's regression is evaluated at C = μ, which has these coordinates in the basis.
    point = np.array([np.ones(data.size), *(-control.a for control in fit.controls)])

    summaries = []
    for first_set in range(0, data.size, sets_per_chunk):
        sets = slice(first_set, first_set + sets_per_chunk)
        variables = np.stack([column[:, sets].T for column in columns], axis=1)
        shifts = []
        for done in range(0, resamples, resamples_per_chunk):
            chunk_size = min(resamples_per_chunk, resamples - done)
            counts = _draw_counts(rng, len(variables), chunk_size, data.n)
            shifts.append(_solve_shifts(variables, point[:, sets], counts))
        summaries.append(_summarise(np.hstack(shifts), fit.intercept[sets], data.level))
    return _Summary(*(np.concatenate(field) for field in zip(*summaries, strict=True)))


def _draw_counts(rng: np.random.Generator, sets: int, resamples: int, n: int) -> Array:
    """Return how often each row is drawn, shape (sets, resamples, n)."""
    draws = rng.integers(n, size=(sets * resamples, n))
    # Giving each resample a range of numbers of its own lets one call count them all.
    draws += n * np.arange(len(draws))[:, None]
    return np.bincount(draws.ravel(), minlength=draws.size).reshape(sets, resamples, n)


def _solve_shifts(variables: Array, point: Array, counts: Array) -> Array:
    """Return each resample's θ_L minus the original one, shape (sets, resamples).

    `variables`, shape (sets, p + 1, n), holds the p regressors X and then the residuals e. With the
    counts as weights W, the shift is point'(X'WX)⁻¹X'We.
    """
    p = len(point)
    weights = counts.astype(float).transpose(0, 2, 1)
    # The columns of the system are X'WX (only its upper triangle), X'We and the point.
    system = np.empty((p, p + 2, *counts.shape[:2]))
    for i in range(p):
        products = variables[:, i:] * variables[:, i, None]
        system[i, i : p + 1] = (products @ weights).transpose(1, 0, 2)
    system[:, -1] = point[:, :, None]

    smallest_pivots = _RANK_TOLERANCE * np.array([system[i, i] for i in range(p)])
    has_too_few_rows = np.count_nonzero(counts, axis=2) < p
    shifts = np.where(has_too_few_rows, np.nan, 0.0)
    for i in range(p):  # This is Gaussian elimination for a symmetric matrix.
        pivot = np.where(system[i, i] > smallest_pivots[i], system[i, i], np.nan)
        for j in range(i + 1, p):
            system[j, j:] -= system[i, j] / pivot * system[i, j:]
        shifts += system[i, -1] * system[i, -2] / pivot
    return shifts


def _summarise(shifts: Array, intercept: Array, level: float) -> _Summary:
    usable = np.isfinite(shifts).sum(axis=1)
    mean = np.where(usable > 1, np.nansum(shifts, axis=1) / usable, np.nan)
    variance = np.nansum((shifts - mean[:, None]) ** 2, axis=1) / (usable - 1)
    # The small addition keeps 200 × 0.975 from being rounded down to 194.
    ranks = np.floor(usable[:, None] * np.array([1 - level, 1 + level]) / 2 + 1e-9).astype(int)
    ranks = np.minimum(ranks, usable[:, None] - 1)
    lower, upper = np.take_along_axis(np.sort(shifts, axis=1), ranks, axis=1).T
    return _Summary(intercept + mean, variance, intercept + lower, intercept + upper, usable)
