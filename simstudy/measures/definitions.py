"""The table of built-in measures. A new measure needs one entry here, and nothing else."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.measures import features
from simstudy.measures.features import Feature, Group, Sample


class Value(NamedTuple):
    """A measure's value in one cell, from `m` macroreplications."""

    value: float
    mcse: float
    m: int
    heavy_tail: bool = False


def _mean(m: int, mean: Any) -> Any:
    return mean


def _root_mean(m: int, mean: Any) -> Any:
    return np.sqrt(mean)


def _variance(m: int, deviation: Any, square: Any) -> Any:
    return (square - deviation * deviation) * m / (m - 1)


def _standard_deviation(m: int, deviation: Any, square: Any) -> Any:
    return np.sqrt(_variance(m, deviation, square))


def _se_error(m: int, variance: Any, deviation: Any, square: Any) -> Any:
    return np.sqrt(variance / _variance(m, deviation, square)) - 1


def _variance_ratio(m: int, *means: Any) -> Any:
    return _variance(m, *means[:2]) / _variance(m, *means[2:])


class Measure(NamedTuple):
    name: str
    label: str
    """What tables and figures call it."""
    group: Group
    """The macroreplications that count for it."""
    inputs: tuple[Feature, ...] = ()
    """The features whose means it is made of. It has none if it needs the kept replications."""
    formula: Callable[..., Any] = _mean
    """A function of m and those means. It must accept arrays and complex numbers."""
    dimension: int = 0
    """The power of the estimate's unit in which it is measured."""
    target: Callable[[float], float] | None = None
    """The value that it should have, as a function of the confidence level."""
    goal: str | None = None
    """It is "low" or "high" if such values are better. Otherwise nearer to the target is better."""
    median_of: Callable[[Sample], Array] | None = None
    """What it is the median of. A median is computed only when the user names it."""

    @property
    def needs_truth(self) -> bool:
        return any(feature.needs_truth for feature in self.inputs)

    @property
    def is_proportion(self) -> bool:
        return self.formula is _mean and len(self.inputs) == 1 and self.inputs[0].is_indicator

    def choose_group(self, has_p_values: bool) -> Group:
        """Power comes from p-values where there are any, and otherwise from intervals."""
        return Group.P_VALUE if has_p_values and features.REJECTS in self.inputs else self.group


def _zero(level: float) -> float:
    return 0.0


def _one(level: float) -> float:
    return 1.0


def _level(level: float) -> float:
    return level


def _one_tail(level: float) -> float:
    return (1 - level) / 2


BIAS_ELIMINATED_COVERAGE = "bias_eliminated_coverage"
_SPREAD = (features.DEVIATION, features.SQUARED_DEVIATION)
_REFERENCE_SPREAD = (features.REFERENCE_DEVIATION, features.REFERENCE_SQUARED_DEVIATION)

_TABLE = [
    Measure("mean", "mean estimate", Group.ESTIMATE, (features.DEVIATION,), dimension=1),
    Measure("bias", "bias", Group.ESTIMATE, (features.ERROR,), dimension=1, target=_zero),
    Measure(
        "relative_bias", "relative bias", Group.ESTIMATE, (features.RELATIVE_ERROR,), target=_zero
    ),
    Measure("variance", "variance", Group.ESTIMATE, _SPREAD, _variance, dimension=2, goal="low"),
    Measure(
        "empirical_se",
        "empirical SE",
        Group.ESTIMATE,
        _SPREAD,
        _standard_deviation,
        dimension=1,
        goal="low",
    ),
    Measure("mse", "MSE", Group.ESTIMATE, (features.SQUARED_ERROR,), dimension=2, goal="low"),
    Measure(
        "rmse",
        "root MSE",
        Group.ESTIMATE,
        (features.SQUARED_ERROR,),
        _root_mean,
        dimension=1,
        goal="low",
    ),
    Measure(
        "avg_variance",
        "average variance",
        Group.VARIANCE,
        (features.VARIANCE,),
        dimension=2,
        goal="low",
    ),
    Measure(
        "model_se",
        "model SE",
        Group.VARIANCE,
        (features.VARIANCE,),
        _root_mean,
        dimension=1,
        goal="low",
    ),
    Measure(
        "se_error",
        "relative error of SE",
        Group.VARIANCE,
        (features.VARIANCE, *_SPREAD),
        _se_error,
        target=_zero,
    ),
    Measure(
        "halfwidth", "halfwidth", Group.BOUNDED, (features.HALFWIDTH,), dimension=1, goal="low"
    ),
    Measure("coverage", "coverage", Group.INTERVAL, (features.COVERS,), target=_level),
    Measure("miss_low", "misses below", Group.INTERVAL, (features.MISSES_LOW,), target=_one_tail),
    Measure("miss_high", "misses above", Group.INTERVAL, (features.MISSES_HIGH,), target=_one_tail),
    Measure("power", "power", Group.INTERVAL, (features.REJECTS,)),
    Measure(BIAS_ELIMINATED_COVERAGE, "bias-eliminated coverage", Group.INTERVAL, target=_level),
    Measure(
        "relative_efficiency",
        "relative efficiency",
        Group.REFERENCE,
        (features.REFERENCE_SQUARED_ERROR, features.SQUARED_ERROR),
        lambda m, of_reference, own: of_reference / own,
        target=_one,
        goal="high",
    ),
    Measure(
        "relative_precision",
        "relative precision",
        Group.REFERENCE,
        (*_REFERENCE_SPREAD, *_SPREAD),
        _variance_ratio,
        target=_one,
        goal="high",
    ),
    Measure(
        "median_bias",
        "median bias",
        Group.ESTIMATE,
        median_of=lambda sample: sample.error,
        target=_zero,
    ),
    Measure(
        "median_se",
        "median SE",
        Group.VARIANCE,
        median_of=lambda sample: np.sqrt(sample.variance),
        goal="low",
    ),
]

ALL_MEASURES = {measure.name: measure for measure in _TABLE}
"""Every built-in measure, in the order of a summary's rows."""
MEASURES = {measure.name: measure for measure in _TABLE if measure.inputs}
"""The measures that come from moments, and so from all macroreplications, kept or not."""
LABELS = {measure.name: measure.label for measure in _TABLE}
PAIRED = tuple(measure.name for measure in _TABLE if measure.group is Group.REFERENCE)
"""The measures that compare an estimator with the reference."""
ON_REQUEST = tuple(measure.name for measure in _TABLE if measure.median_of)
HEADLINE = ("mse", "variance", "bias", "avg_variance", "halfwidth", "coverage")
"""The measures that a report leads with, unless the user chooses others."""


def list_applicable(truth_known: bool, has_reference: bool) -> list[str]:
    """Return the measures of a summary. `mean` stands in for `bias` if the truth is unknown."""
    unwanted = {*ON_REQUEST, *(() if has_reference else PAIRED)}
    if truth_known:
        unwanted.add("mean")
    else:
        unwanted.update(measure.name for measure in _TABLE if measure.needs_truth)
    return [name for name in ALL_MEASURES if name not in unwanted]


def parse_measures(given: object, key: str = "measures", scores: Iterable[str] = ()) -> list[str]:
    """Return the distinct names in a name, a list of names, or None."""
    names = [] if given is None else checks.as_list(given)
    return list(dict.fromkeys(checks.choice(key, name, [*ALL_MEASURES, *scores]) for name in names))
