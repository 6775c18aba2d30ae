"""Means and covariances of per-macroreplication features, which merge exactly across blocks.

Nearly every measure is a smooth function of these means, so the delta method gives its MCSE
with no assumption of normality.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.features import DIMENSIONS, Feature, Target, Usable, features

# The MCSE of an MSE needs fourth powers, which must neither overflow nor underflow.
_SAFE_SIZES = 1e-50, 1e50

# The features that meet in some measure. Only their products are kept, and none of a share, whose
# mean gives its variance. Checkpoints hold the products in this order.
_MEETING = (
    (Feature.D, Feature.D2, Feature.REF_D, Feature.REF_D2),
    (Feature.D, Feature.D2, Feature.V),
    (Feature.E2, Feature.REF_E2),
    (Feature.E,),
    (Feature.RELATIVE_E,),
    (Feature.HALFWIDTH,),
)
PAIRS = sorted({pair for own in _MEETING for pair in combinations_with_replacement(own, 2)})
LEFT, RIGHT = np.array(PAIRS).T
POSITION = {pair: at for at, (i, j) in enumerate(PAIRS) for pair in ((i, j), (j, i))}

# A new origin adds a multiple of D to D2, and of REF_D to REF_D2. These find each pair with its
# left, its right or both of its squares replaced so.
_ROOT = {Feature.D2: Feature.D, Feature.REF_D2: Feature.REF_D}
_LEFT_ROOT = np.array([POSITION[_ROOT.get(i, i), j] for i, j in PAIRS])
_RIGHT_ROOT = np.array([POSITION[i, _ROOT.get(j, j)] for i, j in PAIRS])
_BOTH_ROOTS = np.array([POSITION[_ROOT.get(i, i), _ROOT.get(j, j)] for i, j in PAIRS])
_ROOTS, _SQUARES = slice(Feature.D, Feature.E, 2), slice(Feature.D2, Feature.E, 2)
_WITH_ORIGIN = slice(Usable.ESTIMATE, Usable.REFERENCE + 1, Usable.REFERENCE)


class Moments(NamedTuple):
    origin: Array
    m: Array  # this and the next two have one entry per `Usable`
    mean: Array  # of each `Feature`
    scatter: Array  # sums of centred products, for each of `PAIRS`
    unit: float = 1.0  # of the features; a power of two, and 1 unless the estimates are extreme


def moments(outputs: Array, reference: Array | None, target: Target) -> Moments:
    unit = _unit(outputs, reference, target)
    origin, values, usable = features(outputs, reference, target, unit)
    m = np.array([np.count_nonzero(row) for row in usable], dtype=float)
    mean, scatter = np.zeros((len(m), len(Feature))), np.zeros((len(m), len(PAIRS)))
    alike: dict[bytes, list[int]] = {}  # usually all groups have the same macroreplications
    for group in np.argsort(m, kind="stable").tolist():
        if m[group]:
            alike.setdefault(usable[group].tobytes(), []).append(group)
    for groups in alike.values():  # the complete ones last, since they change the values
        own = values if m[groups[0]] == values.shape[1] else values[:, usable[groups[0]]]
        mean[groups], scatter[groups] = _centre(own)
    return Moments(origin, m, mean, scatter, unit)


def _centre(values: Array) -> tuple[Array, Array]:
    """The means and the sums of products. The values are centred in place."""
    mean, quantities = values.sum(axis=1) / values.shape[1], values[: Feature.COVERS]
    quantities -= mean[: Feature.COVERS, None]
    return mean, (quantities @ quantities.T)[LEFT, RIGHT]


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
    origin = np.where(a.m[_WITH_ORIGIN], a.origin, b.origin)
    a, b = _in_unit(a, unit), _moved(_in_unit(b, unit), origin)
    m = a.m + b.m
    share = (b.m / np.maximum(m, 1))[:, None]
    gap = b.mean - a.mean
    between = a.m[:, None] * share * gap.take(LEFT, axis=1) * gap.take(RIGHT, axis=1)
    return Moments(origin, m, a.mean + share * gap, a.scatter + b.scatter + between, unit)


def _in_unit(old: Moments, unit: float) -> Moments:
    if old.unit == unit:
        return old
    factor = (old.unit / unit) ** DIMENSIONS
    scatter = old.scatter * (factor[LEFT] * factor[RIGHT])
    return old._replace(mean=old.mean * factor, scatter=scatter, unit=unit)


def _moved(old: Moments, origin: Array) -> Moments:
    """The same moments about another origin: (d + δ)² = d² + 2δd + δ² is linear in d and d²."""
    delta = np.where(old.m[_WITH_ORIGIN], (old.origin - origin) / old.unit, 0.0)
    mean, slope, products = old.mean.copy(), np.zeros(len(Feature)), old.scatter.take
    mean[:, _SQUARES] += delta * (2 * mean[:, _ROOTS] + delta)
    mean[:, _ROOTS] += delta
    slope[_SQUARES] = 2 * delta
    left, right = slope[LEFT], slope[RIGHT]
    scatter = old.scatter + left * products(_LEFT_ROOT, axis=1)
    scatter += right * (products(_RIGHT_ROOT, axis=1) + left * products(_BOTH_ROOTS, axis=1))
    return Moments(origin, old.m, mean, scatter, old.unit)
