"""The classical control-variate estimator is the intercept θ_L, with variance estimate S²·G₁₁.

Under normality it is unbiased and its interval is exact. A nonlinear regression biases it by
O(1/n), and an unequal residual variance spoils the interval.
"""

from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress
from simstudy.estimators.theory import exact_least_squares


class Linear(ControlVariate):
    def estimate(self, data: Data) -> Estimate:
        fit = regress(data)
        return Estimate(fit.intercept, fit.intercept_variance, df=data.n - data.q - 1)

    def exact(self, setting: Setting) -> dict[str, float]:
        return exact_least_squares(setting, setting.n)
