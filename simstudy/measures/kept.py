"""One measure on the stored replications: along the run, or on resamples of it."""

from collections.abc import Sequence

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import MEASURES, Value, delta
from simstudy.measures.moments import Feature, features


def inputs(
    measure: str,
    values: Array,
    reference: Array | None,
    truth: float | Array | None,
    null_value: float = 0.0,
) -> Array:
    """The features that the measure averages, for the macroreplications that have them."""
    definition = MEASURES[measure]
    with np.errstate(all="ignore"):
        origin, x, usable = features(values, reference, truth, null_value)
    if measure == "mean":
        x[Feature.D] += origin[0]
    return x[list(definition.inputs)][:, usable[definition.needs]]


def running(measure: str, x: Array, counts: Sequence[int]) -> list[Value]:
    """The measure after so many macroreplications."""
    values = []
    with np.errstate(all="ignore"):
        for m in counts:
            mean = x[:, :m].mean(axis=1)
            centred = x[:, :m] - mean[:, None]
            values.append(delta(MEASURES[measure], m, mean, centred @ centred.T))
    return values


def resampled(measure: str, x: Array, indices: Array) -> Array:
    """The measure on the macroreplications with these indices, along the last axis."""
    means = [row[indices].mean(axis=-1) for row in x]
    return np.asarray(MEASURES[measure].formula(indices.shape[-1], *means))
