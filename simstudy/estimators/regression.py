"""Regress Y on (1, C − μ), as every control-variate estimator does.

The intercept θ_L of this regression is the classical control-variate estimate. The fit uses
modified Gram–Schmidt on the centred controls, C − C̄ = UR, for all data sets at once. That never
squares the condition number and does not depend on the controls' units, and the first columns of U
and R also serve every smaller q. With a = R⁻ᵀ(C̄ − μ) and g = U'(Y − Ȳ):

    the intercept is               θ_L = Ȳ − a'g
    its variance estimate is       S²·G₁₁, where G₁₁ = 1/n + a'a
    the leverage of row i is       h_i = 1/n + u_i'u_i
    the weight of Y_i in θ_L is    w_i = 1/n − a'u_i

The last axis of every array runs over the data sets. A data set with a constant or collinear
control gives NaN.
"""

from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array, average_columns, dot
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.data import Data, select_controls

# A control is collinear if the earlier ones leave less than this share of its spread.
_COLLINEAR_TOLERANCE = 1e-9
# A column is constant if its spread is less than this share of its mean.
CONSTANT_TOLERANCE = 1e-13
_LEVERAGE_TOLERANCE = 1e-11


class OrthogonalControl(NamedTuple):
    """Control j, after the earlier controls have been removed from it."""

    u: Array
    """Column j of U, shape (rows, size)."""
    r: Array
    """Column j of R down to the diagonal, shape (j + 1, size)."""
    offset: Array
    """The difference C̄_j − μ_j."""
    a: Array
    """Element j of the vector a."""


class Fit(NamedTuple):
    controls: tuple[OrthogonalControl, ...]
    g: Array
    """The vector g, shape (q, size)."""
    residuals: Array
    intercept: Array
    residual_variance: Array
    """The mean square S² of the residuals."""
    variance_factor: Array
    """The factor G₁₁."""

    @property
    def intercept_variance(self) -> Array:
        variance: Array = self.residual_variance * self.variance_factor
        return variance


class LeaveOneOut(NamedTuple):
    """The effect of leaving out each row in turn. Both arrays have shape (n, size)."""

    deleted_residuals: Array
    """The residual d_i = e_i/(1 − h_i) of row i from the fit without it."""
    influence: Array
    """The product w_i·d_i, which is θ_L minus its value without row i."""


class ControlVariate(Estimator):
    """An estimator of a mean that needs controls with known means, and at least q + 2 rows."""

    estimand = "mean"
    columnwise = True
    nan_means = "the controls are singular, or the data are not finite"

    def obstacle(self, setting: Setting) -> str | None:
        if setting.means is None or setting.q == 0:
            return "the model declares no control with a known mean"
        return self._check_row_count(setting)

    def _check_row_count(self, setting: Setting) -> str | None:
        if setting.n < setting.q + 2:
            return f"too few rows: q = {setting.q} needs n of at least {setting.q + 2}"
        return None


def response_moments(data: Data) -> tuple[Array, Array]:
    """Return the sample mean and the sample variance of the response."""
    # They do not depend on the controls, so every q shares them.
    return select_controls(data, 0).shared(_compute_response_moments)


def _compute_response_moments(data: Data) -> tuple[Array, Array]:
    mean = average_columns(data.y)
    deviations = data.y - mean
    return mean, dot(deviations, deviations) / (data.n - 1)


def last_control_mean(data: Data) -> Array:
    return average_columns(data.controls[-1])


def regress(data: Data, batches: int | None = None) -> Fit:
    """Fit the rows, or the means of consecutive batches weighted by their sizes."""
    return data.shared(_compute_fit, batches or data.n)


def _compute_fit(data: Data, batches: int) -> Fit:
    # Each q builds on the one before. Going upwards keeps that recursion one level deep.
    controls: tuple[OrthogonalControl, ...] = ()
    for q in range(1, data.q + 1):
        controls = select_controls(data, q).shared(_orthogonalise_controls, batches)
    mean, _ = response_moments(data)
    residuals = _centre_batches(data.y, batches, mean)
    g = np.empty((data.q, data.size))
    _project_out(controls, residuals, coefficients=g)
    a = np.array([control.a for control in controls])
    return Fit(
        controls=controls,
        g=g,
        residuals=residuals,
        intercept=mean - dot(a, g),
        residual_variance=dot(residuals, residuals) / (batches - data.q - 1),
        variance_factor=1 / data.n + dot(a, a),
    )


