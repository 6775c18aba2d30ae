"""Compute `median_bias` and `median_se`.

A median cannot be accumulated as a run goes, so these measures are computed from the kept
replications, and only when they are asked for. Their MCSEs come from the bootstrap.
"""

import math

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import Value
from simstudy.measures.resampling import bootstrapped


def median(measure: str, outputs: Array, truth: float | Array | None) -> Value | None:
    """Return `median_bias` or `median_se`, or None if the measure does not apply."""
    estimates, variances = outputs[0], outputs[1]
    if measure == "median_se":
        values = np.sqrt(variances)
    elif truth is not None:
        values = estimates - truth
    else:
        return None
    if len(estimates) == 0:
        return Value(math.nan, math.nan, 0)
    usable = values[~np.isnan(values) & ~np.isnan(estimates)]
    if len(usable) == 0:
        return None
    value, mcse = bootstrapped(lambda indices: np.median(usable[indices], axis=-1), len(usable))
    return Value(value, mcse, m=len(usable))
