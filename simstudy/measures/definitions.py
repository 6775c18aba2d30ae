"""Each measure as a function of feature means, with its MCSE by the delta method."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.measures import tails
from simstudy.measures.moments import Feature as F
from simstudy.measures.moments import Moments, Usable
from simstudy.measures.names import MEANINGS
from simstudy.measures.record import Record


class Measure(NamedTuple):
    needs: Usable
    inputs: tuple[F, ...]
    formula: Callable[..., Any]  # of m and the inputs' means
    tails: tuple[str, ...] = ()  # the features whose heavy tail voids the MCSE
    needs_truth: bool = False
    share: bool = False


class Value(NamedTuple):
    value: float
    mcse: float
    m: int
    heavy_tail: bool = False


def _mean(m: int, x: Any) -> Any:
    return x


def _root(m: int, x: Any) -> Any:
    return np.sqrt(x)


def _variance(m: int, d: Any, d2: Any) -> Any:
    return (d2 - d * d) * m / (m - 1)


def _share(feature: F, needs_truth: bool = True) -> Measure:
    return Measure(Usable.INTERVAL, (feature,), _mean, (), needs_truth, share=True)


MEASURES = {
    "mean": Measure(Usable.ESTIMATE, (F.D,), _mean, ("d",)),
    "bias": Measure(Usable.ESTIMATE, (F.E,), _mean, ("d",), True),
    "relative_bias": Measure(Usable.ESTIMATE, (F.RELATIVE_E,), _mean, ("d",), True),
    "variance": Measure(Usable.ESTIMATE, (F.D, F.D2), _variance, ("d2",)),
    "empirical_se": Measure(
        Usable.ESTIMATE, (F.D, F.D2), lambda m, d, d2: np.sqrt(_variance(m, d, d2)), ("d2",)
    ),
    "mse": Measure(Usable.ESTIMATE, (F.E2,), _mean, ("e2",), True),
    "rmse": Measure(Usable.ESTIMATE, (F.E2,), _root, ("e2",), True),
    "avg_variance": Measure(Usable.VARIANCE, (F.V,), _mean, ("v",)),
    "model_se": Measure(Usable.VARIANCE, (F.V,), _root, ("v",)),
    "se_error": Measure(
        Usable.VARIANCE,
        (F.V, F.D, F.D2),
        lambda m, v, d, d2: np.sqrt(v / _variance(m, d, d2)) - 1,
        ("v", "d2"),
    ),
    "halfwidth": Measure(Usable.INTERVAL, (F.HALFWIDTH,), _mean, ("halfwidth",)),
    "coverage": _share(F.COVERS),
    "miss_low": _share(F.LOW),
    "miss_high": _share(F.HIGH),
    "power": _share(F.REJECTS, needs_truth=False),
    "relative_efficiency": Measure(
        Usable.REFERENCE, (F.REF_E2, F.E2), lambda m, ref, own: ref / own, ("e2", "ref_e2"), True
    ),
    "relative_precision": Measure(
        Usable.REFERENCE,
        (F.REF_D, F.REF_D2, F.D, F.D2),
        lambda m, r, r2, d, d2: _variance(m, r, r2) / _variance(m, d, d2),
        ("d2", "ref_d2"),
    ),
}
PAIRED = tuple(name for name, measure in MEASURES.items() if measure.needs is Usable.REFERENCE)
SECOND_PASS = "bias_eliminated_coverage"


def applicable(truth_known: bool, has_reference: bool) -> list[str]:
    """The measures of a summary, in order. `mean` stands in for `bias` where θ is unknown."""

    def applies(name: str, measure: Measure) -> bool:
        if name == "mean":
            return not truth_known
        return (truth_known or not measure.needs_truth) and (has_reference or name not in PAIRED)

    return [name for name in MEANINGS if name == SECOND_PASS or applies(name, MEASURES[name])]


def evaluate(
    record: Record, truth_known: bool, theory: Mapping[str, Any] | None = None
) -> dict[str, Value]:
    """Every one-pass measure. A variance that `theory` knows is infinite is flagged at any m."""
    moments = record.moments()
    with np.errstate(all="ignore"):
        values = {name: _from_moments(measure, moments) for name, measure in MEASURES.items()}
        own = moments.origin[0] + moments.mean[Usable.ESTIMATE, F.D]
        ref = moments.origin[1] + moments.mean[Usable.REFERENCE, F.REF_D]
        truth = own - moments.mean[Usable.ESTIMATE, F.E] if truth_known else 0.0
        xi = tails.shapes(record.top, moments.m, (own - truth, ref - truth))
    if values["mean"].m:
        values["mean"] = values["mean"]._replace(value=float(own))
    if theory and theory.get("infinite_variance"):
        xi |= dict.fromkeys(("d", "d2", "e2"), math.inf)
    return {
        name: value._replace(heavy_tail=any(xi[x] >= tails.HEAVY for x in MEASURES[name].tails))
        for name, value in values.items()
    }


def _from_moments(measure: Measure, moments: Moments) -> Value:
    m, inputs = int(moments.m[measure.needs]), list(measure.inputs)
    scatter = moments.scatter[measure.needs][np.ix_(inputs, inputs)]
    return delta(measure, m, moments.mean[measure.needs, inputs], scatter)


def delta(measure: Measure, m: int, mean: Array, scatter: Array) -> Value:
    """The measure from the means and centred products of its inputs."""
    if measure.share:
        return proportion(round(mean[0] * m), m)
    value = float(measure.formula(m, *mean)) if m else math.nan
    if m < 2 or not math.isfinite(value):
        return Value(value if math.isfinite(value) else math.nan, math.nan, m)
    covariance = scatter / (m * (m - 1.0))
    # The complex step gives the gradient to rounding error, with no derivative to write down.
    step = 1e-20 * np.sqrt(np.diag(covariance).clip(0))
    moving = np.flatnonzero(step)
    points = (mean[:, None] + 1j * np.diag(step))[:, moving]
    gradient = np.imag(measure.formula(m, *points)) / step[moving]
    terms = covariance[np.ix_(moving, moving)] * np.outer(gradient, gradient)
    if not np.isfinite(terms).all() or not np.isfinite(covariance).all():
        return Value(value, math.nan, m)
    cancels = terms.sum() <= 1e-13 * np.trace(terms)  # as when an estimator is its own reference
    return Value(value, 0.0 if cancels else math.sqrt(terms.sum()), m)


def proportion(hits: int, m: int) -> Value:
    if not m:
        return Value(math.nan, math.nan, 0)
    share = hits / m
    return Value(share, math.sqrt(share * (1 - share) / m) if m > 1 else math.nan, m)


def holding(values: Array, point: float) -> Array:
    """How many of these intervals hold the point, how many there are, and how many rows."""
    b, _, lower, upper = values
    usable = ~np.isnan(b + lower + upper)
    return np.array([(usable & (lower <= point) & (point <= upper)).sum(), usable.sum(), len(b)])
