"""The measures that are computed from the kept replications when they are named."""

import math

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import Value
from simstudy.measures.resampling import bootstrapped


def median(measure: str, outputs: Array, truth: float | Array | None) -> Value | None:
    """`median_bias` or `median_se`. None if it does not apply."""
    if measure == "median_bias" and truth is None:
        return None
    values = outputs[0] - truth if measure == "median_bias" else np.sqrt(outputs[1])
    values = values[~np.isnan(values + outputs[0])]
    if not len(values):
        return None if outputs.shape[1] else Value(math.nan, math.nan, 0)
    found = bootstrapped(lambda indices: np.median(values[indices], axis=-1), len(values))
    return Value(*found, m=len(values))
