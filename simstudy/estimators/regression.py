"""The regression of Y on (1, C − μ) that every control-variate estimator shares.

It is modified Gram–Schmidt on the centred controls, C − C̄ = UR, for all data sets at once.
That never squares the condition number, ignores the controls' units, and its first q columns
serve every smaller q. With a = R⁻ᵀ(C̄ − μ) and g = U'(Y − Ȳ):

    θ_L = Ȳ − a'g      G₁₁ = 1/n + a'a      h_i = 1/n + u_i'u_i      w_i = 1/n − a'u_i

A data set with a constant or collinear control comes out as NaN.
"""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array, column_means, dot
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.data import Data, first_controls

_COLLINEAR = 1e-9  # of a control's spread, the least that the others must leave unexplained
_CONSTANT = 1e-13  # of a control's size, the least spread that is not rounding
_LEVERAGE_ONE = 1e-11


class Column(NamedTuple):
    unit: Array  # u_j, shape (rows, size)
    r: Array  # column j of R down to the diagonal, shape (j+1, size)
    offset: Array  # C̄_j − μ_j
    a: Array


class Fit(NamedTuple):
    columns: tuple[Column, ...]
    g: Array  # shape (q, size)
    residuals: Array
    intercept: Array  # θ_L
    s2: Array  # S²
    g11: Array


class ControlVariate(Estimator):
    """An estimator of a mean that needs controls with known means, and q + 2 rows."""

    estimand = "mean"
    columnwise = True
    nan_means = "the controls are singular, or the data are not finite"

    def obstacle(self, setting: Setting) -> str | None:
        if setting.means is None or setting.q == 0:
            return "the model declares no control with a known mean"
        return self._too_few_rows(setting)

    def _too_few_rows(self, setting: Setting) -> str | None:
        if setting.n < setting.q + 2:
            return f"too few rows: q = {setting.q} needs n of at least {setting.q + 2}"
        return None


def response_moments(data: Data) -> tuple[Array, Array]:
    """Ȳ and S_Y²."""
    return first_controls(data, 0).shared(_centre)


def _centre(data: Data) -> tuple[Array, Array]:
    mean = column_means(data.y)
    deviations = data.y - mean
    return mean, dot(deviations, deviations) / (data.n - 1)


def last_control_mean(data: Data) -> Array:
    return column_means(data.controls[-1])


def regress(data: Data, batches: int | None = None) -> Fit:
    """The fit to the rows, or to the means of consecutive batches, weighted by their sizes."""
    return data.shared(_fit, batches or data.n)


def _fit(data: Data, rows: int) -> Fit:
    columns: tuple[Column, ...] = ()
    for q in range(1, data.q + 1):  # upwards, so that no step recurses further than one
        columns = first_controls(data, q).shared(_columns, rows)
    mean, _ = response_moments(data)
    residuals = _pool(data.y, rows, mean)
    g = _sweep(residuals, columns)[:-1]
    a = np.array([column.a for column in columns])
    s2 = dot(residuals, residuals) / (rows - data.q - 1)
    return Fit(columns, g, residuals, mean - dot(a, g), s2, 1 / data.n + dot(a, a))


def _columns(data: Data, rows: int) -> tuple[Column, ...]:
    assert data.means is not None
    earlier = first_controls(data, data.q - 1).shared(_columns, rows) if data.q > 1 else ()
    mean = data.shared(last_control_mean)
    unit = _pool(data.controls[-1], rows, mean)
    r = _sweep(unit, earlier)
    r[-1] = np.sqrt(dot(unit, unit))
    noise = _COLLINEAR * np.sqrt(dot(r, r)) + _CONSTANT * np.sqrt(data.n) * np.abs(mean)
    r[-1, r[-1] <= noise] = np.nan
    unit *= 1 / r[-1]
    offset = mean - data.means[-1]
    a = (offset - sum(r[i] * column.a for i, column in enumerate(earlier))) / r[-1]
    return (*earlier, Column(unit, r, offset, a))


def _sweep(vector: Array, columns: tuple[Column, ...]) -> Array:
    """Remove the columns from `vector` in place. Returns the coefficients and one spare row."""
    coefficients, scratch = np.empty((len(columns) + 1, vector.shape[1])), np.empty_like(vector)
    for i, column in enumerate(columns):
        coefficients[i] = dot(column.unit, vector)
        vector -= np.multiply(column.unit, coefficients[i], out=scratch)
    return coefficients


def _pool(values: Array, batches: int, mean: Array) -> Array:
    """Centred batch means, times the root of the batch size, which weights the regression."""
    n, size = values.shape
    if batches == n:
        centred: Array = values - mean
        return centred
    rows, longer = divmod(n, batches)
    pooled, cut = np.empty((batches, size)), longer * (rows + 1)
    for part, source, length in (
        (pooled[:longer], values[:cut], rows + 1),
        (pooled[longer:], values[cut:], rows),
    ):
        if len(part):
            np.matmul(np.full(length, length**-0.5), source.reshape(-1, length, size), out=part)
            part -= length**0.5 * mean
    return pooled


def deletion(data: Data) -> tuple[Array, Array]:
    """d_i = e_i/(1 − h_i) and w_i·d_i, which is θ_L less its value without row i."""
    fit = regress(data)
    free = np.full_like(fit.residuals, 1 - 1 / data.n)
    w, scratch = np.full_like(free, 1 / data.n), np.empty_like(free)
    for column in fit.columns:
        free -= np.square(column.unit, out=scratch)
        w -= np.multiply(column.unit, column.a, out=scratch)
    free[:, free.min(axis=0) < _LEVERAGE_ONE] = np.nan
    d = np.divide(fit.residuals, free, out=free)
    w *= d
    return d, w


def slopes(fit: Fit) -> Array:
    """β, shape (q, size), by back substitution."""
    beta = fit.g.copy()
    for j, column in reversed(list(enumerate(fit.columns))):
        beta[j] /= column.r[j]
        beta[:j] -= column.r[:j] * beta[j]
    return beta


def corrected(fit: Fit, data: Data) -> Array:
    """Y_i − (C_i − μ)'β for these rows, with the β of a fit to other rows."""
    assert data.means is not None
    beta, values = slopes(fit), data.y.copy(order="K")
    for j in reversed(range(data.q)):
        values -= (data.controls[j] - data.means[j]) * beta[j]
    return values
