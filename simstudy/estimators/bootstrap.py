"""The bootstrap of `linear`: θ_L over b resamples of the rows, with two kinds of interval.

A resample only reweights the rows. So its normal equations are one matrix product of the counts
with the rows' cross products, taken in the orthonormal basis of the original fit, where they are
well conditioned. A resample of deficient rank is left out and counted.
"""

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data, note_warning
from simstudy.estimators.regression import ControlVariate, regress

_VALUES_AT_ONCE = 120_000
_FEWEST_AT_ONCE = 8  # resamples, however long the data: they share the cross products
_DEFICIENT = 1e-11


class Bootstrap(ControlVariate):
    """`interval` is "normal" or "percentile". Both use the same resamples."""

    columnwise = False
    nan_means = "fewer than two resamples have full rank, or the data are not finite"

    def __init__(self, resamples: int = 200, interval: str = "normal") -> None:
        self._resamples = checks.integer("resamples", resamples, 2, 100_000)
        self._interval = checks.choice("interval", interval, ("normal", "percentile"))

    def estimate(self, data: Data) -> Estimate:
        mean, variance, lower, upper, usable = data.shared(_summaries, self._resamples)
        if len(short := np.flatnonzero(usable < self._resamples)):
            left_out = int((self._resamples - usable).sum())
            note_warning(data, int(short[0]), "resamples of deficient rank were left out", left_out)
        if self._interval == "normal":
            return Estimate(mean, variance)
        return Estimate(mean, variance, lower=lower, upper=upper)


def _summaries(data: Data, resamples: int) -> Array:
    """Rows: mean, variance, the two percentiles, and the number of usable resamples."""
    fit, rng = regress(data), data.rng()
    at_once = max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // max(data.n, (data.q + 2) ** 2))
    step = max(1, at_once // resamples)
    columns = [np.ones_like(data.y), *(column.unit for column in fit.columns), fit.residuals]
    # The point C = μ at which each resample's regression is read off.
    target = np.array([np.ones(data.size), *(-column.a for column in fit.columns)])
    summaries = np.empty((5, data.size))
    for start in range(0, data.size, step):
        sets = slice(start, start + step)
        rows = np.stack([column[:, sets].T for column in columns], axis=1)
        shifts = [
            _shifts(rows, target[:, sets], _counts(rng, len(rows), count, data.n))
            for count in np.diff([*range(0, resamples, at_once), resamples])
        ]
        summaries[:, sets] = _summarise(np.hstack(shifts), data.level)
    summaries[[0, 2, 3]] += fit.intercept
    return summaries


def _counts(rng: np.random.Generator, sets: int, resamples: int, n: int) -> Array:
    """How often each row is drawn, shape (sets, resamples, n)."""
    picks = rng.integers(n, size=(sets * resamples, n))
    picks += n * np.arange(len(picks))[:, None]
    return np.bincount(picks.ravel(), minlength=picks.size).reshape(sets, resamples, n)


def _shifts(rows: Array, target: Array, counts: Array) -> Array:
    """Each resample's θ_L less the original's: the residuals' regression, read at `target`."""
    p, weights = len(target), counts.astype(float).transpose(0, 2, 1)
    system = np.empty((p, p + 2, *counts.shape[:2]))  # X'WX, then X'We, then the target
    for i in range(p):
        system[i, i : p + 1] = ((rows[:, i:] * rows[:, i, None]) @ weights).transpose(1, 0, 2)
    system[:, -1] = target[:, :, None]
    floors = _DEFICIENT * np.array([system[i, i] for i in range(p)])
    shift = np.where(np.count_nonzero(counts, axis=2) < p, np.nan, 0.0)
    for i in range(p):  # symmetric elimination, on the upper triangle
        pivot = np.where(system[i, i] > floors[i], system[i, i], np.nan)
        for j in range(i + 1, p):
            system[j, j:] -= system[i, j] / pivot * system[i, j:]
        shift += system[i, -1] * system[i, -2] / pivot
    return shift


def _summarise(shifts: Array, level: float) -> Array:
    usable = np.isfinite(shifts).sum(axis=1)
    mean = np.where(usable > 1, np.nansum(shifts, axis=1) / usable, np.nan)
    variance = np.nansum((shifts - mean[:, None]) ** 2, axis=1) / (usable - 1)
    # The small addition keeps 200 × 0.975 from flooring to 194.
    ranks = np.floor(usable[:, None] * np.array([1 - level, 1 + level]) / 2 + 1e-9).astype(int)
    ranks = np.minimum(ranks, usable[:, None] - 1)
    lower, upper = np.take_along_axis(np.sort(shifts, axis=1), ranks, axis=1).T
    return np.array([mean, variance, lower, upper, usable])
