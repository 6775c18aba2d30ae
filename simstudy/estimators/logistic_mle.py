"""The maximum likelihood log odds ratio of a 2×2 table, with its Wald interval.

The response is the outcome and the first control the exposure, both 0 or 1. An empty cell has no
finite estimate, and counts as a failure.
"""

import numpy as np
from scipy.special import gammaln, ndtri, xlog1py, xlogy

from simstudy.arrays import Array, dot
from simstudy.estimators.base import Estimate, Estimator, Setting
from simstudy.estimators.data import Data

_LARGEST_ENUMERATED = 2000


class LogisticMLE(Estimator):
    estimand = "log_odds_ratio"
    columnwise = True
    nan_means = "a cell of the 2x2 table is empty"

    def estimate(self, data: Data) -> Estimate:
        exposed, cases = data.controls[0].sum(axis=0), data.y.sum(axis=0)
        both = dot(data.y, data.controls[0])
        return Estimate(*_wald(both, exposed, cases - both, data.n - exposed))

    def obstacle(self, setting: Setting) -> str | None:
        if setting.q == 0:
            return "it needs the exposure as the first control"
        return "too few rows: four cells need n of at least 4" if setting.n < 4 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        """By enumerating every table that has no empty cell."""
        arms, truth = setting.theory.get("binomial_arms"), setting.truth
        if arms is None or truth is None or setting.n > _LARGEST_ENUMERATED:
            return {}
        share, risk_unexposed, risk_exposed = arms
        exposed = round(share * setting.n)
        unexposed = setting.n - exposed
        a, c = np.arange(1.0, exposed)[:, None], np.arange(1.0, unexposed)
        chance = _binomial(a, exposed, risk_exposed) * _binomial(c, unexposed, risk_unexposed)
        if not chance.sum():
            return {}
        b, v = _wald(a, exposed, c, unexposed)
        half = ndtri((1 + setting.level) / 2) * np.sqrt(v)
        features = {
            "bias": b - truth,
            "variance": (b - np.average(b, weights=chance)) ** 2,
            "avg_variance": v,
            "halfwidth": half,
            "coverage": np.abs(b - truth) <= half,
            "miss_low": b + half < truth,
            "miss_high": b - half > truth,
            "power": np.abs(b - setting.null_value) > half,
        }
        return {name: float(np.average(x, weights=chance)) for name, x in features.items()}


def _wald(a: Array, exposed: Array | int, c: Array, unexposed: Array | int) -> tuple[Array, Array]:
    b, d = exposed - a, unexposed - c
    return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d


def _binomial(k: Array, n: int, p: float) -> Array:
    ways = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    chance: Array = np.exp(ways + xlogy(k, p) + xlog1py(n - k, -p))
    return chance
