"""`linear` where some controls' means are not known, but estimated from more rows.

Of N independent rows with the controls, n have a response too. With μ the controls' mean over all
N, the variance estimate is S²·G₁₁ + β'S_CC·β/N, on n − q − 1 degrees of freedom. Only the controls
whose means are estimated enter the second term.
"""

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimate
from simstudy.estimators.data import Data
from simstudy.estimators.linear import Linear
from simstudy.estimators.regression import regress, slopes


class TwoPhase(Linear):
    """`everywhere` holds all N rows of the controls at the positions `estimated`."""

    def __init__(self, everywhere: Array, estimated: list[int]) -> None:
        self._estimated = estimated
        self._of_the_means = np.atleast_2d(np.cov(everywhere)) / everywhere.shape[1]

    def estimate(self, data: Data) -> Estimate:
        fit = regress(data)
        beta = slopes(fit)[self._estimated]
        further = np.einsum("is,ij,js->s", beta, self._of_the_means, beta)
        return Estimate(fit.intercept, fit.s2 * fit.g11 + further, data.n - data.q - 1)
