"""Bauer's estimator, Ȳ − (C̄−μ)'Σ_CC⁻¹S_CY, uses the controls' known covariance.

In `linear` the errors of S_CC and S_CY largely cancel. Here they cannot, so this estimator is
usually worse. Its error is cubic in the data, so its variance needs their sixth moments.
"""

import math

import numpy as np

from simstudy.common.arrays import dot
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress, response_moments
from simstudy.estimators.theory import exact_bias, normal_residual_variance


class Known(ControlVariate):
    def estimate(self, data: Data) -> Estimate:
        assert data.covariance is not None
        n, q = data.n, data.q
        fit = regress(data)
        mean, response_variance = response_moments(data)
        # Inverting the correlation matrix keeps the controls' units from affecting the accuracy.
        scale = np.sqrt(np.diag(data.covariance))[:, None]
        precision = np.linalg.inv(data.covariance / scale / scale.T) / scale / scale.T
        # The sums of cross products, (n − 1)·S_CY, equal R'g.
        cross = np.array([dot(control.r, fit.g[: len(control.r)]) for control in fit.controls])
        offsets = np.array([control.offset for control in fit.controls])
        estimate = mean - dot(offsets, precision @ cross) / (n - 1)
        variance = ((n - 2) * fit.residual_variance + (q + 1) * response_variance) / (n * (n - 1))
        return Estimate(estimate, variance, df=n - q - 1)

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        if setting.covariance is None:
            return "the controls' covariance is not known"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        n, q = setting.n, setting.q
        exact = exact_bias(setting)
        residual_variance = normal_residual_variance(setting)
        if residual_variance is not None and setting.variance:
            variance = ((n - 2) * residual_variance + (q + 1) * setting.variance) / (n * (n - 1))
            exact |= {"variance": variance, "avg_variance": variance}
        if setting.theory.get("moments_below", math.inf) <= 6:
            exact["variance"] = math.inf
        return exact
