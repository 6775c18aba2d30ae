"""Each measure as a function of feature means, with its MCSE by the delta method."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.measures import tails
from simstudy.measures.features import Feature as F
from simstudy.measures.features import Usable
from simstudy.measures.moments import POSITION, Moments
from simstudy.measures.names import MEANINGS
from simstudy.measures.record import Record
from simstudy.measures.rounding import without_rounding

_UNDERFLOW = 1e-290
Matrix = Sequence[Sequence[float]]


class Measure(NamedTuple):
    needs: Usable
    inputs: tuple[F, ...]
    formula: Callable[..., Any]  # of m and the inputs' means
    tails: tuple[str, ...] = ()  # the features whose heavy tail voids the MCSE
    dimension: int = 0  # the power of the estimate's unit in which it is measured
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


def _deviation(m: int, d: Any, d2: Any) -> Any:
    return np.sqrt(_variance(m, d, d2))


def _share(feature: F, needs_truth: bool = True) -> Measure:
    return Measure(Usable.INTERVAL, (feature,), _mean, needs_truth=needs_truth, share=True)


MEASURES = {
    "mean": Measure(Usable.ESTIMATE, (F.D,), _mean, ("d",), dimension=1),
    "bias": Measure(Usable.ESTIMATE, (F.E,), _mean, ("d",), dimension=1, needs_truth=True),
    "relative_bias": Measure(Usable.ESTIMATE, (F.RELATIVE_E,), _mean, ("d",), needs_truth=True),
    "variance": Measure(Usable.ESTIMATE, (F.D, F.D2), _variance, ("d2",), dimension=2),
    "empirical_se": Measure(Usable.ESTIMATE, (F.D, F.D2), _deviation, ("d2",), dimension=1),
    "mse": Measure(Usable.ESTIMATE, (F.E2,), _mean, ("e2",), dimension=2, needs_truth=True),
    "rmse": Measure(Usable.ESTIMATE, (F.E2,), _root, ("e2",), dimension=1, needs_truth=True),
    "avg_variance": Measure(Usable.VARIANCE, (F.V,), _mean, ("v",), dimension=2),
    "model_se": Measure(Usable.VARIANCE, (F.V,), _root, ("v",), dimension=1),
    "se_error": Measure(
        Usable.VARIANCE,
        (F.V, F.D, F.D2),
        lambda m, v, d, d2: np.sqrt(v / _variance(m, d, d2)) - 1,
        ("v", "d2"),
    ),
    "halfwidth": Measure(Usable.BOUNDED, (F.HALFWIDTH,), _mean, ("halfwidth",), dimension=1),
    "coverage": _share(F.COVERS),
    "miss_low": _share(F.LOW),
    "miss_high": _share(F.HIGH),
    "power": _share(F.REJECTS, needs_truth=False),
    "relative_efficiency": Measure(
        Usable.REFERENCE,
        (F.REF_E2, F.E2),
        lambda m, ref, own: ref / own,
        ("e2", "ref_e2"),
        needs_truth=True,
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

    found = [name for name, measure in MEASURES.items() if applies(name, measure)]
    return [name for name in MEANINGS if name in found or name == SECOND_PASS]


def rows_for(measure: Measure, has_p_values: bool) -> Usable:
    """Power comes from p-values where there are any, and else from intervals."""
    return Usable.P_VALUE if has_p_values and F.REJECTS in measure.inputs else measure.needs


def evaluate(
    record: Record, truth_known: bool, theory: Mapping[str, Any] | None = None, size: float = 0.0
) -> dict[str, Value]:
    """Every one-pass measure. A variance that `theory` knows is infinite is flagged at any m.

    `size` is that of a θ that varies, against which rounding is judged.
    """
    with np.errstate(all="ignore"):
        moments = without_rounding(record.moments(), truth_known, size)
        values = {name: _from_moments(measure, moments) for name, measure in MEASURES.items()}
        heavy = _heavy_features(record.top, moments, truth_known)
    if values["mean"].m:
        values["mean"] = values["mean"]._replace(
            value=moments.origin.item(0) + values["mean"].value
        )
    known_heavy = {"d", "d2", "e2"} if theory and theory.get("infinite_variance") else set()

    def flagged(measure: Measure, value: Value) -> bool:
        varies = value.mcse != 0 or measure.needs is Usable.REFERENCE
        return bool(set(measure.tails) & (known_heavy | heavy if varies else known_heavy))

    return {
        name: value._replace(heavy_tail=flagged(MEASURES[name], value))
        for name, value in values.items()
    }


def _heavy_features(top: Array, moments: Moments, truth_known: bool) -> set[str]:
    own, ref = moments.origin + moments.unit * np.array(
        [moments.mean[Usable.ESTIMATE, F.D], moments.mean[Usable.REFERENCE, F.REF_D]]
    )
    truth = own - moments.unit * moments.mean[Usable.ESTIMATE, F.E] if truth_known else 0.0
    m, row = moments.m, tails.Row
    heavy = tails.heavy_errors(
        top[row.ERROR], top[row.NEGATIVE_ERROR], m[Usable.ESTIMATE], own - truth
    )
    of_reference = tails.heavy_errors(
        top[row.REF_ERROR], top[row.REF_NEGATIVE_ERROR], m[Usable.REFERENCE], ref - truth
    )
    heavy |= {f"ref_{name}" for name in of_reference}
    if tails.is_heavy(top[row.VARIANCE], m[Usable.VARIANCE]):
        heavy.add("v")
    if tails.is_heavy(top[row.WIDTH], m[Usable.BOUNDED]):
        heavy.add("halfwidth")
    return heavy


def _from_moments(measure: Measure, moments: Moments) -> Value:
    group, inputs = rows_for(measure, moments.m[Usable.P_VALUE] > 0), list(measure.inputs)
    scatter = [
        [moments.scatter.item(group, POSITION[i, j]) for j in inputs]
        for i in inputs
        if not measure.share
    ]
    mean = [moments.mean.item(group, i) for i in inputs]
    value = delta(measure, int(moments.m[group]), mean, scatter)
    if moments.unit == 1:
        return value
    return value._replace(
        value=_in_own_units(value.value, moments.unit, measure.dimension),
        mcse=_in_own_units(value.mcse, moments.unit, measure.dimension),
    )


def _in_own_units(number: float, unit: float, dimension: int) -> float:
    """NaN if a double cannot hold it."""
    scaled = math.prod([unit] * dimension, start=number)
    return scaled if not number or 0 < abs(scaled) < math.inf else math.nan


def delta(measure: Measure, m: int, mean: Sequence[float], scatter: Matrix) -> Value:
    """The measure from the means and centred products of its inputs, as plain floats for speed."""
    if measure.share:
        return proportion(round(mean[0] * m), m)
    try:
        value = float(measure.formula(m, *mean)) if m else math.nan
    except ZeroDivisionError:
        value = math.nan
    if m < 2 or not math.isfinite(value):
        return Value(value if math.isfinite(value) else math.nan, math.nan, m)
    pairs, gradient = m * (m - 1.0), {}
    for i, centre in enumerate(mean):
        variance = scatter[i][i] / pairs
        lost = variance < _UNDERFLOW and centre and centre * centre < _UNDERFLOW
        if lost or not math.isfinite(variance):
            return Value(value, math.nan, m)
        if variance > 0:
            # The complex step gives the gradient to rounding error, with no derivative to derive.
            step = 1e-20 * math.sqrt(variance)
            moved = [*mean[:i], complex(centre, step), *mean[i + 1 :]]
            gradient[i] = float(measure.formula(m, *moved).imag) / step
    terms = {
        (i, j): scatter[i][j] / pairs * (a * b)
        for i, a in gradient.items()
        for j, b in gradient.items()
    }
    if not math.isfinite(total := sum(terms.values())):
        return Value(value, math.nan, m)
    # They cancel when an estimator is its own reference.
    cancels = total <= 1e-13 * sum(terms[i, i] for i in gradient)
    return Value(value, 0.0 if cancels else math.sqrt(total), m)


def proportion(hits: int, m: int) -> Value:
    if not m:
        return Value(math.nan, math.nan, 0)
    share = hits / m
    return Value(share, math.sqrt(share * (1 - share) / m) if m > 1 else math.nan, m)


def holding(values: Array, point: float) -> Array:
    """How many of these intervals hold the point, how many there are, and how many rows."""
    estimate, _, lower, upper = values[:4]
    usable = ~(np.isnan(estimate) | np.isnan(lower) | np.isnan(upper))
    held = usable & (lower <= point) & (point <= upper)
    return np.array([held.sum(), usable.sum(), len(estimate)])
