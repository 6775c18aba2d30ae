"""Splitting: each row is corrected with the β of all the others, giving θ_L + (1−w_i)·d_i.

Unbiased for every model. The corrected rows are dependent, so at small n the variance estimate
is too small.
"""

from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, deletion, regress


class Splitting(ControlVariate):
    nan_means = "the controls are singular, a row has leverage 1, or the data are not finite"

    def estimate(self, data: Data) -> Estimate:
        d, influence = data.shared(deletion)
        return sample_mean(d - influence, regress(data).intercept)

    def exact(self, setting: Setting) -> dict[str, float]:
        return {"bias": 0.0}
