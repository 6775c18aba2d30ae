"""The classical control-variate estimator: the intercept θ_L, with variance estimate S²·G₁₁.

Unbiased with an exact interval under normality. A nonlinear regression biases it by O(1/n), and
an unequal residual variance spoils the interval.
"""

from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress
from simstudy.estimators.theory import least_squares


class Linear(ControlVariate):
    def estimate(self, data: Data) -> Estimate:
        fit = regress(data)
        return Estimate(fit.intercept, fit.s2 * fit.g11, data.n - data.q - 1)

    def exact(self, setting: Setting) -> dict[str, float]:
        return least_squares(setting, setting.n)
