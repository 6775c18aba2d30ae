"""Estimate a ratio of two means by R = f̄/ḡ, where f is the response and g the first control.

Its bias is (R/n)(σ_g²/μ_g² − σ_fg/(μ_f·μ_g)) + O(n⁻²); `corrected` subtracts the sample version.
`error` chooses the variance estimate, which is used with t(n−1):

    delta         is Σ(f_i − R·g_i)²/(n(n−1)ḡ²), which is right to first order;
    independent   drops the covariance of f and g, so it can err either way;
    worst         adds the two relative errors, which gives an upper bound.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import dot
from simstudy.estimators.base import Estimate, Estimator, Setting
from simstudy.estimators.data import Data


class Ratio(Estimator):
    estimand = "ratio_of_means"
    columnwise = True
    nan_means = "the denominator's mean is 0, or the data are not finite"

    def __init__(self, error: str = "delta", corrected: bool = False) -> None:
        self._error = checks.choice("error", error, ("delta", "independent", "worst"))
        self._corrected = checks.flag("corrected", corrected)

    def estimate(self, data: Data) -> Estimate:
        f_mean, g_mean = data.y.mean(axis=0), data.controls[0].mean(axis=0)
        ratio = f_mean / g_mean
        f, g = data.y - f_mean, data.controls[0] - g_mean
        residuals = f - ratio * g
        if self._error == "delta":
            sum_of_squares = dot(residuals, residuals)
        else:
            f_squares, g_squares = dot(f, f), ratio**2 * dot(g, g)
            sum_of_squares = f_squares + g_squares
            if self._error == "worst":
                sum_of_squares += 2 * np.sqrt(f_squares * g_squares)
        divisor = data.n * (data.n - 1) * g_mean**2
        estimate = ratio + dot(residuals, g) / divisor if self._corrected else ratio
        return Estimate(estimate, sum_of_squares / divisor, df=data.n - 1)

    def obstacle(self, setting: Setting) -> str | None:
        if setting.q == 0:
            return "it needs the denominator as the first control"
        return "too few rows: a variance needs n of at least 2" if setting.n < 2 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        if "ratio_bias" not in setting.theory:
            return {}
        bias = 0.0 if self._corrected else setting.theory["ratio_bias"] / setting.n
        return {"first_order_bias": bias}  # It is an approximation, so it is not called "bias".
