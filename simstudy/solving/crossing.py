"""Estimate where a monotone curve crosses a target, from noisy points on it.

This is the statistics of `solve`. Both axes are transformed so that the curve is nearly straight:
for power against n, that is a probit in √n (Maruo and others, 2018). A quadratic takes up what
curvature is left. Points far from the target count for less, and the farthest are dropped if they
misfit. The interval holds the values at which the fitted curve cannot be told from the target.
Where no curve fits, as at a step, it is the gap between the points that are clearly on either side.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from simstudy.common.arrays import Array

_Z_95 = 1.959964
# Many points and pairs are looked at in every round, so a clear difference needs a wide margin.
_Z_CLEAR_OF_TARGET = 4.0
_Z_CLEAR_CHANGE = 5.0
_MIN_POINTS = 5
_MAX_COEFFICIENTS = 3
# Points are weighted as if the curve might miss them by this share of their gap to the target. So
# distant points help with the slope, but the answer rests on the near ones, whatever the shape.
_MISFIT = 0.28
# A probit is far from normal with fewer hits, or fewer misses, than this.
_MIN_HITS = 5
_GAIN_TO_DROP = 6.0  # Each point that is dropped must lower χ² by this much.
_TOLERABLE_FIT = 1e-6  # This is a p-value, and is tested in every round.
_GRID_POINTS = 4001
_ROUNDING = 1e-9


class Transform(NamedTuple):
    """An increasing function that straightens one axis."""

    apply: Callable[[Array], Array]
    undo: Callable[[Array], Array]
    slope: Callable[[Array], Array]


IDENTITY = Transform(np.asarray, np.asarray, np.ones_like)
LOGARITHM = Transform(np.log, np.exp, np.reciprocal)
SQUARE_ROOT = Transform(np.sqrt, np.square, lambda x: 0.5 / np.sqrt(x))
PROBIT = Transform(
    special.ndtri,
    special.ndtr,
    lambda share: math.sqrt(2 * math.pi) * np.exp(special.ndtri(share) ** 2 / 2),
)


class Problem(NamedTuple):
    """The value to reach, the range to look in, and the scales on which to fit."""

    target: float
    lowest: float
    highest: float
    x_scale: Transform
    y_scale: Transform


class Points(NamedTuple):
    """A measure at several values of a factor. The same value may occur more than once."""

    x: Array
    value: Array
    mcse: Array
    m: Array
    correlation: Array
    """The matrix of correlations between their Monte Carlo errors."""


class Curve(NamedTuple):
    """The fitted curve, over the span of the points that it was fitted to."""

    x: Array
    value: Array
    z_score: Array
    """The number of standard errors by which it exceeds the target."""


class Crossing(NamedTuple):
    """Where the curve meets the target, with a 95% interval."""

    estimate: float
    """It is NaN until the target is known to be within the range."""
    low: float
    high: float
    is_increasing: bool
    curve: Curve | None = None

    @property
    def is_out_of_range(self) -> bool:
        return self.low == self.high and math.isnan(self.estimate)


class _Fit(NamedTuple):
    """A polynomial for the gap to the target, in a variable that is 0 at `start` and 1 at `end`."""

    start: float
    end: float
    coefficients: Array
    covariance: Array
    chi_square: float
    """The weighted sum of squared residuals, which has `df` degrees of freedom."""
    df: int


class NotMonotoneError(Exception):
    """The points show both a rise and a fall. Each is given as the two values of x."""

    def __init__(self, rise: tuple[float, float], fall: tuple[float, float]) -> None:
        self.rise, self.fall = rise, fall


def find_crossing(problem: Problem, points: Points) -> Crossing:
    errors = _guard_errors(problem, points)
    is_increasing = _find_direction(points, errors)
    x, z_scores = _compare_with_target(problem, points, errors)
    z_scores *= 1 if is_increasing else -1
    short_of_target = x[z_scores < -_Z_CLEAR_OF_TARGET]
    past_target = x[z_scores > _Z_CLEAR_OF_TARGET]
    left = float(short_of_target.max(initial=problem.lowest))
    right = float(past_target.min(initial=problem.highest))
    # At a step, or by rare chance, the two can pass each other.
    left, right = min(left, right), max(left, right)
    midpoint = (left + right) / 2 if len(short_of_target) and len(past_target) else math.nan
    bracket = Crossing(midpoint, left, right, is_increasing)
    curve = None if left == right else _fit_curve(problem, points)
    return bracket if curve is None else _read_off(curve, bracket)


def _compare_with_target(problem: Problem, points: Points, errors: Array) -> tuple[Array, Array]:
    """Return each distinct x, and the standard errors by which its value exceeds the target.

    The rounds at one x are pooled, so that later ones can overturn a fluke.
    """
    x, group = np.unique(points.x, return_inverse=True)
    gaps = np.bincount(group, weights=points.m * (points.value - problem.target))
    pooled_errors = np.zeros(len(x))
    np.hypot.at(pooled_errors, group, points.m * errors)  # Squares of tiny errors would be 0.
    return x, gaps / pooled_errors


def _guard_errors(problem: Problem, points: Points) -> Array:
    """Return MCSEs that are never 0, as those of a proportion with no hits would be."""
    if problem.y_scale is PROBIT:
        share = (points.value * points.m + 2) / (points.m + 4)
        return np.asarray(np.sqrt(share * (1 - share) / points.m))
    size = np.maximum(np.abs(points.value), abs(problem.target) or np.finfo(float).tiny)
    return np.asarray(np.maximum(points.mcse, _ROUNDING * size))


def _find_direction(points: Points, errors: Array) -> bool:
    """Tell whether the curve rises, going by the clearest change between any two points."""
    changes = (points.value - points.value[:, None]) / np.hypot(errors, errors[:, None])
    changes[points.x <= points.x[:, None]] = 0  # Each pair counts once, from left to right.

    def locate(position: np.intp) -> tuple[float, float]:
        start, end = np.unravel_index(position, changes.shape)
        return float(points.x[start]), float(points.x[end])

    if changes.max() > _Z_CLEAR_CHANGE and changes.min() < -_Z_CLEAR_CHANGE:
        raise NotMonotoneError(rise=locate(changes.argmax()), fall=locate(changes.argmin()))
    return bool(changes.max() >= -changes.min())


def _fit_curve(problem: Problem, points: Points) -> Curve | None:
    """Fit as many of the points nearest the target as a quadratic describes well."""
    with np.errstate(all="ignore"):
        y = problem.y_scale.apply(points.value)
        errors = problem.y_scale.slope(points.value) * points.mcse
    usable = np.isfinite(y) & np.isfinite(errors) & (errors > 0)
    if problem.y_scale is PROBIT:
        usable &= np.minimum(points.value, 1 - points.value) * points.m >= _MIN_HITS
    gaps = y - problem.y_scale.apply(np.array(problem.target))
    nearest = [index for index in np.argsort(np.abs(gaps), kind="stable") if usable[index]]

    u = problem.x_scale.apply(points.x)
    fits = []
    for count in range(len(nearest), _MIN_POINTS - 1, -1):
        chosen = nearest[:count]
        if np.ptp(u[chosen]) == 0:
            break
        correlation = points.correlation[np.ix_(chosen, chosen)]
        fits.append(_fit_polynomial(u[chosen], gaps[chosen], errors[chosen], correlation))
    # Chance misfit among the near points is no reason to drop the far ones, which give the slope.
    best = min(fits, key=lambda fit: fit.chi_square - _GAIN_TO_DROP * fit.df, default=None)
    if best is None or special.chdtrc(best.df, best.chi_square) < _TOLERABLE_FIT:
        return None
    return _trace_curve(problem, best)


def _fit_polynomial(u: Array, gaps: Array, errors: Array, correlation: Array) -> _Fit:
    """Fit by weighted least squares. The sandwich allows for points that share random numbers."""
    variances = errors**2 + (_MISFIT * gaps) ** 2
    covariance = correlation * np.outer(errors, errors)
    size = min(_MAX_COEFFICIENTS, len(np.unique(u)))
    design = np.vander((u - u.min()) / np.ptp(u), size)
    weights = 1 / np.sqrt(variances)
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    coefficients = solver @ gaps
    residuals = (gaps - design @ coefficients) * weights
    return _Fit(
        start=u.min(),
        end=u.max(),
        coefficients=coefficients,
        covariance=solver @ covariance @ solver.T,
        chi_square=float(residuals @ residuals),
        df=len(u) - size,
    )


def _trace_curve(problem: Problem, fit: _Fit) -> Curve:
    shares = np.linspace(0, 1, _GRID_POINTS)
    powers = np.vander(shares, len(fit.coefficients))
    gaps = powers @ fit.coefficients
    variances = np.sum(powers @ fit.covariance * powers, axis=1)
    x = problem.x_scale.undo(fit.start + shares * (fit.end - fit.start))
    values = problem.y_scale.undo(gaps + problem.y_scale.apply(np.array(problem.target)))
    return Curve(x, values, gaps / np.sqrt(np.maximum(variances, _ROUNDING * variances.max())))


def _read_off(curve: Curve, bracket: Crossing) -> Crossing:
    """Narrow the bracket by the curve, if that crosses the target inside it."""
    z_scores = curve.z_score * (1 if bracket.is_increasing else -1)
    inside = (bracket.low <= curve.x[1:]) & (curve.x[:-1] <= bracket.high)

    def find_passes(level: float) -> Array:
        """Return each x at which the z-score rises through this level."""
        (steps,) = np.nonzero(inside & (z_scores[:-1] < level) & (level <= z_scores[1:]))
        shares = (level - z_scores[steps]) / np.diff(z_scores)[steps]
        return np.asarray(curve.x[steps] + shares * np.diff(curve.x)[steps])

    roots = find_passes(0)
    if not len(roots):
        return bracket
    root, lows, highs = float(roots[0]), find_passes(-_Z_95), find_passes(_Z_95)
    low = float(lows[lows <= root].max(initial=min(root, bracket.low)))
    high = float(highs[highs >= root].min(initial=max(root, bracket.high)))
    return Crossing(root, low, high, bracket.is_increasing, curve)
