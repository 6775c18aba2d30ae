"""Summarise consecutive parts of a run as small studies of their own, called sub-studies.

They give the distribution that a measure has in a study of that size, however heavy its tails are.
A paper's printed values are judged against that distribution.
"""

import numpy as np

from simstudy.common.arrays import Array, average_columns, dot
from simstudy.common.outputs import Outputs

MEASURES = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
MOST = 5000  # Only the first sub-studies are remembered, which bounds the memory.
NONE = np.empty((0, len(MEASURES)))


def summarise_substudies(outputs: Outputs, truth: float, size: int, start: int) -> Array:
    """Return a row of `MEASURES` for each complete sub-study of `size` macroreplications.

    The outputs begin at macroreplication `start`. The MSE is the sample variance plus the squared
    bias, as Nelson defines it.
    """
    count = max(0, min(len(outputs), MOST * size - start)) // size
    if not count:
        return NONE

    def by_substudy(values: Array) -> Array:
        return values[: count * size].reshape(count, size).T

    estimates, lower, upper = map(by_substudy, (outputs.estimate, outputs.lower, outputs.upper))
    mean = average_columns(estimates)
    deviations, bias = estimates - mean, mean - truth
    variance = dot(deviations, deviations) / (size - 1)
    average_variance = average_columns(by_substudy(outputs.variance))
    halfwidth = average_columns((upper - lower) / 2)
    coverage = average_columns(((lower <= truth) & (truth <= upper)).astype(float))
    return np.array([variance + bias**2, variance, bias, average_variance, halfwidth, coverage]).T
