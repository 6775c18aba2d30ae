"""Rounding is not precision, and it is not error either.

The spread of a constant, and the error of an estimator that is exact, come out near 10⁻¹⁶ of the
numbers involved. Taken at face value they give a tiny MCSE, a significant bias and a coverage that
is pure chance. They are set to 0 here, before any measure is computed.
"""

import numpy as np

from simstudy.measures.features import Feature, Usable
from simstudy.measures.moments import POSITION, Moments

_RESOLUTION = 32 * np.finfo(float).eps  # an exact fit's errors have a root mean square of 2 or so
_OWN = [Feature.D, Feature.D2, Feature.E, Feature.E2, Feature.RELATIVE_E]
_SHARES = {Feature.COVERS: 1, Feature.LOW: 0, Feature.HIGH: 0}


def without_rounding(moments: Moments, truth_known: bool, size: float = 0.0) -> Moments:
    """`size` is that of the estimates, where they were centred before their moments were taken."""
    mean, scatter = moments.mean.copy(), moments.scatter.copy()

    def spread(group: Usable, feature: Feature) -> float:
        return float(np.sqrt(scatter[group, POSITION[feature, feature]] / moments.m[group]))

    def make_constant(features: list[Feature]) -> None:
        scatter[:, [at for pair, at in POSITION.items() if pair[0] in features]] = 0

    centre = moments.origin[0] / moments.unit + mean[Usable.ESTIMATE, Feature.D]
    sizes = [size / moments.unit, abs(centre)]
    noise = _RESOLUTION * np.nanmax(sizes)
    constant = spread(Usable.ESTIMATE, Feature.D) <= noise
    unbiased = truth_known and abs(mean[Usable.ESTIMATE, Feature.E]) <= noise
    halfwidth, variance = mean[Usable.BOUNDED, Feature.HALFWIDTH], mean[Usable.VARIANCE, Feature.V]
    if constant:
        make_constant(_OWN)
        mean[:, Feature.D2] = mean[:, Feature.D] ** 2
    if unbiased:
        mean[:, [Feature.E, Feature.RELATIVE_E]] *= 0
        mean[:, Feature.E2] *= not constant
    if spread(Usable.BOUNDED, Feature.HALFWIDTH) <= noise + _RESOLUTION * halfwidth:
        make_constant([Feature.HALFWIDTH])
    if spread(Usable.VARIANCE, Feature.V) <= _RESOLUTION * variance and variance**2 > 1e-290:
        make_constant([Feature.V])
    if constant and variance <= noise**2:
        make_constant([Feature.V])
        mean[:, Feature.V] = 0
    if constant and halfwidth <= noise and moments.m[Usable.BOUNDED] == moments.m[Usable.INTERVAL]:
        mean[:, Feature.HALFWIDTH] = 0
        if unbiased:
            mean[:, list(_SHARES)] = list(_SHARES.values())
            if not moments.m[Usable.P_VALUE]:  # a point excludes the null value always or never
                mean[:, Feature.REJECTS] = mean[:, Feature.REJECTS] == 1
    return moments._replace(mean=mean + 0.0, scatter=scatter)
