"""The means and covariances of the features, which can be merged across blocks of data sets.

Nearly every measure is a smooth function of these means. The delta method then gives its MCSE from
their covariances, with no assumption of normality.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.outputs import Outputs
from simstudy.measures import features
from simstudy.measures.definitions import MEASURES
from simstudy.measures.features import Feature, Group, Sample, Target

_IN_USE = dict.fromkeys(feature for measure in MEASURES.values() for feature in measure.inputs)
FEATURES = sorted(_IN_USE, key=lambda feature: feature.is_indicator)
COLUMN = {feature: column for column, feature in enumerate(FEATURES)}

PAIRS = sorted(
    {
        pair
        for measure in MEASURES.values()
        if not measure.is_proportion
        for pair in combinations_with_replacement(
            sorted(map(COLUMN.__getitem__, measure.inputs)), 2
        )
    }
)
"""The columns of the features that meet in some measure. Only their products are kept."""
PAIR_COLUMN = {pair: column for column, (i, j) in enumerate(PAIRS) for pair in ((i, j), (j, i))}
_LEFT, _RIGHT = np.array(PAIRS).T
_MULTIPLIED = slice(_RIGHT.max() + 1)

# The MCSE of an MSE needs fourth powers. Numbers outside this range are scaled.
_SMALLEST_SAFE, _LARGEST_SAFE = 1e-50, 1e50
_DIMENSIONS = np.array([feature.dimension for feature in FEATURES])
_OF_REFERENCE = np.array([int(feature.of_reference) for feature in FEATURES])

# Each of these has one entry for the estimator and one for the reference, as `origins` has.
_ORIGIN_GROUPS = [Group.ESTIMATE, Group.REFERENCE]
_DEVIATIONS = [COLUMN[features.DEVIATION], COLUMN[features.REFERENCE_DEVIATION]]
_SQUARES = [COLUMN[features.SQUARED_DEVIATION], COLUMN[features.REFERENCE_SQUARED_DEVIATION]]

# For each pair, the pair that results when a squared deviation is replaced by the deviation.
_ROOT = dict(zip(_SQUARES, _DEVIATIONS, strict=True))
_LEFT_ROOTED = np.array([PAIR_COLUMN[_ROOT.get(i, i), j] for i, j in PAIRS])
_RIGHT_ROOTED = np.array([PAIR_COLUMN[i, _ROOT.get(j, j)] for i, j in PAIRS])
_BOTH_ROOTED = np.array([PAIR_COLUMN[_ROOT.get(i, i), _ROOT.get(j, j)] for i, j in PAIRS])


class Moments(NamedTuple):
    """`counts`, `means` and `products` have a row for each `Group`."""

    origins: Array
    """The points from which the estimator's and the reference's deviations are measured."""
    scales: tuple[float, float]
    """The scales of their features: powers of two, and 1 unless the estimates are extreme."""
    counts: Array
    means: Array
    """The mean of each of `FEATURES`."""
    products: Array
    """The sum of centred products for each of `PAIRS`."""

    def size(self, group: Group) -> int:
        return int(self.counts[group])

    def mean(self, group: Group, feature: Feature) -> float:
        return float(self.means[group, COLUMN[feature]])

    def product(self, group: Group, first: Feature, second: Feature) -> float:
        return float(self.products[group, PAIR_COLUMN[COLUMN[first], COLUMN[second]]])


def compute_moments(outputs: Outputs, target: Target) -> Moments:
    truth = target.truth_for(outputs)
    scale = _choose_scale(
        outputs.estimate, outputs.lower, outputs.upper, truth, variance=outputs.variance
    )
    scales = scale, 1.0 if outputs.reference is None else _choose_scale(outputs.reference, truth)
    sample = Sample(outputs, target, scales)
    values = np.empty((len(FEATURES), len(outputs)))
    for row, feature in enumerate(FEATURES):
        values[row] = feature.compute(sample)

    counts = np.array([np.count_nonzero(mask) for mask in sample.groups], dtype=float)
    means = np.zeros((len(Group), len(FEATURES)))
    products = np.zeros((len(Group), len(PAIRS)))
    incomplete = np.flatnonzero((counts > 0) & (counts < len(outputs)))
    for group in incomplete:
        means[group], products[group] = _centre(values[:, sample.groups[group]])
    # Usually nothing has failed, and one computation serves all groups.
    complete = counts == len(outputs)
    means[complete], products[complete] = _centre(values)
    return Moments(sample.origins, scales, counts, means, products)


def _centre(values: Array) -> tuple[Array, Array]:
    """Centre the values in place, and return their means and their sums of products."""
    means = values.sum(axis=1) / values.shape[1]
    centred = values[_MULTIPLIED]
    centred -= means[_MULTIPLIED, None]
    return means, (centred @ centred.T)[_LEFT, _RIGHT]


def _choose_scale(
    estimate: Array, *others: Array | float | None, variance: Array | None = None
) -> float:
    if _SMALLEST_SAFE < abs(estimate[0]) < _LARGEST_SAFE:
        return 1.0
    parts = [estimate, *others, None if variance is None else np.sqrt(variance)]
    sizes = np.abs(np.concatenate([np.ravel(part) for part in parts if part is not None]))
    # Zeros get the smallest scale, so that they give way to any other when they are merged.
    size = float(sizes[np.isfinite(sizes)].max(initial=1e-300))
    return 1.0 if _SMALLEST_SAFE < size < _LARGEST_SAFE else math.ldexp(0.5, math.frexp(size)[1])


def merge_moments(first: Moments, second: Moments) -> Moments:
    """Combine two sets of macroreplications by the update of Chan, Golub and LeVeque."""
    scales = max(first.scales[0], second.scales[0]), max(first.scales[1], second.scales[1])
    origins = np.where(first.counts[_ORIGIN_GROUPS], first.origins, second.origins)
    first = change_scales(first, scales)
    second = _move_origins(change_scales(second, scales), origins)

    counts = first.counts + second.counts
    weight = (second.counts / np.maximum(counts, 1))[:, None]
    gap = second.means - first.means
    between = first.counts[:, None] * weight * gap.take(_LEFT, axis=1) * gap.take(_RIGHT, axis=1)
    products = first.products + second.products + between
    return Moments(origins, scales, counts, first.means + weight * gap, products)


def change_scales(moments: Moments, scales: tuple[float, float]) -> Moments:
    if moments.scales == scales:
        return moments
    factors = np.divide(moments.scales, scales)[_OF_REFERENCE] ** _DIMENSIONS
    products = moments.products * (factors[_LEFT] * factors[_RIGHT])
    return moments._replace(scales=scales, means=moments.means * factors, products=products)


def _move_origins(moments: Moments, origins: Array) -> Moments:
    """Return the same moments about other origins.

    A deviation d becomes d + δ, and its square becomes d² + 2δd + δ². Both are linear in the old
    d and d², so the new means and products follow from the old ones.
    """
    shift = (moments.origins - origins) / moments.scales
    shift = np.where(moments.counts[_ORIGIN_GROUPS], shift, 0.0)
    means = moments.means.copy()
    means[:, _SQUARES] += shift * (2 * means[:, _DEVIATIONS] + shift)
    means[:, _DEVIATIONS] += shift

    slopes = np.zeros(len(FEATURES))
    slopes[_SQUARES] = 2 * shift
    left, right, old = slopes[_LEFT], slopes[_RIGHT], moments.products
    products = old + left * old.take(_LEFT_ROOTED, axis=1)
    products += right * (old.take(_RIGHT_ROOTED, axis=1) + left * old.take(_BOTH_ROOTED, axis=1))
    return moments._replace(origins=origins, means=means, products=products)
