"""Koehler, Brown and Haneuse's example has logit P(Y = 1) = intercept + slope·X, with X binary.

The exposure X is fixed by design. It stands in the place of a control, with no known mean.
"""

import numpy as np
from scipy.special import expit

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model


class Logistic(Model):
    """Of n subjects exactly round(`exposed_share`·n) are exposed. θ is the log odds ratio."""

    estimand = "log_odds_ratio"

    def __init__(
        self, intercept: float, odds_ratio: float, exposed_share: float, cost: float | None = None
    ) -> None:
        self.truth = float(np.log(checks.positive("odds_ratio", odds_ratio)))
        self._exposed_share = checks.number("exposed_share", exposed_share, above=0, below=1)
        intercept = checks.number("intercept", intercept)
        self._risks = expit(intercept + np.array([0, self.truth]))  # These are for X = 0 and 1.
        self.cost = cost
        self.theory_facts = {"binomial_arms": (self._exposed_share, *self._risks)}

    @property
    def q(self) -> int:
        return 1

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        exposed = (np.arange(n) < round(self._exposed_share * n)).astype(int)[:, None]
        is_case = rng.random((n, size)) < self._risks[exposed]
        return is_case.astype(float), np.broadcast_to(exposed, (1, n, size)).astype(float)
