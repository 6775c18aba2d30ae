"""Remove the traces of floating-point rounding from an estimator's moments.

The spread of a constant, and the error of an estimator that is exact, come out near 10⁻¹⁶ of the
numbers involved. Taken at face value they give a tiny MCSE, a significant bias, and a coverage that
is pure chance. They are set to 0 here, before any measure is computed.
"""

import numpy as np

from simstudy.measures import features
from simstudy.measures.features import Feature, Group
from simstudy.measures.moments import COLUMN, FEATURES, PAIR_COLUMN, Moments

_RESOLUTION = 32 * np.finfo(float).eps  # An exact fit's errors are about 2 eps.
_UNDERFLOW = 1e-290
_OF_THE_ESTIMATE = [
    feature
    for feature in FEATURES
    if feature.tail in ("deviation", "squared_deviation", "squared_error")
]


def remove_rounding(moments: Moments, truth_known: bool, magnitude: float) -> Moments:
    """Return the moments without rounding, which is judged against the size of the estimates.

    `magnitude` is the size of the numbers that they were computed from, where that may be larger.
    It must not come from another estimator, whose divergence would make this one look exact.
    """
    clean = moments._replace(means=moments.means.copy(), products=moments.products.copy())
    unit = moments.units[0]
    centre = moments.origins[0] / unit + moments.mean(Group.ESTIMATE, features.DEVIATION)
    noise = _RESOLUTION * np.nanmax([magnitude / unit, abs(centre)])
    constant = _spread(moments, Group.ESTIMATE, features.DEVIATION) <= noise
    unbiased = truth_known and abs(moments.mean(Group.ESTIMATE, features.ERROR)) <= noise
    halfwidth = moments.mean(Group.BOUNDED, features.HALFWIDTH)
    variance = moments.mean(Group.VARIANCE, features.VARIANCE)

    if constant:
        _remove_spread(clean, *_OF_THE_ESTIMATE)
        _means(clean, features.SQUARED_DEVIATION)[:] = _means(clean, features.DEVIATION) ** 2
    if unbiased:
        # Multiplying keeps the relative error undefined where the truth is 0.
        _means(clean, features.ERROR)[:] *= 0
        _means(clean, features.RELATIVE_ERROR)[:] *= 0
    if constant and unbiased:
        _means(clean, features.SQUARED_ERROR)[:] *= 0

    if _spread(moments, Group.BOUNDED, features.HALFWIDTH) <= noise + _RESOLUTION * halfwidth:
        _remove_spread(clean, features.HALFWIDTH)
    steady = _spread(moments, Group.VARIANCE, features.VARIANCE) <= _RESOLUTION * variance
    if steady and variance * variance > _UNDERFLOW:
        _remove_spread(clean, features.VARIANCE)
    if constant and variance <= noise**2:
        _remove_spread(clean, features.VARIANCE)
        _means(clean, features.VARIANCE)[:] = 0

    all_bounded = moments.size(Group.BOUNDED) == moments.size(Group.INTERVAL)
    if constant and halfwidth <= noise and all_bounded:
        _means(clean, features.HALFWIDTH)[:] = 0
        if unbiased:
            _put_intervals_on_the_truth(clean)
    return clean._replace(means=clean.means + 0.0)  # Adding 0 turns -0 into 0.


def _put_intervals_on_the_truth(moments: Moments) -> None:
    _means(moments, features.COVERS)[:] = 1
    _means(moments, features.MISSES_LOW)[:] = 0
    _means(moments, features.MISSES_HIGH)[:] = 0
    if not moments.size(Group.P_VALUE):  # A point excludes the null value always or never.
        rejects = _means(moments, features.REJECTS)
        rejects[:] = rejects == 1


def _means(moments: Moments, feature: Feature) -> np.ndarray:
    """Return a view of a feature's mean in every group."""
    return moments.means[:, COLUMN[feature]]


def _spread(moments: Moments, group: Group, feature: Feature) -> float:
    return float(np.sqrt(moments.product(group, feature, feature) / moments.counts[group]))


def _remove_spread(moments: Moments, *constants: Feature) -> None:
    columns = {COLUMN[feature] for feature in constants}
    moments.products[:, [column for (i, _), column in PAIR_COLUMN.items() if i in columns]] = 0
