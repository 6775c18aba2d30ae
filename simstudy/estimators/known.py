"""Bauer's estimator, which uses the controls' known covariance: Ȳ − (C̄−μ)'Σ_CC⁻¹S_CY.

The errors of S_CC and S_CY largely cancel in `linear`; here they cannot, so it is usually worse.
Its error is cubic in the data, so its variance needs their sixth moments.
"""

import math

import numpy as np

from simstudy.arrays import dot
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress, response_moments
from simstudy.estimators.theory import regression_bias, residual_variance


class Known(ControlVariate):
    def estimate(self, data: Data) -> Estimate:
        assert data.covariance is not None
        n, q, fit = data.n, data.q, regress(data)
        mean, spread = response_moments(data)
        scale = np.sqrt(np.diag(data.covariance))[:, None]
        precision = np.linalg.inv(data.covariance / scale / scale.T) / scale / scale.T
        cross = np.array([dot(column.r, fit.g[: len(column.r)]) for column in fit.columns])
        offsets = np.array([column.offset for column in fit.columns])
        estimate = mean - dot(offsets, precision @ cross) / (n - 1)
        return Estimate(estimate, ((n - 2) * fit.s2 + (q + 1) * spread) / (n * (n - 1)), n - q - 1)

    def obstacle(self, setting: Setting) -> str | None:
        unknown = "the controls' covariance is not known" if setting.covariance is None else None
        return super().obstacle(setting) or unknown

    def exact(self, setting: Setting) -> dict[str, float]:
        n, exact = setting.n, regression_bias(setting)
        if (residual := residual_variance(setting)) is not None and setting.variance:
            variance = ((n - 2) * residual + (setting.q + 1) * setting.variance) / (n * (n - 1))
            exact |= {"variance": variance, "avg_variance": variance}
        if setting.theory.get("moments_below", math.inf) <= 6:
            exact["variance"] = math.inf
        return exact
