"""A positive correlated pair (f, g) for studying the ratio of means θ = μ_f/μ_g.

The response is f, and g stands in the place of a control.
"""

from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array, transform
from simstudy.errors import InputError
from simstudy.models.base import Model


class LognormalPair(Model):
    """`means`, `cv` (sd over mean) and `correlation` are those of f and g, not of their logs."""

    estimand = "ratio_of_means"

    def __init__(self, means: Any, cv: Any, correlation: float, cost: float | None = None) -> None:
        mean_f, mean_g = (
            checks.positive("means", x) for x in checks.vector("means", means, 2).tolist()
        )
        cv_f, cv_g = (checks.positive("cv", x) for x in checks.vector("cv", cv, 2).tolist())
        spread = np.log1p([cv_f**2, cv_g**2])
        low, high = np.expm1(np.array([-1, 1]) * np.sqrt(spread.prod())) / (cv_f * cv_g)
        if not low < checks.number("correlation", correlation) < high - 1e-12:
            raise InputError(
                f"correlation: no lognormal pair with these cv has correlation {correlation}. "
                f"Give one between {low:.3f} and {high:.3f}."
            )
        cross = correlation * cv_f * cv_g
        shared = np.log1p(cross)
        self._root = np.linalg.cholesky([[spread[0], shared], [shared, spread[1]]])
        self._centre = np.log([mean_f, mean_g]) - spread / 2
        self.truth = mean_f / mean_g
        self.means = np.array([mean_g])
        self.covariance = np.array([[(cv_g * mean_g) ** 2]])
        self.cost = cost
        self.theory_facts = {"ratio_bias": self.truth * (cv_g**2 - cross)}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        logs = transform(self._root, rng.standard_normal((2, n, size)))
        pair = np.exp(logs + self._centre[:, None, None])
        return pair[0], pair[1:]
