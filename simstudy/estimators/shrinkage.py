"""Fit Bayesian ridge regressions over a grid of priors, for many data sets at once.

Z holds the scaled and centred controls, and y the centred response. Under the prior
β ~ N(0, σ²g/q·I), each g gives a ridge fit with penalty λ = q/g. A Beta(½, ½) prior on g/(1+g)
then gives that fit the posterior weight

    p_g ∝ √g/(1+g) · det(A/λ)^(−1/2) · Q_g^(−(n−1)/2),   A = Z'Z + λI,   Q_g = y'y − y'ZA⁻¹Z'y.

One eigendecomposition, of the smaller of Z'Z and ZZ', serves every g. Unlike elsewhere, the data
sets run along the *first* axis here, as NumPy's stacked linear algebra requires.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.estimators.base import Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import CONSTANT_TOLERANCE, ControlVariate

G_GRID = 2.0 ** np.arange(-8, 24)
LOG_PRIOR_OF_G = np.log(np.sqrt(G_GRID) / (1 + G_GRID))
_VALUES_PER_CHUNK = 60_000  # This many stay in the processor's cache.
_FACTORS_PER_PRODUCT = 16  # A product of this many factors of a determinant cannot underflow.


class ShrinkageEstimator(ControlVariate):
    """A control-variate estimator that shrinks the slopes, and so takes any number of controls."""

    nan_means = "the data are not finite"

    def _check_row_count(self, setting: Setting) -> str | None:
        return "too few rows: it needs n of at least 4" if setting.n < 4 else None


class Chunk(NamedTuple):
    """Some data sets, arranged along the first axis."""

    responses: Array
    """The responses, shape (sets, n)."""
    controls: Array
    """The differences C − μ, shape (sets, q, n)."""
    is_finite: Array
    """The other data sets are replaced by zeros, on which the linear algebra does not fail."""


class ScaledColumns(NamedTuple):
    centred: Array
    """The matrix Z', shape (sets, q, n)."""
    means: Array
    """The means z̄ of the scaled columns, before they were centred."""
    factors: Array
    """The factor by which each column was multiplied, which is zero for a constant one."""

    def take_first(self, count: int) -> "ScaledColumns":
        return ScaledColumns(
            self.centred[:, :count], self.means[:, :count], self.factors[:, :count]
        )


class Posterior(NamedTuple):
    shift: Array
    """The posterior mean θ̂ minus the sample mean Ȳ."""
    variance: Array
    row_weights: Array
    """The weights w for which θ̂ = Σ w_i·Y_i."""
    deleted_residuals: Array


