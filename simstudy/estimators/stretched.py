"""A t interval that is stretched, on one side only, towards where skewness and bias point."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data
from simstudy.estimators.intervals import t_quantile
from simstudy.estimators.shrinkage import Posterior, inner, row_means


class Parts(NamedTuple):
    """One value of each for every data set."""

    estimate: Array
    variance: Array
    bias: Array  # what the estimate would gain by correcting each row with the others' slopes
    skewness: Array  # γ = Σy³/(Σy²)^(3/2)


def skewness(centred: Array) -> Array:
    squares = inner(centred, centred)
    return np.where(
        squares > 0, inner(centred * centred, centred / squares[:, None]) / np.sqrt(squares), 0.0
    )


def parts_of(fit: Posterior, mean: Array, centred: Array, finite: Array) -> Parts:
    """The variance is halfway between the HC3 sandwich and the posterior's."""
    influence = fit.w * fit.d
    return Parts(
        np.where(finite, mean + fit.shift, np.nan),
        (inner(influence, influence) + fit.variance) / 2,
        row_means(fit.d) - row_means(influence),
        skewness(centred),
    )


def joined(parts: list[Parts]) -> Parts:
    return Parts(*map(np.concatenate, zip(*parts, strict=True)))


def stretched(parts: Parts, data: Data) -> Estimate:
    """The skewness term is Johnson's."""
    t, error = t_quantile(data.level, data.n - 1), np.sqrt(parts.variance)
    stretch = parts.bias + parts.skewness * error * (2 * t**2 + 1) / 6
    return Estimate(
        parts.estimate,
        parts.variance,
        lower=parts.estimate - t * error + np.minimum(stretch, 0),
        upper=parts.estimate + t * error + np.maximum(stretch, 0),
    )
