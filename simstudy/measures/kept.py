"""One measure on the stored replications: along the run, or on resamples of it."""

from collections.abc import Sequence

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.definitions import MEASURES, Value, delta, rows_for
from simstudy.measures.features import Feature, Target, Usable, features


def inputs(measure: str, outputs: Array, reference: Array | None, target: Target) -> Array:
    """The features that the measure averages, for the macroreplications that have them."""
    definition = MEASURES[measure]
    if not outputs.shape[1]:
        return np.empty((len(definition.inputs), 0))
    with np.errstate(all="ignore"):
        origin, values, usable = features(outputs, reference, target)
    if measure == "mean":
        values[Feature.D] += origin[0]
    counted = usable[rows_for(definition, usable[Usable.P_VALUE].any())]
    return values[list(definition.inputs)][:, counted]


def running(measure: str, x: Array, counts: Sequence[int]) -> list[Value]:
    """The measure after so many macroreplications."""
    values = []
    with np.errstate(all="ignore"):
        for m in counts:
            mean = x[:, :m].mean(axis=1)
            centred = x[:, :m] - mean[:, None]
            values.append(
                delta(MEASURES[measure], m, mean.tolist(), (centred @ centred.T).tolist())
            )
    return values


def resampled(measure: str, x: Array, indices: Array) -> Array:
    """The measure on the macroreplications with these indices, along the last axis."""
    means = [row[indices].mean(axis=-1) for row in x]
    return np.asarray(MEASURES[measure].formula(indices.shape[-1], *means))
