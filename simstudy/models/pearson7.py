"""In a Pearson type VII model the regression is linear, but the residual variance varies.

With shape ω it is a multivariate t on ν = 2ω − (q+1) degrees of freedom, here scaled so that
the given matrix is its covariance: Z·√((ν−2)/χ²_ν), with one χ² per vector. Moments of order ν
and above do not exist.
"""

import numpy as np
from numpy.typing import ArrayLike

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.models.normal import Normal


class PearsonVII(Normal):
    def __init__(
        self, covariance: ArrayLike, shape: float, mean: float = 0.0, cost: float | None = None
    ) -> None:
        super().__init__(covariance, mean, cost)
        self._df = 2 * checks.number("shape", shape) - (self.q + 1)
        if self._df <= 2:
            raise InputError(
                f"shape: at {shape} the distribution of {self.q + 1} variables has no covariance. "
                f"Give a shape above {(self.q + 3) / 2:g}."
            )
        self.theory_facts = {"moments_below": self._df, "cross": self.theory_facts["cross"]}

    def _draw_deviations(self, rng: np.random.Generator, n: int, size: int) -> Array:
        values = super()._draw_deviations(rng, n, size)
        values *= np.sqrt((self._df - 2) / rng.chisquare(self._df, (n, size)))
        return values
