"""Compute each measure from a record's moments, and its MCSE by the delta method."""

import math
from collections.abc import Sequence

import numpy as np

from simstudy.measures import features, tails
from simstudy.measures.definitions import MEASURES, Measure, Value
from simstudy.measures.features import Group
from simstudy.measures.moments import Moments, change_units
from simstudy.measures.record import Record
from simstudy.measures.rounding import remove_rounding

_UNDERFLOW = 1e-290
_CANCELLATION = 1e-13
_HEAVY_WITHOUT_VARIANCE = {"deviation", "squared_deviation", "squared_error"}


def evaluate(
    record: Record, truth_known: bool, *, infinite_variance: bool = False, magnitude: float = 0.0
) -> dict[str, Value]:
    """Return the value of every measure in `MEASURES`.

    Parameters:
        record: The macroreplications of one estimator in one cell.
        truth_known: Whether they were judged against a true value.
        infinite_variance: Whether theory says so, in which case the tail is flagged at any m.
        magnitude: The size of the data or of a varying truth, against which rounding is judged.
    """
    with np.errstate(all="ignore"):
        moments = remove_rounding(record.moments(), truth_known, magnitude)
        seen_heavy = _find_heavy_tails(record.extremes, moments, truth_known)
        unit = moments.units[0]
        moments = change_units(moments, (unit, unit))
        values = {name: _evaluate_measure(measure, moments) for name, measure in MEASURES.items()}
    mean = values["mean"]
    values["mean"] = mean._replace(value=float(moments.origins[0]) + mean.value)

    known_heavy = _HEAVY_WITHOUT_VARIANCE if infinite_variance else set()
    for name, measure in MEASURES.items():
        # The extremes of a constant are only rounding. A ratio is constant if both sides are alike.
        varies = values[name].mcse != 0 or measure.group is Group.REFERENCE
        heavy = known_heavy | seen_heavy if varies else known_heavy
        if any(feature.tail in heavy for feature in measure.inputs):
            values[name] = values[name]._replace(heavy_tail=True)
    return values


def _find_heavy_tails(extremes: tails.Extremes, moments: Moments, truth_known: bool) -> set[str]:
    unit, reference_unit = moments.units
    mean = moments.origins[0] + unit * moments.mean(Group.ESTIMATE, features.DEVIATION)
    deviation = moments.mean(Group.REFERENCE, features.REFERENCE_DEVIATION)
    reference_mean = moments.origins[1] + reference_unit * deviation
    truth = mean - unit * moments.mean(Group.ESTIMATE, features.ERROR) if truth_known else 0.0
    return tails.find_heavy(extremes, moments.counts, mean - truth, reference_mean - truth)


def _evaluate_measure(measure: Measure, moments: Moments) -> Value:
    group = measure.choose_group(has_p_values=moments.size(Group.P_VALUE) > 0)
    means = [moments.mean(group, feature) for feature in measure.inputs]
    varying = () if measure.is_proportion else measure.inputs
    products = [[moments.product(group, first, second) for second in varying] for first in varying]
    value = apply_delta_method(measure, moments.size(group), means, products)
    unit = moments.units[0]
    if unit == 1:
        return value
    return value._replace(
        value=_in_users_units(value.value, unit, measure.dimension),
        mcse=_in_users_units(value.mcse, unit, measure.dimension),
    )


def _in_users_units(number: float, unit: float, dimension: int) -> float:
    """Return number × unit^dimension, or NaN if a double cannot hold it."""
    scaled = math.prod([unit] * dimension, start=number)
    return scaled if number == 0 or 0 < abs(scaled) < math.inf else math.nan


def apply_delta_method(
    measure: Measure, m: int, means: Sequence[float], products: Sequence[Sequence[float]]
) -> Value:
    """Return a measure and its MCSE from the means and the centred products of its inputs."""
    if not m or math.isnan(means[0]):
        return Value(math.nan, math.nan, m)
    if measure.is_proportion:
        return estimate_proportion(round(means[0] * m), m)
    try:
        value = float(measure.formula(m, *means))
    except ZeroDivisionError:
        value = math.nan
    if not math.isfinite(value):
        return Value(math.nan, math.nan, m)
    return Value(value, _compute_mcse(measure, m, means, products) if m > 1 else math.nan, m)


def _compute_mcse(
    measure: Measure, m: int, means: Sequence[float], products: Sequence[Sequence[float]]
) -> float:
    divisor = m * (m - 1.0)  # It turns a sum of products into a covariance of two means.
    gradient = {}
    for i, mean in enumerate(means):
        variance = products[i][i] / divisor
        underflowed = variance < _UNDERFLOW and mean != 0 and mean * mean < _UNDERFLOW
        if underflowed or not math.isfinite(variance):
            return math.nan
        if variance > 0:
            # A complex step gives the derivative to rounding error, so no formula needs its own.
            step = 1e-20 * math.sqrt(variance)
            moved = [*means[:i], complex(mean, step), *means[i + 1 :]]
            gradient[i] = float(measure.formula(m, *moved).imag) / step
    terms = {
        (i, j): products[i][j] / divisor * (gradient[i] * gradient[j])
        for i in gradient
        for j in gradient
    }
    total = sum(terms.values())
    if not math.isfinite(total):
        return math.nan
    # The terms cancel when an estimator is its own reference.
    cancels = total <= _CANCELLATION * sum(terms[i, i] for i in gradient)
    return 0.0 if cancels else math.sqrt(total)


def estimate_proportion(hits: int, m: int) -> Value:
    if not m:
        return Value(math.nan, math.nan, 0)
    share = hits / m
    return Value(share, math.sqrt(share * (1 - share) / m) if m > 1 else math.nan, m)
