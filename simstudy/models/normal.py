"""The response and the controls are jointly normal. In this case `linear` is exact."""

import numpy as np
from numpy.typing import ArrayLike

from simstudy.common import checks
from simstudy.common.arrays import Array, transform
from simstudy.common.errors import InputError
from simstudy.models.base import Model


class Normal(Model):
    """`covariance` is that of (Y, C₁ … C_q). The controls have mean 0, and Y has mean `mean`."""

    def __init__(self, covariance: ArrayLike, mean: float = 0.0, cost: float | None = None) -> None:
        joint = checks.covariance("covariance", covariance)
        if len(joint) < 2:
            raise InputError("covariance: give the matrix of Y and at least one control.")
        self._cholesky = np.linalg.cholesky(joint)
        self.truth = checks.number("mean", mean)
        self.variance = float(joint[0, 0])
        self.means = np.zeros(len(joint) - 1)
        self.covariance = joint[1:, 1:]
        self.cost = cost
        self.theory_facts = {"normal": True, "cross": joint[0, 1:]}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        values = self._draw_deviations(rng, n, size)
        values[0] += self.truth
        return values[0], values[1:]

    def _draw_deviations(self, rng: np.random.Generator, n: int, size: int) -> Array:
        return transform(self._cholesky, rng.standard_normal((self.q + 1, n, size)))
