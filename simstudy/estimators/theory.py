"""Exact values of the performance measures, which several control-variate estimators share."""

import math

import numpy as np

from simstudy.estimators.base import Setting


def normal_residual_variance(setting: Setting) -> float | None:
    """Return (1 − R²)σ² for the controls in use, or None if the model is not normal."""
    if "normal" not in setting.theory or setting.covariance is None or setting.variance is None:
        return None
    cross_covariance = setting.theory["cross"][: setting.q]
    explained = cross_covariance @ np.linalg.solve(setting.covariance, cross_covariance)
    return float(setting.variance - explained)


def loss_factor(rows: int, q: int) -> float:
    """Return the factor by which estimating β from this many normal rows inflates the variance."""
    return (rows - 2) / (rows - q - 2) if rows > q + 2 else math.inf


def exact_interval(setting: Setting) -> dict[str, float]:
    """Return the measures of a t interval whose pivot has exactly the t distribution."""
    miss = (1 - setting.level) / 2
    return {"coverage": setting.level, "miss_low": miss, "miss_high": miss}


def exact_bias(setting: Setting, *, is_removed: bool = False) -> dict[str, float]:
    """Return the bias from taking β and C̄ from the same rows, if it is known.

    It is zero under normality, and −2·tr(AΣ)/n under a quadratic regression unless the estimator
    removes it.
    """
    if "normal" in setting.theory:
        return {"bias": 0.0}
    if "curvature" not in setting.theory or not setting.all_controls:
        return {}
    curvature = setting.theory["curvature"]
    if is_removed or curvature == 0:  # The formula would give a negative zero.
        return {"bias": 0.0}
    return {"bias": -2 * curvature / setting.n}


def exact_least_squares(setting: Setting, batches: int) -> dict[str, float]:
    """Return the known measures of the regression intercept on this many batches."""
    exact = exact_bias(setting)
    residual_variance = normal_residual_variance(setting)
    if residual_variance is not None:
        exact |= exact_interval(setting)
        if setting.n % batches == 0:
            variance = loss_factor(batches, setting.q) * residual_variance / setting.n
            exact |= {"variance": variance, "avg_variance": variance}
    return exact
