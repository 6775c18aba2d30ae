"""The extended Kottas–Lau model: nonlinear regression and unequal variance, each at will.

    C ~ N(0, Σ),   Y = η + ψ'C + C'AC + (φ'C)ε,   ε standard normal or Exp(1) − 1

Then θ = η + tr(AΣ) and Var Y = φ'Σφ + ψ'Σψ + 2·tr(AΣAΣ).
"""

from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array, dot, transform
from simstudy.models.base import Model


class KottasLau(Model):
    """`quadratic` is A; a number stands for that multiple of I. One `phi` serves all controls."""

    def __init__(
        self,
        covariance: Any,
        psi: Any,
        quadratic: Any,
        phi: Any,
        eta: float,
        skew: bool = False,
        cost: float | None = None,
    ) -> None:
        self.covariance = sigma = checks.covariance("covariance", covariance)
        q = len(sigma)
        if np.isscalar(quadratic):
            quadratic = checks.number("quadratic", quadratic) * np.eye(q)
        a = checks.square("quadratic", quadratic, q)
        self._a = (a + a.T) / 2  # the same quadratic form, and the formulas assume symmetry
        self._psi = checks.vector("psi", psi, q)
        self._phi = checks.vector("phi", [phi] * q if np.isscalar(phi) else phi, q)
        self._eta = checks.number("eta", eta)
        self._skew = checks.flag("skew", skew)
        self._root = np.linalg.cholesky(sigma)
        curved = self._a @ sigma
        self.truth = self._eta + float(np.trace(curved))
        self.variance = float(
            self._phi @ sigma @ self._phi
            + self._psi @ sigma @ self._psi
            + 2 * np.trace(curved @ curved)
        )
        self.means = np.zeros(q)
        self.cost = cost
        self.theory_facts = {
            "cross": sigma @ self._psi,
            "curvature": float(np.trace(curved)),
            "nonlinear": bool(self._a.any()),
        }

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = transform(self._root, rng.standard_normal((self.q, n, size)))
        noise = (
            rng.standard_exponential((n, size)) - 1
            if self._skew
            else rng.standard_normal((n, size))
        )
        linear, spread = transform(np.stack([self._psi, self._phi]), controls)
        quadratic = dot(controls, transform(self._a, controls))
        return self._eta + linear + quadratic + spread * noise, controls
