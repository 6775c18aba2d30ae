"""Exact results that several control-variate estimators share."""

import math

import numpy as np

from simstudy.estimators.base import Setting


def residual_variance(setting: Setting) -> float | None:
    """(1 − R²)σ² for the controls in use, if the model is normal."""
    if "normal" not in setting.theory or setting.covariance is None or setting.variance is None:
        return None
    cross = setting.theory["cross"][: setting.q]
    return float(setting.variance - cross @ np.linalg.solve(setting.covariance, cross))


def loss_factor(rows: int, q: int) -> float:
    """What estimating β from this many normal rows multiplies the variance by."""
    return (rows - 2) / (rows - q - 2) if rows > q + 2 else math.inf


def exact_interval(setting: Setting) -> dict[str, float]:
    """The measures of a t interval whose pivot has exactly the t distribution."""
    miss = (1 - setting.level) / 2
    return {"coverage": setting.level, "miss_low": miss, "miss_high": miss}


def regression_bias(setting: Setting, removed: bool = False) -> dict[str, float]:
    """The bias from taking β and C̄ from the same rows: −2·tr(AΣ)/n under a quadratic regression."""
    if "normal" in setting.theory:
        return {"bias": 0.0}
    if "curvature" in setting.theory and setting.all_controls:
        return {"bias": 0.0 if removed else 0.0 - 2 * setting.theory["curvature"] / setting.n}
    return {}


def least_squares(setting: Setting, rows: int) -> dict[str, float]:
    """Exact measures of the regression intercept on this many batches."""
    exact = regression_bias(setting)
    if (residual := residual_variance(setting)) is not None:
        exact |= exact_interval(setting)
        if setting.n % rows == 0:
            variance = loss_factor(rows, setting.q) * residual / setting.n
            exact |= {"variance": variance, "avg_variance": variance}
    return exact
