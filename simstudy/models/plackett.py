"""Draw from Plackett's bivariate distribution, by inverting its conditional distribution."""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model

_MEAN_AND_VARIANCE = {"uniform": (1 / 2, 1 / 12), "exponential": (1.0, 1.0)}


class Plackett(Model):
    """The response and its control share the `marginal`; at odds ratio 1 they are independent."""

    def __init__(self, odds_ratio: float, marginal: str, cost: float | None = None) -> None:
        self._odds_ratio = checks.number("odds_ratio", odds_ratio, above=0, below=1e12)
        self._marginal = checks.choice("marginal", marginal, _MEAN_AND_VARIANCE)
        self.truth, self.variance = _MEAN_AND_VARIANCE[marginal]
        self.means = np.array([self.truth])
        self.covariance = np.array([[self.variance]])
        self.cost = cost
        self.theory_facts = {"nonlinear": self._odds_ratio != 1}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        # Given the control u, the response v solves P(V ≤ v | u) = t, a quadratic equation.
        u, t = rng.random((2, n, size))
        p = self._odds_ratio
        a = t * (1 - t)
        b = p + a * (p - 1) ** 2
        c = 2 * a * (u * p**2 + 1 - u) + p * (1 - 2 * a)
        d = np.sqrt(p * (p + 4 * a * u * (1 - u) * (1 - p) ** 2))
        v = (c - (1 - 2 * t) * d) / (2 * b)
        v = np.clip(v, 0, np.nextafter(1, 0))  # A value of 1 would give an infinite exponential.
        if self._marginal == "exponential":
            u, v = -np.log1p(-u), -np.log1p(-v)
        return v, u[None]
