"""Sub-studies: consecutive stretches of a run, each summarised as a small study of its own.

They give the distribution that a measure has in a study of that size, however heavy its tails.
"""

import numpy as np

from simstudy.arrays import Array

MEASURES = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
MOST = 5000  # the first so many are remembered, which bounds the memory
NONE = np.empty((0, len(MEASURES)))


def entries(outputs: Array, truth: float, size: int, start: int) -> Array:
    """A row of `MEASURES` for each complete one, from macroreplication `start` on.

    The MSE is the sample variance plus the squared bias.
    """
    whole = max(0, min(outputs.shape[1], MOST * size - start)) // size * size
    estimates, variances, lower, upper = outputs[:4, :whole].reshape(4, -1, size)
    variance, bias = estimates.var(axis=1, ddof=1), estimates.mean(axis=1) - truth
    covers = (lower <= truth) & (truth <= upper)
    means = [feature.mean(axis=1) for feature in (variances, (upper - lower) / 2, covers)]
    return np.array([variance + bias**2, variance, bias, *means]).T
