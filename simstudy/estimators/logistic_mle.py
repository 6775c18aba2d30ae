"""Estimate the log odds ratio of a 2×2 table by maximum likelihood, with its Wald interval.

The response is the outcome and the first control is the exposure; both are 0 or 1. A table with an
empty cell has no finite estimate, and counts as a failure.
"""

import numpy as np
from scipy.special import gammaln, ndtri, xlog1py, xlogy

from simstudy.common.arrays import Array, dot
from simstudy.estimators.base import Estimate, Estimator, Setting
from simstudy.estimators.data import Data

_MAX_N_ENUMERATED = 2000


class LogisticMLE(Estimator):
    estimand = "log_odds_ratio"
    columnwise = True
    nan_means = "a cell of the 2x2 table is empty"

    def estimate(self, data: Data) -> Estimate:
        exposed = data.controls[0].sum(axis=0)
        exposed_cases = dot(data.y, data.controls[0])
        unexposed_cases = data.y.sum(axis=0) - exposed_cases
        estimate, variance = _fit_table(exposed_cases, exposed, unexposed_cases, data.n - exposed)
        return Estimate(estimate, variance)

    def obstacle(self, setting: Setting) -> str | None:
        if setting.q == 0:
            return "it needs the exposure as the first control"
        if setting.n < 4:
            return "too few rows: four cells need n of at least 4"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        """Compute the measures by enumerating every table that has no empty cell."""
        arms, truth = setting.theory.get("binomial_arms"), setting.truth
        if arms is None or truth is None or setting.n > _MAX_N_ENUMERATED:
            return {}
        exposed_share, unexposed_risk, exposed_risk = arms
        exposed = round(exposed_share * setting.n)
        unexposed = setting.n - exposed
        exposed_cases = np.arange(1.0, exposed)[:, None]
        unexposed_cases = np.arange(1.0, unexposed)
        exposed_probability = _binomial_pmf(exposed_cases, exposed, exposed_risk)
        unexposed_probability = _binomial_pmf(unexposed_cases, unexposed, unexposed_risk)
        probability = exposed_probability * unexposed_probability
        if probability.sum() == 0:
            return {}

        def expect(values: Array) -> float:
            return float(np.average(values, weights=probability))

        estimate, variance = _fit_table(exposed_cases, exposed, unexposed_cases, unexposed)
        halfwidth = ndtri((1 + setting.level) / 2) * np.sqrt(variance)
        return {
            "bias": expect(estimate - truth),
            "variance": expect((estimate - expect(estimate)) ** 2),
            "avg_variance": expect(variance),
            "halfwidth": expect(halfwidth),
            "coverage": expect(np.abs(estimate - truth) <= halfwidth),
            "miss_low": expect(estimate + halfwidth < truth),
            "miss_high": expect(estimate - halfwidth > truth),
            "power": expect(np.abs(estimate - setting.null_value) > halfwidth),
        }


def _fit_table(
    exposed_cases: Array, exposed: Array | int, unexposed_cases: Array, unexposed: Array | int
) -> tuple[Array, Array]:
    """Return the log odds ratio and its variance estimate."""
    a, b = exposed_cases, exposed - exposed_cases
    c, d = unexposed_cases, unexposed - unexposed_cases
    return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d


def _binomial_pmf(k: Array, n: int, p: float) -> Array:
    # scipy.stats has this too, but it is slow to import.
    log_combinations = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    probability: Array = np.exp(log_combinations + xlogy(k, p) + xlog1py(n - k, -p))
    return probability
