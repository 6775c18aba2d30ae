"""What each macroreplication contributes to the measures."""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array


class Feature(IntEnum):
    # Deviations from one of the estimates themselves, so that no offset costs precision.
    D = 0
    D2 = 1
    REF_D = 2  # REF: the reference estimator, on the same data set
    REF_D2 = 3
    E = 4  # estimate − θ
    E2 = 5
    REF_E2 = 6
    RELATIVE_E = 7
    V = 8
    HALFWIDTH = 9
    COVERS = 10
    LOW = 11
    HIGH = 12
    REJECTS = 13


# The power of the estimate's unit in which each feature is measured.
DIMENSIONS = np.array([1, 2, 1, 2, 1, 2, 2, 0, 2, 1, 0, 0, 0, 0])
_NEED_TRUTH = [
    Feature.E,
    Feature.REF_E2,
    Feature.RELATIVE_E,
    Feature.COVERS,
    Feature.LOW,
    Feature.HIGH,
]


class Usable(IntEnum):
    """What a macroreplication must have to count for a measure."""

    ESTIMATE = 0
    VARIANCE = 1  # and an estimate
    INTERVAL = 2
    REFERENCE = 3  # and an estimate
    BOUNDED = 4  # an interval with finite ends
    P_VALUE = 5


class Target(NamedTuple):
    """What the outputs are judged against."""

    truth: float | Array | None = None  # an array if each macroreplication has its own
    null_value: float = 0.0
    level: float = 0.95


class Features(NamedTuple):
    origin: Array  # what D and REF_D are measured from, shape (2,)
    values: Array  # a row per `Feature`
    usable: Array  # a row per `Usable`


def features(outputs: Array, reference: Array | None, target: Target, unit: float = 1) -> Features:
    """From rows (estimate, variance, lower, upper), and p-values if there is a fifth."""
    estimate, variance, lower, upper = outputs[:4]
    truth, values = target.truth, np.empty((len(Feature), len(estimate)))
    reference = np.full_like(estimate, np.nan) if reference is None else reference
    halfwidth = np.subtract(upper, lower, out=values[Feature.HALFWIDTH])
    halfwidth *= 0.5
    usable = _usable(outputs, reference, halfwidth)
    # A θ that varies is no part of the estimator's spread.
    own, other = estimate, reference
    if isinstance(truth, np.ndarray):
        own, other = estimate - truth, reference - truth
    firsts = own[usable[Usable.ESTIMATE].argmax()], other[usable[Usable.REFERENCE].argmax()]
    origin = np.array([first if math.isfinite(first) else 0.0 for first in firsts])

    np.subtract(own, origin[0], out=values[Feature.D])
    np.subtract(other, origin[1], out=values[Feature.REF_D])
    values[Feature.V] = variance
    if len(outputs) > 4 and usable[Usable.P_VALUE].any():
        values[Feature.REJECTS] = outputs[4] < round(1 - target.level, 15)
    else:
        values[Feature.REJECTS] = (lower > target.null_value) | (upper < target.null_value)
    if truth is None:
        values[_NEED_TRUTH] = 0
    else:
        error = np.subtract(estimate, truth, out=values[Feature.E])
        reference_error = np.subtract(reference, truth, out=values[Feature.REF_E2])
        if unit != 1:
            reference_error /= unit
        reference_error *= reference_error
        np.divide(error, truth if np.all(truth) else np.nan, out=values[Feature.RELATIVE_E])
        low, high = upper < truth, lower > truth
        values[Feature.LOW], values[Feature.HIGH], values[Feature.COVERS] = low, high, ~(low | high)
    if unit != 1:
        values[DIMENSIONS == 1] /= unit
        values[Feature.V] = values[Feature.V] / unit / unit
    for plain in (Feature.D, Feature.REF_D, Feature.E):
        np.square(values[plain], out=values[plain + 1])
    return Features(origin, values, usable)


def _usable(outputs: Array, reference: Array, halfwidth: Array) -> Array:
    present, usable = ~np.isnan(outputs), np.zeros((len(Usable), len(halfwidth)), dtype=bool)
    usable[Usable.ESTIMATE] = present[0]
    usable[Usable.VARIANCE] = present[0] & present[1]
    usable[Usable.INTERVAL] = ~np.isnan(halfwidth)
    usable[Usable.REFERENCE] = present[0] & ~np.isnan(reference)
    usable[Usable.BOUNDED] = np.isfinite(halfwidth)
    if len(outputs) > 4:
        usable[Usable.P_VALUE] = present[4]
    return usable
