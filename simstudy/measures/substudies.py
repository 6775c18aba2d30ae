"""Pseudo-studies: consecutive runs of 100 macroreplications, summarised as Nelson did his."""

import numpy as np

from simstudy.arrays import Array

SIZE = 100
MOST = 5000  # the first so many are remembered, which bounds the memory


def entries(values: Array, truth: float) -> Array:
    """One row per complete pseudo-study, in the order of `names.TABLE2`."""
    whole = values.shape[1] // SIZE * SIZE
    b, v, lower, upper = values[:, :whole].reshape(4, -1, SIZE)
    variance, bias = b.var(axis=1, ddof=1), b.mean(axis=1) - truth
    covers = (lower <= truth) & (truth <= upper)
    means = [x.mean(axis=1) for x in (v, (upper - lower) / 2, covers)]
    return np.array([variance + bias**2, variance, bias, *means]).T
