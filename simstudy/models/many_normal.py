"""Many independent normal controls, of which the first few share R² equally.

The response has mean θ = 0 and variance 1.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model


class ManyNormal(Model):
    """The first `relevant` of the `controls` affect the response, or by default all of them."""

    def __init__(
        self, controls: int, r2: float, relevant: int | None = None, cost: float | None = None
    ) -> None:
        q = checks.integer("controls", controls, 1, 500)
        self._relevant = q if relevant is None else checks.integer("relevant", relevant, 1, q)
        checks.non_negative("r2", r2)
        self._r2 = checks.number("r2", r2, below=1)
        self._slope = (self._r2 / self._relevant) ** 0.5
        self.truth = 0.0
        self.variance = 1.0
        self.cost = cost
        self.means = np.zeros(q)
        self.covariance = np.eye(q)
        self.theory_facts = {"normal": True, "cross": self._slope * (np.arange(q) < self._relevant)}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        values = rng.standard_normal((self.q + 1, n, size))
        noise, controls = values[0], values[1:]
        explained = self._slope * controls[: self._relevant].sum(axis=0)
        return explained + (1 - self._r2) ** 0.5 * noise, controls
