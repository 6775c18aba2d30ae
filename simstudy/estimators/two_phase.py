"""A version of `linear` for controls whose means are estimated from a larger sample.

Of N independent rows with the controls, n also have a response. With μ the controls' mean over all
N, the variance estimate is S²·G₁₁ + β'S_CC·β/N, on n − q − 1 degrees of freedom. Only the controls
whose means are estimated enter the second term.
"""

import numpy as np

from simstudy.common.arrays import Array
from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data
from simstudy.estimators.linear import Linear
from simstudy.estimators.regression import regress, solve_slopes


class TwoPhase(Linear):
    """`all_rows` has the N values of each control whose position is in `estimated`."""

    def __init__(self, all_rows: Array, estimated: list[int]) -> None:
        self._estimated = estimated
        self._covariance_of_means = np.atleast_2d(np.cov(all_rows)) / all_rows.shape[1]

    def estimate(self, data: Data) -> Estimate:
        fit = regress(data)
        slopes = solve_slopes(fit)[self._estimated]
        variance_from_means = np.einsum("is,ij,js->s", slopes, self._covariance_of_means, slopes)
        variance = fit.intercept_variance + variance_from_means
        return Estimate(fit.intercept, variance, df=data.n - data.q - 1)
