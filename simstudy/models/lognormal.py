"""A correlated lognormal pair (f, g) serves to study the ratio of means θ = μ_f/μ_g.

The response is f, and g stands in the place of a control.
"""

import numpy as np
from numpy.typing import ArrayLike

from simstudy.common import checks
from simstudy.common.arrays import Array, transform
from simstudy.common.errors import InputError
from simstudy.models.base import Model


class LognormalPair(Model):
    """`means`, `cv` (sd over mean) and `correlation` are those of f and g, not of their logs."""

    estimand = "ratio_of_means"

    def __init__(
        self, means: ArrayLike, cv: ArrayLike, correlation: float, cost: float | None = None
    ) -> None:
        mean_f, mean_g = _check_positive_pair("means", means)
        cv_f, cv_g = _check_positive_pair("cv", cv)
        log_variances = np.log1p([cv_f**2, cv_g**2])
        # The limits are reached when the logarithms have a correlation of −1 or 1.
        low, high = np.expm1(np.array([-1, 1]) * np.sqrt(log_variances.prod())) / (cv_f * cv_g)
        if not low < checks.number("correlation", correlation) < high - 1e-12:
            raise InputError(
                f"correlation: no lognormal pair with these cv has correlation {correlation}. "
                f"Give one between {low:.3f} and {high:.3f}."
            )
        relative_covariance = correlation * cv_f * cv_g
        log_covariance = np.log1p(relative_covariance)
        self._cholesky = np.linalg.cholesky(
            [[log_variances[0], log_covariance], [log_covariance, log_variances[1]]]
        )
        self._log_means = np.log([mean_f, mean_g]) - log_variances / 2
        self.truth = mean_f / mean_g
        self.means = np.array([mean_g])
        self.covariance = np.array([[(cv_g * mean_g) ** 2]])
        self.cost = cost
        self.theory_facts = {"ratio_bias": self.truth * (cv_g**2 - relative_covariance)}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        logs = transform(self._cholesky, rng.standard_normal((2, n, size)))
        pair = np.exp(logs + self._log_means[:, None, None])
        return pair[0], pair[1:]


def _check_positive_pair(key: str, values: ArrayLike) -> list[float]:
    return [checks.positive(key, value) for value in checks.vector(key, values, 2).tolist()]
