"""The Monte Carlo error of any statistic, after Koehler, Brown and Haneuse (2009).

Bootstrap grouping prediction (BGP) rests on the MCSE falling as β/√R. It estimates the MCSE on
random subsets of a few sizes R, and regresses it on 1/√R through the origin to get β.
"""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.errors import InputError

Statistic = Callable[..., Any]
# A statistic of the replications with these indices, taken along the last axis.
Indexed = Callable[[Array], Array]

FEWEST_FOR_BGP = 20
_INDICES_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Prediction:
    """A fitted BGP line: the MCSE at R replications is `slope`/√R."""

    slope: float
    sizes: Array
    """The sizes of the subsets."""
    errors: Array
    """Their bootstrap MCSEs, shape (repeats, sizes)."""

    def needed(self, mcse: float) -> int:
        """The number of replications that gives this MCSE."""
        return math.ceil((self.slope / checks.positive("mcse", mcse)) ** 2)

    def at(self, m: int) -> float:
        """The MCSE projected at m replications."""
        return self.slope / math.sqrt(checks.integer("m", m))


def mcse(
    replications: Any,
    statistic: Statistic = np.mean,
    *,
    method: str = "bootstrap",
    resamples: int = 1000,
    rng: Any = 0,
) -> float:
    """The MCSE of `statistic(replications)`.

    Parameters:
        replications: one per element or row.
        statistic: a function of them that returns one number.
        method: "clt" (for the mean only), "jackknife" (not for quantiles) or "bootstrap".
        resamples, rng: the bootstrap's number of them, and its seed or NumPy generator.

    Example:
        >>> import numpy, simstudy
        >>> estimates = numpy.random.default_rng(1).normal(size=500)
        >>> error = simstudy.mcse(estimates, numpy.median)
    """
    x = _replications(replications, fewest=2)
    checks.choice("method", method, ("clt", "jackknife", "bootstrap"))
    if method == "bootstrap":
        resamples = checks.integer("resamples", resamples, 2)
        rng = np.random.default_rng(rng)
        return _bootstrap(_indexed(x, statistic), np.arange(len(x)), resamples, rng)
    if method == "jackknife":
        return _jackknife(x, statistic)
    if x.ndim > 1 or not math.isclose(statistic(x), x.mean(), abs_tol=1e-12 * np.abs(x).max()):
        raise InputError("method: clt serves only the mean of one column. Use bootstrap.")
    return float(x.std(ddof=1) / math.sqrt(len(x)))


def bgp(
    replications: Any,
    statistic: Statistic = np.mean,
    *,
    repeats: int = 5,
    resamples: int = 100,
    rng: Any = 0,
) -> Prediction:
    """Predict how the MCSE of `statistic` falls with the number of replications.

    Parameters:
        replications: one per element or row.
        statistic: a function of them that returns one number.
        repeats, resamples: the random subsets of each size, and the resamples of each subset.
        rng: a seed or a NumPy generator.

    Example:
        >>> import numpy, simstudy
        >>> estimates = numpy.random.default_rng(1).normal(size=500)
        >>> m = simstudy.bgp(estimates, numpy.median).needed(0.01)
    """
    x = _replications(replications, FEWEST_FOR_BGP)
    repeats = checks.integer("repeats", repeats)
    resamples = checks.integer("resamples", resamples, 2)
    return predict(_indexed(x, statistic), len(x), repeats, resamples, np.random.default_rng(rng))


def predict(
    statistic: Indexed, count: int, repeats: int, resamples: int, rng: np.random.Generator
) -> Prediction:
    sizes = np.array([count * k // 4 for k in (1, 2, 3, 4)])
    errors = np.array(
        [
            [_bootstrap(statistic, rng.permutation(count)[:size], resamples, rng) for size in sizes]
            for _ in range(repeats)
        ]
    )
    x = 1 / np.sqrt(sizes)
    return Prediction(float((errors @ x).mean() / (x @ x)), sizes, errors)


def bootstrapped(statistic: Indexed, count: int, resamples: int = 200) -> tuple[float, float]:
    """Its value on all replications, and its bootstrap MCSE, from a fixed stream."""
    rng, at_once = np.random.default_rng(0), max(1, _INDICES_AT_ONCE // count)
    batches = np.diff([*range(0, resamples, at_once), resamples])
    values = np.concatenate([statistic(rng.integers(count, size=(x, count))) for x in batches])
    with np.errstate(all="ignore"):
        error = float((values - values[0]).std(ddof=1)) if count > 1 else math.nan
    return float(statistic(np.arange(count))), error


def _replications(given: Any, fewest: int) -> Array:
    try:
        x = np.array(given, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"replications: {error}. Give an array of numbers.") from error
    if len(x) < fewest:
        raise InputError(f"replications: got {len(x)}. Give at least {fewest}.")
    if not np.isfinite(x).all():
        raise InputError("replications: some are NaN or infinite. Leave out the failed ones.")
    return x


def _indexed(x: Array, statistic: Statistic) -> Indexed:
    if np.ndim(statistic(x)) != 0:
        raise InputError("statistic: it returned an array. It must return one number.")
    try:
        vectorised = x.ndim == 1 and "axis" in inspect.signature(statistic).parameters
    except ValueError:  # a built-in without a signature
        vectorised = False
    if vectorised:
        return lambda indices: statistic(x[indices], axis=-1)
    return lambda indices: np.apply_along_axis(lambda row: float(statistic(x[row])), -1, indices)


def _bootstrap(
    statistic: Indexed, indices: Array, resamples: int, rng: np.random.Generator
) -> float:
    from scipy import stats  # slow to import

    result = stats.bootstrap(
        (indices,),
        lambda chosen, axis: statistic(chosen.astype(np.intp, copy=False)),
        n_resamples=resamples,
        batch=max(1, _INDICES_AT_ONCE // len(indices)),
        vectorized=True,
        method="percentile",
        rng=rng,
    )
    return float(result.standard_error)


def _jackknife(x: Array, statistic: Statistic) -> float:
    indexed, everyone = _indexed(x, statistic), np.arange(len(x))
    without = np.array([indexed(np.delete(everyone, r)) for r in everyone])
    if len(np.unique(without)) <= 3 and len(np.unique(x)) > 10:
        warnings.warn(
            "The statistic moves in jumps, as a quantile does, so its jackknife error is "
            "unreliable. Use the bootstrap.",
            stacklevel=3,
        )
    return float(np.sqrt((len(x) - 1) * without.var()))