def _orthogonalise_controls(data: Data, batches: int) -> tuple[OrthogonalControl, ...]:
    """Extend the decomposition of the first q − 1 controls by the last one."""
    assert data.means is not None
    earlier: tuple[OrthogonalControl, ...] = ()
    if data.q > 1:
        earlier = select_controls(data, data.q - 1).shared(_orthogonalise_controls, batches)
    mean = data.shared(last_control_mean)
    u = _centre_batches(data.controls[-1], batches, mean)
    r = np.empty((data.q, data.size))
    _project_out(earlier, u, coefficients=r[:-1])
    r[-1] = np.sqrt(dot(u, u))

    tolerance = _COLLINEAR_TOLERANCE * np.sqrt(dot(r, r))
    tolerance += CONSTANT_TOLERANCE * np.sqrt(data.n) * np.abs(mean)
    r[-1, r[-1] <= tolerance] = np.nan
    u *= 1 / r[-1]

    # This is one step of forward substitution in R'a = C̄ − μ.
    offset = mean - data.means[-1]
    a = (offset - sum(r[j] * control.a for j, control in enumerate(earlier))) / r[-1]
    return (*earlier, OrthogonalControl(u, r, offset, a))


def _project_out(
    controls: tuple[OrthogonalControl, ...], vector: Array, coefficients: Array
) -> None:
    """Remove the controls from `vector` in place, and store how much of each in `coefficients`."""
    scratch = np.empty_like(vector)
    for j, control in enumerate(controls):
        coefficients[j] = dot(control.u, vector)
        vector -= np.multiply(control.u, coefficients[j], out=scratch)


def _centre_batches(values: Array, batches: int, mean: Array) -> Array:
    """Return the centred batch means, each times the root of its size to weight the regression."""
    n, size = values.shape
    if batches == n:
        centred: Array = values - mean
        return centred
    # The first batches take one row more than the others.
    short_length, long_count = divmod(n, batches)
    long_rows = long_count * (short_length + 1)
    result = np.empty((batches, size))
    for target, rows, length in (
        (result[:long_count], values[:long_rows], short_length + 1),
        (result[long_count:], values[long_rows:], short_length),
    ):
        if len(target):
            np.matmul(np.full(length, length**-0.5), rows.reshape(-1, length, size), out=target)
            target -= length**0.5 * mean
    return result


def leave_one_out(data: Data) -> LeaveOneOut:
    """Return the effect of leaving out each row, from closed forms rather than n refits."""
    return data.shared(_compute_leave_one_out)


def _compute_leave_one_out(data: Data) -> LeaveOneOut:
    # The arrays are large, so they are updated in place.
    fit = regress(data)
    one_minus_leverage = np.full_like(fit.residuals, 1 - 1 / data.n)
    weights = np.full_like(fit.residuals, 1 / data.n)
    scratch = np.empty_like(fit.residuals)
    for control in fit.controls:
        one_minus_leverage -= np.square(control.u, out=scratch)
        weights -= np.multiply(control.u, control.a, out=scratch)
    has_leverage_one = one_minus_leverage.min(axis=0) < _LEVERAGE_TOLERANCE
    one_minus_leverage[:, has_leverage_one] = np.nan
    deleted_residuals = np.divide(fit.residuals, one_minus_leverage, out=one_minus_leverage)
    influence = np.multiply(weights, deleted_residuals, out=weights)
    return LeaveOneOut(deleted_residuals, influence)


def solve_slopes(fit: Fit) -> Array:
    """Return the slopes β, shape (q, size), by back substitution in Rβ = g."""
    slopes = fit.g.copy()
    for j in reversed(range(len(slopes))):
        r = fit.controls[j].r
        slopes[j] /= r[j]
        slopes[:j] -= r[:j] * slopes[j]
    return slopes


def correct_responses(data: Data, fit: Fit) -> Array:
    """Return Y_i − (C_i − μ)'β for these rows, with the β of a fit to other rows."""
    assert data.means is not None
    slopes = solve_slopes(fit)
    corrected = data.y.copy(order="K")
    for j in reversed(range(data.q)):
        corrected -= (data.controls[j] - data.means[j]) * slopes[j]
    return corrected
