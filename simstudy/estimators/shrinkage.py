"""Bayesian ridge regression over a grid of priors, for many data sets at once.

With β ~ N(0, σ²g/q·I), each g gives a ridge fit with λ = q/g, and a Beta(½, ½) prior on g/(1+g)
gives it the posterior weight

    p_g ∝ √g/(1+g) · det(A/λ)^(−1/2) · Q_g^(−(n−1)/2),   A = Z'Z + λI,   Q_g = y'y − y'ZA⁻¹Z'y.

One eigendecomposition, of the smaller of Z'Z and ZZ', serves every g. Here the data set is the
first axis, as NumPy's stacked linear algebra needs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate

G = 2.0 ** np.arange(-8, 24)
LOG_PRIOR = np.log(np.sqrt(G) / (1 + G))
_CONSTANT = 1e-13  # of a column's size, the least spread that is not rounding
_VALUES_AT_ONCE = 60_000  # which stay in the processor's cache
_FACTORS_AT_ONCE = 16  # of a determinant, whose product cannot overflow


class Shrinking(ControlVariate):
    """One that takes any number of controls."""

    nan_means = "the data are not finite"

    def _too_few_rows(self, setting: Setting) -> str | None:
        return "too few rows: it needs n of at least 4" if setting.n < 4 else None


class Sets(NamedTuple):
    responses: Array  # (sets, n)
    controls: Array  # C − μ, shape (sets, q, n)
    finite: Array  # the others have been made zeros, which the linear algebra can take


def in_turn(data: Data, columns: int) -> Iterator[Sets]:
    """The data sets, as many at a time as are worth holding with so many columns."""
    assert data.means is not None
    step = max(1, _VALUES_AT_ONCE // (max(data.n, len(G)) * columns))
    for sets in (slice(start, start + step) for start in range(0, data.size, step)):
        responses = data.y[:, sets].T.copy()
        controls = np.subtract(
            data.controls[:, :, sets].transpose(2, 0, 1), data.means[:, None], order="C"
        )
        finite = np.isfinite(inner(responses, responses) + inner(controls, controls).sum(axis=1))
        responses[~finite], controls[~finite] = 0, 0
        yield Sets(responses, controls, finite)


def inner(a: Array, b: Array) -> Array:
    """Along the last axis."""
    product: Array = np.einsum("...i,...i->...", a, b)
    return product


def row_means(values: Array) -> Array:
    means: Array = np.einsum("...i->...", values) / values.shape[-1]
    return means


class Scaled(NamedTuple):
    z: Array  # the scaled columns less their means, shape (sets, q, n)
    z_mean: Array
    factor: Array  # by which each was multiplied; 0 for a constant one


def scaled(columns: Array, weights: Array | float = 1.0) -> Scaled:
    """Each is divided by its root mean square about its known mean of 0."""
    mean = row_means(columns)
    z = columns - mean[:, :, None]
    spread = inner(z, z) / columns.shape[-1]
    factor = np.where(spread > (_CONSTANT * mean) ** 2, weights / np.sqrt(spread + mean**2), 0.0)
    z *= factor[:, :, None]
    return Scaled(z, mean * factor, factor)


class Ridges:
    """The fits of the centred response y to the columns, for every g."""

    def __init__(self, columns: Scaled, y: Array) -> None:
        self._columns, (_, q, n) = columns, columns.z.shape
        self._primal, self._lambda = q <= n, q / G
        z, z_t = columns.z, columns.z.transpose(0, 2, 1)
        values, vectors = np.linalg.eigh(z @ z_t if self._primal else z_t @ z)
        values, self._vectors = values.clip(0), vectors.transpose(0, 2, 1)
        # Either way ZA⁻¹Z' = Σ_k basis_k·basis_k'·length_k/(values_k + λ).
        self._basis = self._vectors @ z if self._primal else self._vectors
        self._length = np.ones_like(values) if self._primal else values
        self._response = _times(self._basis, y)
        self._inverse = 1 / (values[:, :, None] + self._lambda)  # (sets, k, g)
        total = inner(y, y)[:, None]
        explained = self._over_k(self._length * self._response**2)
        self.unexplained = np.maximum(total - explained, 1e-16 * total + 1e-300)
        kept = self._inverse * self._lambda
        pieces = range(0, kept.shape[1], _FACTORS_AT_ONCE)
        log_det = sum(np.log(kept[:, k : k + _FACTORS_AT_ONCE].prod(axis=1)) for k in pieces)
        self.log_weights = LOG_PRIOR + log_det / 2 - (n - 1) / 2 * np.log(self.unexplained)

    def _over_k(self, terms: Array) -> Array:
        """Σ_k terms_k/(values_k + λ), for each g."""
        sums: Array = (terms[:, None, :] @ self._inverse)[:, 0]
        return sums

    def _combined(self, coefficients: Array, basis: Array | None = None) -> Array:
        rows: Array = (coefficients[:, None, :] @ (self._basis if basis is None else basis))[:, 0]
        return rows

    def slopes(self, weights: Array) -> Array:
        """Σ_g weights_g·β_g, in the units of the scaled columns."""
        coefficients = _times(self._inverse, weights) * self._response
        if self._primal:
            return self._combined(coefficients, self._vectors)
        return _times(self._columns.z, self._combined(coefficients))

    def posterior(self, y: Array) -> "Posterior":
        z, z_mean, _ = self._columns
        n, p = y.shape[1], normalised(self.log_weights)
        offset = _times(self._vectors, z_mean if self._primal else self._combined(z_mean, z))
        shifts = -self._over_k(offset * self._response)  # θ_g − Ȳ
        reach = self._over_k(offset**2)  # z̄'A⁻¹z̄
        if not self._primal:
            reach = (inner(z_mean, z_mean)[:, None] - reach).clip(0) / self._lambda
        shift = inner(p, shifts)
        variances = self.unexplained / (n - 1) * (1 / n + reach) + (shifts - shift[:, None]) ** 2
        b = _times(self._inverse, p)  # the eigenvalues of B = Σ p_g·A⁻¹
        leverage = 1 / n + self._combined(b * self._length, self._basis**2)
        residuals = y - self._combined(b * self._length * self._response)
        w = 1 / n - self._combined(b * offset)
        return Posterior(shift, inner(p, variances), w, residuals / (1 - leverage))


class Posterior(NamedTuple):
    shift: Array  # θ̂ − Ȳ
    variance: Array  # P
    w: Array  # θ̂ = Σ w_i·Y_i
    d: Array  # the deleted residuals


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    shares: Array = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def _times(matrices: Array, vectors: Array) -> Array:
    product: Array = np.einsum("sij,sj->si", matrices, vectors)
    return product
