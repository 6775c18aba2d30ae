"""The jackknife of `linear`: the mean of the pseudovalues θ_L + (n−1)·w_i·d_i.

It removes the O(1/n) bias. When n is close to q, rows of high leverage make it erratic.
"""

from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, deletion, regress
from simstudy.estimators.theory import regression_bias


class Jackknife(ControlVariate):
    nan_means = "the controls are singular, a row has leverage 1, or the data are not finite"

    def estimate(self, data: Data) -> Estimate:
        _, influence = data.shared(deletion)
        return sample_mean((data.n - 1) * influence, regress(data).intercept)

    def exact(self, setting: Setting) -> dict[str, float]:
        return regression_bias(setting, removed=True)
