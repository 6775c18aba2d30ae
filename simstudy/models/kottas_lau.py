"""The extended Kottas–Lau model can have a nonlinear regression, unequal variance, or both.

    C ~ N(0, Σ),   Y = η + ψ'C + C'AC + (φ'C)ε,   ε standard normal or Exp(1) − 1

Then θ = η + tr(AΣ) and Var Y = φ'Σφ + ψ'Σψ + 2·tr(AΣAΣ).
"""

import numpy as np
from numpy.typing import ArrayLike

from simstudy.common import checks
from simstudy.common.arrays import Array, dot, transform
from simstudy.models.base import Model


class KottasLau(Model):
    """`quadratic` is A, or a number for that multiple of I. A single `phi` applies to all."""

    def __init__(
        self,
        covariance: ArrayLike,
        psi: ArrayLike,
        quadratic: ArrayLike,
        phi: ArrayLike,
        eta: float,
        skew: bool = False,
        cost: float | None = None,
    ) -> None:
        sigma = checks.covariance("covariance", covariance)
        self.covariance = sigma
        q = len(sigma)
        if np.isscalar(quadratic):
            quadratic = checks.number("quadratic", quadratic) * np.eye(q)
        a = checks.square("quadratic", quadratic, q)
        # This gives the same quadratic form, and the formulas assume symmetry.
        self._a = (a + a.T) / 2
        self._psi = checks.vector("psi", psi, q)
        self._phi = checks.vector("phi", [phi] * q if np.isscalar(phi) else phi, q)
        self._eta = checks.number("eta", eta)
        self._skew = checks.flag("skew", skew)
        self._cholesky = np.linalg.cholesky(sigma)
        a_sigma = self._a @ sigma
        self.truth = self._eta + float(np.trace(a_sigma))
        self.variance = float(
            self._phi @ sigma @ self._phi
            + self._psi @ sigma @ self._psi
            + 2 * np.trace(a_sigma @ a_sigma)
        )
        self.means = np.zeros(q)
        self.cost = cost
        self.theory_facts = {
            "cross": sigma @ self._psi,
            "curvature": float(np.trace(a_sigma)),
            "nonlinear": bool(self._a.any()),
        }

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = transform(self._cholesky, rng.standard_normal((self.q, n, size)))
        if self._skew:
            noise = rng.standard_exponential((n, size)) - 1
        else:
            noise = rng.standard_normal((n, size))
        linear, noise_scale = transform(np.stack([self._psi, self._phi]), controls)
        quadratic = dot(controls, transform(self._a, controls))
        return self._eta + linear + quadratic + noise_scale * noise, controls
