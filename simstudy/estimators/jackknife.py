"""The jackknife of `linear` is the mean of the pseudovalues θ_L + (n−1)·w_i·d_i.

It removes the O(1/n) bias. When n is close to q, rows of high leverage make it erratic. The
`regression` module defines the weights w and the deleted residuals d.
"""

from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, leave_one_out, regress
from simstudy.estimators.theory import exact_bias


class Jackknife(ControlVariate):
    nan_means = "the controls are singular, a row has leverage 1, or the data are not finite"

    def estimate(self, data: Data) -> Estimate:
        influence = leave_one_out(data).influence
        return sample_mean((data.n - 1) * influence, offset=regress(data).intercept)

    def exact(self, setting: Setting) -> dict[str, float]:
        return exact_bias(setting, is_removed=True)
