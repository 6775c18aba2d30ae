"""Means and covariances of per-macroreplication features, which merge exactly across blocks.

Nearly every measure is a smooth function of these means, so the delta method gives its MCSE
with no assumption of normality.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array

# The MCSE of an MSE needs fourth powers, which must neither overflow nor underflow.
_SAFE_SIZES = 1e-50, 1e50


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
_DIMENSIONS = np.array([1, 2, 1, 2, 1, 2, 2, 0, 2, 1, 0, 0, 0, 0])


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


class Moments(NamedTuple):
    origin: Array
    m: Array  # this and the next two have one entry per `Usable`
    mean: Array
    scatter: Array  # sums of centred products
    unit: float = 1.0  # of the features; a power of two, and 1 unless the estimates are extreme


def features(outputs: Array, reference: Array | None, target: Target, unit: float = 1) -> Features:
    """From rows (estimate, variance, lower, upper), and p-values if there is a fifth."""
    estimate, variance, lower, upper = outputs[:4]
    absent, truth = np.full_like(estimate, np.nan), target.truth
    reference = absent if reference is None else reference
    p_value, halfwidth = outputs[4] if len(outputs) > 4 else absent, (upper - lower) / 2
    usable = ~np.isnan([estimate, variance, halfwidth, reference, halfwidth - halfwidth, p_value])
    usable[[Usable.VARIANCE, Usable.REFERENCE]] &= usable[Usable.ESTIMATE]
    # A θ that varies is no part of the estimator's spread.
    own, other = estimate, reference
    if isinstance(truth, np.ndarray):
        own, other = estimate - truth, reference - truth
    first, first_paired = usable[[Usable.ESTIMATE, Usable.REFERENCE]].argmax(axis=1)
    origin = np.nan_to_num([own[first], other[first_paired]])

    values = np.zeros((len(Feature), len(estimate)))
    values[Feature.D], values[Feature.REF_D] = own - origin[0], other - origin[1]
    values[Feature.V], values[Feature.HALFWIDTH] = variance, halfwidth
    if usable[Usable.P_VALUE].any():
        values[Feature.REJECTS] = p_value < round(1 - target.level, 15)
    else:
        values[Feature.REJECTS] = (lower > target.null_value) | (upper < target.null_value)
    if truth is not None:
        values[Feature.E] = estimate - truth
        values[Feature.REF_E2] = np.square((reference - truth) / unit)
        values[Feature.RELATIVE_E] = values[Feature.E] / truth if np.all(truth) else np.nan
        low, high = upper < truth, lower > truth
        values[Feature.LOW], values[Feature.HIGH], values[Feature.COVERS] = low, high, ~(low | high)
    if unit != 1:
        values[_DIMENSIONS == 1] /= unit
        values[Feature.V] = values[Feature.V] / unit / unit
    for plain in (Feature.D, Feature.REF_D, Feature.E):
        np.square(values[plain], out=values[plain + 1])
    return Features(origin, values, usable)


def moments(outputs: Array, reference: Array | None, target: Target) -> Moments:
    unit = _unit(outputs, reference, target)
    origin, values, usable = features(outputs, reference, target, unit)
    m = usable.sum(axis=1).astype(float)
    mean, scatter = np.zeros((len(m), len(values))), np.zeros((len(m), len(values), len(values)))
    for group in np.flatnonzero(m):
        if group and m[group] == m[0] and np.array_equal(usable[group], usable[0]):  # as is usual
            mean[group], scatter[group] = mean[0], scatter[0]
            continue
        rows = values if m[group] == values.shape[1] else values[:, usable[group]]
        mean[group] = rows.mean(axis=1)
        centred = rows - mean[group, :, None]
        scatter[group] = centred @ centred.copy().T  # BLAS's symmetric product is slower
    return Moments(origin, m, mean, scatter, unit)


def _unit(outputs: Array, reference: Array | None, target: Target) -> float:
    smallest, largest = _SAFE_SIZES
    if smallest < abs(outputs[0, 0]) < largest:
        return 1.0
    sized = (outputs[[0, 2, 3]], np.sqrt(outputs[1]), reference, target.truth)
    sizes = np.abs(np.concatenate([np.ravel(part) for part in sized if part is not None]))
    size = float(sizes[np.isfinite(sizes)].max(initial=1e-300))
    return 1.0 if smallest < size < largest else math.ldexp(0.5, math.frexp(size)[1])


def merge(a: Moments, b: Moments) -> Moments:
    """Chan, Golub and LeVeque's pairwise update."""
    unit = max(a.unit, b.unit)
    origin = np.where(a.m[[Usable.ESTIMATE, Usable.REFERENCE]] > 0, a.origin, b.origin)
    a, b = _in_unit(a, unit), _moved(_in_unit(b, unit), origin)
    m = a.m + b.m
    share = b.m / np.maximum(m, 1)
    gap = b.mean - a.mean
    between = (a.m * share)[:, None, None] * gap[:, :, None] * gap[:, None, :]
    mean = a.mean + share[:, None] * gap
    return Moments(origin, m, mean, a.scatter + b.scatter + between, unit)


def _in_unit(old: Moments, unit: float) -> Moments:
    if old.unit == unit:
        return old
    factor = (old.unit / unit) ** _DIMENSIONS
    scatter = old.scatter * np.outer(factor, factor)
    return old._replace(mean=old.mean * factor, scatter=scatter, unit=unit)


def _moved(old: Moments, origin: Array) -> Moments:
    """The same moments about another origin: (d + δ)² = d² + 2δd + δ² is linear in d and d²."""
    present = old.m[[Usable.ESTIMATE, Usable.REFERENCE]] > 0
    delta = np.where(present, (old.origin - origin) / old.unit, 0.0)
    mean, scatter = old.mean.copy(), old.scatter.copy()
    d, d2 = slice(Feature.D, Feature.E, 2), slice(Feature.D2, Feature.E, 2)
    mean[:, d2] += delta * (2 * mean[:, d] + delta)
    mean[:, d] += delta
    scatter[:, d2] += 2 * delta[:, None] * scatter[:, d]
    scatter[:, :, d2] += 2 * delta * scatter[:, :, d]
    return old._replace(origin=origin, mean=mean, scatter=scatter)
