"""Many independent normal controls, of which the first few share R² equally. Var Y = 1, θ = 0."""

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.models.base import Model


class ManyNormal(Model):
    """There are `controls` of them; `relevant` matter, or all if it is None."""

    def __init__(
        self, controls: int, r2: float, relevant: int | None = None, cost: float | None = None
    ) -> None:
        q = checks.integer("controls", controls, 1, 500)
        self._relevant = q if relevant is None else checks.integer("relevant", relevant, 1, q)
        checks.non_negative("r2", r2)
        self._r2 = checks.number("r2", r2, below=1)
        self._slope = (self._r2 / self._relevant) ** 0.5
        self.truth, self.variance, self.cost = 0.0, 1.0, cost
        self.means, self.covariance = np.zeros(q), np.eye(q)
        self.theory_facts = {"normal": True, "cross": self._slope * (np.arange(q) < self._relevant)}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        values = rng.standard_normal((self.q + 1, n, size))
        explained = self._slope * values[1 : 1 + self._relevant].sum(axis=0)
        return explained + (1 - self._r2) ** 0.5 * values[0], values[1:]
