"""Estimate θ by its posterior mean under a prior that shrinks the slopes: `ridge` and `cautious`.

Weak controls are shrunk away, so they cost little, and q may exceed n. Like `linear`, these
estimators are biased under a nonlinear regression. Unlike `linear`, they change if the controls are
replaced by linear combinations of them. Both are our own, and heuristic.
"""

from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data
from simstudy.estimators.regression import response_moments
from simstudy.estimators.shrinkage import (
    RidgeFits,
    ShrinkageEstimator,
    row_means,
    scale_columns,
    split_into_chunks,
)
from simstudy.estimators.stretched import (
    IntervalInputs,
    join_chunks,
    stretch_interval,
    summarise_posterior,
)

_EXTRA_VARIANCE_FACTOR = 5


class Ridge(ShrinkageEstimator):
    def estimate(self, data: Data) -> Estimate:
        return stretch_interval(data.shared(_fit_ridge), data)


class Cautious(ShrinkageEstimator):
    """This is `ridge` with 5·S_Y²/n² added to the variance, for what n rows may fail to show.

    That wastes very strong controls, whose residual variance is far below S_Y².
    """

    def estimate(self, data: Data) -> Estimate:
        inputs = data.shared(_fit_ridge)
        _, response_variance = response_moments(data)
        variance = inputs.variance + _EXTRA_VARIANCE_FACTOR * response_variance / data.n**2
        return stretch_interval(inputs._replace(variance=variance), data)


def _fit_ridge(data: Data) -> IntervalInputs:
    results = []
    for chunk in split_into_chunks(data, data.q):
        mean = row_means(chunk.responses)
        y = chunk.responses - mean[:, None]
        posterior = RidgeFits(scale_columns(chunk.controls), y).compute_posterior()
        results.append(summarise_posterior(posterior, mean, y, chunk.is_finite))
    return join_chunks(results)
