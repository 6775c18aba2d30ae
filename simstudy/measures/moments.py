"""Means and covariances of per-macroreplication features, which merge exactly across blocks.

Nearly every measure is a smooth function of these means, so the delta method gives its MCSE
with no assumption of normality.
"""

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


class Usable(IntEnum):
    """What a macroreplication must have, beside its estimate, to count for a measure."""

    ESTIMATE = 0
    VARIANCE = 1
    INTERVAL = 2
    REFERENCE = 3


class Moments(NamedTuple):
    origin: Array  # what D and REF_D are measured from, shape (2,)
    m: Array  # this and the next two have one entry per `Usable`
    mean: Array
    scatter: Array  # sums of centred products


def features(
    values: Array, reference: Array | None, truth: float | Array | None, null_value: float
) -> tuple[Array, Array, Array]:
    """From rows (estimate, variance, lower, upper): the origin, the features, what is usable."""
    b, v, lower, upper = values
    ref = np.full_like(b, np.nan) if reference is None else reference
    usable = ~np.isnan([b, v, upper - lower, ref])
    usable &= usable[0]
    origin = np.nan_to_num([b[usable[0].argmax()], ref[usable[3].argmax()]])
    x = np.zeros((len(Feature), len(b)))
    x[Feature.D], x[Feature.REF_D] = b - origin[0], ref - origin[1]
    x[Feature.V], x[Feature.HALFWIDTH] = v, (upper - lower) / 2
    x[Feature.REJECTS] = (lower > null_value) | (upper < null_value)
    if truth is not None:
        x[Feature.E], x[Feature.REF_E2] = b - truth, np.square(ref - truth)
        x[Feature.RELATIVE_E] = x[Feature.E] / truth if np.all(truth) else np.nan
        low, high = upper < truth, lower > truth
        x[Feature.LOW], x[Feature.HIGH], x[Feature.COVERS] = low, high, ~(low | high)
    np.square(x[0:5:2], out=x[1:6:2])
    return origin, x, usable


def moments(origin: Array, x: Array, usable: Array) -> Moments:
    m = usable.sum(axis=1).astype(float)
    mean, scatter = np.zeros((len(m), len(x))), np.zeros((len(m), len(x), len(x)))
    for group in np.flatnonzero(m):
        if group and m[group] == m[0]:  # the same rows again, as is usual
            mean[group], scatter[group] = mean[0], scatter[0]
            continue
        rows = x if m[group] == x.shape[1] else x[:, usable[group]]
        mean[group] = rows.mean(axis=1)
        centred = rows - mean[group, :, None]
        scatter[group] = centred @ centred.copy().T  # BLAS's symmetric product is slower
    return Moments(origin, m, mean, scatter)


def merge(a: Moments, b: Moments) -> Moments:
    """Chan, Golub and LeVeque's pairwise update."""
    origin = np.where(a.m[[Usable.ESTIMATE, Usable.REFERENCE]] > 0, a.origin, b.origin)
    b = _moved(b, origin)
    m = a.m + b.m
    share = b.m / np.maximum(m, 1)
    gap = b.mean - a.mean
    between = (a.m * share)[:, None, None] * gap[:, :, None] * gap[:, None, :]
    return Moments(origin, m, a.mean + share[:, None] * gap, a.scatter + b.scatter + between)


def _moved(old: Moments, origin: Array) -> Moments:
    """The same moments about another origin: (d + δ)² = d² + 2δd + δ² is linear in d and d²."""
    delta = old.origin - origin
    mean, scatter = old.mean.copy(), old.scatter.copy()
    d, d2 = slice(0, 4, 2), slice(1, 4, 2)
    mean[:, d2] += delta * (2 * mean[:, d] + delta)
    mean[:, d] += delta
    scatter[:, d2] += 2 * delta[:, None] * scatter[:, d]
    scatter[:, :, d2] += 2 * delta * scatter[:, :, d]
    return Moments(origin, old.m, mean, scatter)
