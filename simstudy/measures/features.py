"""Features: the numbers that each macroreplication contributes to the measures.

A feature is a function of one data set's outputs, such as the squared error, or whether the
interval covers the truth. A measure is a formula of the means of a few features.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.outputs import Outputs


class Target(NamedTuple):
    """What outputs are judged against. Outputs that carry their own truth ignore this one."""

    truth: float | None = None
    null_value: float = 0.0
    level: float = 0.95

    def truth_for(self, outputs: Outputs) -> float | Array | None:
        return self.truth if outputs.truth is None else outputs.truth


class Group(IntEnum):
    """The macroreplications that have the outputs which a measure needs."""

    ESTIMATE = 0
    VARIANCE = 1  # They have a variance and an estimate.
    INTERVAL = 2
    REFERENCE = 3  # They have an estimate from both this estimator and the reference.
    BOUNDED = 4  # They have an interval with two finite ends.
    P_VALUE = 5


class Sample:
    """The quantities of which features are made, with one value for each data set.

    Those of this estimator are divided by `scales[0]`, and the reference's by `scales[1]`.
    """

    def __init__(
        self, outputs: Outputs, target: Target, scales: tuple[float, float] = (1, 1)
    ) -> None:
        self.outputs = outputs
        self.target = target
        truth = target.truth_for(outputs)
        self.truth = math.nan if truth is None else truth
        self.scale, reference_scale = scales
        reference = outputs.column("reference")
        halfwidth = outputs.upper - outputs.lower
        halfwidth *= 0.5
        self.groups = _find_groups(outputs, reference, halfwidth)
        """For each `Group`, a mask of the data sets that belong to it."""

        error, reference_error = outputs.estimate - self.truth, reference - self.truth
        # A truth that varies between data sets is no part of an estimator's spread.
        own = outputs.estimate if outputs.truth is None else error
        other = reference if outputs.truth is None else reference_error
        self.origins = np.array(
            [_first(own, self.groups[Group.ESTIMATE]), _first(other, self.groups[Group.REFERENCE])]
        )
        """Deviations are taken from one of the estimates, so a large mean costs no precision."""

        self.deviation = _divide(own - self.origins[0], self.scale)
        self.error = _divide(error, self.scale)
        self.halfwidth = _divide(halfwidth, self.scale)
        self.variance = _divide(_divide(outputs.variance, self.scale), self.scale)
        self.reference_deviation = _divide(other - self.origins[1], reference_scale)
        self.reference_error = _divide(reference_error, reference_scale)


def _find_groups(outputs: Outputs, reference: Array, halfwidth: Array) -> Array:
    groups = np.zeros((len(Group), len(outputs)), dtype=bool)
    groups[Group.ESTIMATE] = has_estimate = ~np.isnan(outputs.estimate)
    groups[Group.VARIANCE] = has_estimate & ~np.isnan(outputs.variance)
    groups[Group.INTERVAL] = ~np.isnan(halfwidth)
    groups[Group.REFERENCE] = has_estimate & ~np.isnan(reference)
    groups[Group.BOUNDED] = np.isfinite(halfwidth)
    if outputs.p_value is not None:
        groups[Group.P_VALUE] = ~np.isnan(outputs.p_value)
    return groups


def _first(values: Array, usable: Array) -> float:
    first = float(values[usable.argmax()])
    return first if math.isfinite(first) else 0.0


def _divide(values: Array, scale: float) -> Array:
    return values if scale == 1 else values / scale


class Feature(NamedTuple):
    name: str
    """The name under which checkpoints store it, which must never change."""
    compute: Callable[[Sample], Array]
    dimension: int = 0
    """The power of the estimate's unit in which it is measured."""
    tail: str | None = None
    """The name, in `tails.find_heavy`, of the tail that must be light for it to have an MCSE."""
    needs_truth: bool = False
    of_reference: bool = False
    is_indicator: bool = False
    """Whether it is always 0 or 1, so that its mean gives its variance."""


def _relative_error(sample: Sample) -> Array:
    divisor = sample.truth if np.all(sample.truth) else math.nan
    return _divide(sample.error, 1 / sample.scale) / divisor


def _misses_low(sample: Sample) -> Array:
    return sample.outputs.upper < sample.truth


def _misses_high(sample: Sample) -> Array:
    return sample.outputs.lower > sample.truth


def _covers(sample: Sample) -> Array:
    return ~(_misses_low(sample) | _misses_high(sample))


def _rejects(sample: Sample) -> Array:
    """Test by the p-values if there are any, and otherwise by the intervals."""
    outputs, target = sample.outputs, sample.target
    if outputs.p_value is not None and sample.groups[Group.P_VALUE].any():
        return outputs.p_value < round(1 - target.level, 15)
    return (outputs.lower > target.null_value) | (outputs.upper < target.null_value)


DEVIATION = Feature("deviation", lambda sample: sample.deviation, dimension=1, tail="deviation")
SQUARED_DEVIATION = Feature(
    "squared_deviation", lambda sample: sample.deviation**2, dimension=2, tail="squared_deviation"
)
ERROR = Feature(
    "error", lambda sample: sample.error, dimension=1, tail="deviation", needs_truth=True
)
SQUARED_ERROR = Feature(
    "squared_error",
    lambda sample: sample.error**2,
    dimension=2,
    tail="squared_error",
    needs_truth=True,
)
RELATIVE_ERROR = Feature("relative_error", _relative_error, tail="deviation", needs_truth=True)
VARIANCE = Feature("variance", lambda sample: sample.variance, dimension=2, tail="variance")
HALFWIDTH = Feature("halfwidth", lambda sample: sample.halfwidth, dimension=1, tail="halfwidth")
REFERENCE_DEVIATION = Feature(
    "reference_deviation", lambda sample: sample.reference_deviation, dimension=1, of_reference=True
)
REFERENCE_SQUARED_DEVIATION = Feature(
    "reference_squared_deviation",
    lambda sample: sample.reference_deviation**2,
    dimension=2,
    tail="reference_squared_deviation",
    of_reference=True,
)
REFERENCE_SQUARED_ERROR = Feature(
    "reference_squared_error",
    lambda sample: sample.reference_error**2,
    dimension=2,
    tail="reference_squared_error",
    needs_truth=True,
    of_reference=True,
)
COVERS = Feature("covers", _covers, needs_truth=True, is_indicator=True)
MISSES_LOW = Feature("misses_low", _misses_low, needs_truth=True, is_indicator=True)
MISSES_HIGH = Feature("misses_high", _misses_high, needs_truth=True, is_indicator=True)
REJECTS = Feature("rejects", _rejects, is_indicator=True)
