"""Sub-studies: consecutive stretches of a run, each summarised as a small study of its own.

They give the distribution that a measure has in a study of that size, however heavy its tails.
"""

import numpy as np

from simstudy.arrays import Array, column_means, dot

MEASURES = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
MOST = 5000  # the first so many are remembered, which bounds the memory
NONE = np.empty((0, len(MEASURES)))


def entries(outputs: Array, truth: float, size: int, start: int) -> Array:
    """A row of `MEASURES` for each complete one, from macroreplication `start` on.

    The MSE is the sample variance plus the squared bias.
    """
    whole = max(0, min(outputs.shape[1], MOST * size - start)) // size * size
    if not whole:
        return NONE
    estimates, variances, lower, upper = (row.reshape(-1, size).T for row in outputs[:4, :whole])
    mean = column_means(estimates)
    deviations, bias = estimates - mean, mean - truth
    variance = dot(deviations, deviations) / (size - 1)
    covers = (lower <= truth) & (truth <= upper)
    means = map(column_means, (variances, (upper - lower) / 2, covers.astype(float)))
    return np.array([variance + bias**2, variance, bias, *means]).T
