"""`ridge` and `cautious`: the posterior mean of θ under a prior that shrinks the slopes.

Weak controls are shrunk away, so they cost little, and q may exceed n. Like `linear` it is biased
under a nonlinear regression, and unlike `linear` it changes if the controls are mixed. Both are
ours, and heuristic.
"""

from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data
from simstudy.estimators.regression import response_moments
from simstudy.estimators.shrinkage import Ridges, Shrinking, in_turn, row_means, scaled
from simstudy.estimators.stretched import Parts, joined, parts_of, stretched

_CAUTION = 5


class Ridge(Shrinking):
    def estimate(self, data: Data) -> Estimate:
        return stretched(data.shared(_ridge), data)


class Cautious(Shrinking):
    """`ridge` with 5·S_Y²/n² more variance: what n rows may have failed to show.

    That wastes very strong controls, whose residual variance is far below S_Y².
    """

    def estimate(self, data: Data) -> Estimate:
        parts, (_, spread) = data.shared(_ridge), response_moments(data)
        return stretched(
            parts._replace(variance=parts.variance + _CAUTION * spread / data.n**2), data
        )


def _ridge(data: Data) -> Parts:
    found = []
    for responses, controls, finite in in_turn(data, data.q):
        mean = row_means(responses)
        y = responses - mean[:, None]
        found.append(parts_of(Ridges(scaled(controls), y).posterior(y), mean, y, finite))
    return joined(found)
