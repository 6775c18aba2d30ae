"""Splitting corrects each row with the β of all the others, giving θ_L + (1−w_i)·d_i.

It is unbiased for every model. The corrected rows are dependent, so at small n the variance
estimate is too small. The `regression` module defines the weights w and the deleted residuals d.
"""

from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, leave_one_out, regress


class Splitting(ControlVariate):
    nan_means = "the controls are singular, a row has leverage 1, or the data are not finite"

    def estimate(self, data: Data) -> Estimate:
        deleted_residuals, influence = leave_one_out(data)
        return sample_mean(deleted_residuals - influence, offset=regress(data).intercept)

    def exact(self, setting: Setting) -> dict[str, float]:
        return {"bias": 0.0}