def split_into_chunks(data: Data, columns: int) -> Iterator[Chunk]:
    """Yield the data sets, as many at a time as fit in the cache with this many columns each."""
    assert data.means is not None
    chunk_size = max(1, _VALUES_PER_CHUNK // (max(data.n, len(G_GRID)) * columns))
    for start in range(0, data.size, chunk_size):
        sets = slice(start, start + chunk_size)
        responses = data.y[:, sets].T.copy()
        controls = data.controls[:, :, sets].transpose(2, 0, 1)
        controls = np.subtract(controls, data.means[:, None], order="C")
        is_finite = np.isfinite(inner(responses, responses) + inner(controls, controls).sum(axis=1))
        responses[~is_finite] = 0
        controls[~is_finite] = 0
        yield Chunk(responses, controls, is_finite)


def scale_columns(columns: Array, weights: Array | float = 1.0) -> ScaledColumns:
    """Divide each column by its root mean square about its known mean of 0, and centre it."""
    means = row_means(columns)
    centred = columns - means[:, :, None]
    variances = inner(centred, centred) / columns.shape[-1]
    varies = variances > (CONSTANT_TOLERANCE * means) ** 2
    factors = np.where(varies, weights / np.sqrt(variances + means**2), 0.0)
    centred *= factors[:, :, None]
    return ScaledColumns(centred, means * factors, factors)


class RidgeFits:
    """The ridge fits of the centred response y to the columns, for every g of the grid.

    The *primal* form decomposes Z'Z, and the *dual* form, used when q > n, decomposes ZZ'. In both,
    the hat matrix is ZA⁻¹Z' = Σ_k basis_k·basis_k'·scale_k/(eigenvalue_k + λ).
    """

    def __init__(self, columns: ScaledColumns, y: Array) -> None:
        _, q, n = columns.centred.shape
        self._columns = columns
        self._y = y
        self._is_primal = q <= n
        self._penalties = q / G_GRID

        z_transposed = columns.centred
        z = z_transposed.transpose(0, 2, 1)
        gram = z_transposed @ z if self._is_primal else z @ z_transposed
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        eigenvalues = eigenvalues.clip(0)
        self._eigenvectors = eigenvectors.transpose(0, 2, 1)  # Each row is one eigenvector.
        if self._is_primal:
            self._basis = self._eigenvectors @ z_transposed
            self._scales = np.ones_like(eigenvalues)
        else:
            self._basis = self._eigenvectors
            self._scales = eigenvalues
        self._y_in_basis = _multiply(self._basis, y)
        # These are the eigenvalues of A⁻¹, shape (sets, k, g).
        self._inverses = 1 / (eigenvalues[:, :, None] + self._penalties)

        explained = combine_rows(self._scales * self._y_in_basis**2, self._inverses)
        self._unexplained = subtract_explained(inner(y, y)[:, None], explained)
        log_determinant = _log_product(self._inverses * self._penalties)  # It is that of λA⁻¹.
        self.log_weights: Array = (
            LOG_PRIOR_OF_G + log_determinant / 2 - (n - 1) / 2 * np.log(self._unexplained)
        )

    def average_slopes(self, weights: Array) -> Array:
        """Return Σ_g weights_g·β_g, in the units of the scaled columns."""
        coefficients = _multiply(self._inverses, weights) * self._y_in_basis
        combination = combine_rows(coefficients, self._eigenvectors)
        return combination if self._is_primal else _multiply(self._columns.centred, combination)

    def compute_posterior(self) -> Posterior:
        n = self._y.shape[1]
        z_mean = self._columns.means
        probabilities = softmax(self.log_weights)

        # For each g, the estimate is Ȳ − z̄'β_g, and its variance involves z̄'A⁻¹z̄.
        offset = z_mean if self._is_primal else combine_rows(z_mean, self._columns.centred)
        offset = _multiply(self._eigenvectors, offset)
        shifts = -combine_rows(offset * self._y_in_basis, self._inverses)
        quadratic_form = combine_rows(offset**2, self._inverses)
        if not self._is_primal:  # This is the Woodbury identity.
            squared_length = inner(z_mean, z_mean)[:, None]
            quadratic_form = (squared_length - quadratic_form).clip(0) / self._penalties
        shift = inner(probabilities, shifts)
        within = self._unexplained / (n - 1) * (1 / n + quadratic_form)
        between = (shifts - shift[:, None]) ** 2

        # The averaged fit is linear in y, with Σ_g p_g·A⁻¹ in the place of A⁻¹.
        mean_inverse = _multiply(self._inverses, probabilities)
        hat = mean_inverse * self._scales
        leverage = 1 / n + combine_rows(hat, self._basis**2)
        residuals = self._y - combine_rows(hat * self._y_in_basis, self._basis)
        return Posterior(
            shift=shift,
            variance=inner(probabilities, within + between),
            row_weights=1 / n - combine_rows(mean_inverse * offset, self._basis),
            deleted_residuals=residuals / (1 - leverage),
        )


def subtract_explained(total: Array, explained: Array) -> Array:
    """Return the unexplained sum of squares, kept positive so that an exact fit has a logarithm."""
    unexplained: Array = np.maximum(total - explained, 1e-16 * total + 1e-300)
    return unexplained


def _log_product(factors: Array) -> Array:
    """Return the log of the product along axis 1. Taking fewer logarithms saves time."""
    total = np.zeros_like(factors[:, 0])
    for start in range(0, factors.shape[1], _FACTORS_PER_PRODUCT):
        total += np.log(factors[:, start : start + _FACTORS_PER_PRODUCT].prod(axis=1))
    return total


def softmax(log_weights: Array) -> Array:
    """Return weights that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    shares: Array = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def inner(a: Array, b: Array) -> Array:
    """Return the inner product along the last axis."""
    product: Array = np.einsum("...i,...i->...", a, b)
    return product


def row_means(values: Array) -> Array:
    """Return the means along the last axis. On short rows this is faster than `mean`."""
    means: Array = np.einsum("...i->...", values) / values.shape[-1]
    return means


def combine_rows(coefficients: Array, matrices: Array) -> Array:
    """Return, for each data set, the linear combination of its matrix's rows."""
    combination: Array = (coefficients[:, None, :] @ matrices)[:, 0]
    return combination


def _multiply(matrices: Array, vectors: Array) -> Array:
    """Return, for each data set, the product of its matrix and its vector."""
    product: Array = np.einsum("sij,sj->si", matrices, vectors)
    return product
