"""From a study to what is simulated: units, the series in each, and what must be skipped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.design import limits
from simstudy.design.order import controls_order
from simstudy.design.study import Study
from simstudy.errors import InputError
from simstudy.estimators.base import Estimator, Setting
from simstudy.measures import exact
from simstudy.measures.definitions import applicable
from simstudy.models.base import Model
from simstudy.papers import printed


class Series(NamedTuple):
    """One estimator in one cell, paired with a reference. It advances on its own."""

    q: int
    estimator: str
    reference: str | None
    extra: bool = False  # a second pairing, kept out of the summary
    paper: tuple[str, ...] = ()  # where a paper printed it


@dataclass(frozen=True, eq=False)
class Unit:
    """One model at one n: every q and every estimator sees the same data sets."""

    name: str
    model: Model
    n: int
    block: int
    order: tuple[int, ...]  # of the controls
    estimators: Mapping[str, Estimator]
    series: tuple[Series, ...]
    seed: int
    level: float
    null_value: float


class Skipped(NamedTuple):
    model: str
    n: int
    q: int
    estimator: str
    reason: str


def expand(study: Study) -> tuple[list[Unit], list[Skipped]]:
    _check_size(study)
    units: list[Unit] = []
    skipped: list[Skipped] = []
    estimators = {**study.estimators, **dict([study.reference] if study.reference else [])}
    for name, model in study.models.items():
        order = controls_order(name, model, study.order)
        for n in study.n:
            series: list[Series] = []
            for q in _controls(study, model):
                cell = setting(study, model, order, n, q)
                reasons = {k: _obstacle(model, x, cell) for k, x in estimators.items()}
                fitting = {k for k, reason in reasons.items() if reason is None}
                series += _series(study, model, cell, fitting)
                skipped += [
                    Skipped(name, n, q, k, reason)
                    for k in study.estimators
                    if (reason := reasons[k])
                ]
            if series:
                block = checks.integer(f"models.{name}.block_size", model.block_size(n))
                shared = (study.seed, study.level, study.null_value)
                units.append(Unit(name, model, n, block, order, estimators, tuple(series), *shared))
    if not units:
        reasons_given = {f"{s.estimator} on {s.model}: {s.reason}": None for s in skipped}
        raise InputError(
            "nothing in this study can be computed. Change models, estimators, n or q:\n  "
            + "\n  ".join(list(reasons_given)[:8])
        )
    return units, skipped


def declared(model: Model, order: tuple[int, ...]) -> tuple[Array | None, Array | None]:
    """The model's means and covariance as arrays, with the controls in this order."""
    at = list(order)
    means = None if model.means is None else np.array(model.means, dtype=float, ndmin=1)[at]
    if model.covariance is None:
        return means, None
    return means, np.array(model.covariance, dtype=float, ndmin=2)[np.ix_(at, at)]


def setting(study: Study, model: Model, order: tuple[int, ...], n: int, q: int) -> Setting:
    means, covariance = declared(model, order)
    facts = dict(model._theory)
    if "cross" in facts:
        facts["cross"] = facts["cross"][list(order)]
    return Setting(
        n,
        q,
        study.level,
        None if means is None else means[:q],
        None if covariance is None else covariance[:q, :q],
        model.truth,
        model.variance,
        study.null_value,
        q == model.q,
        facts,
    )


def theory(study: Study, unit: Unit, series: Series) -> dict[str, Any]:
    cell = setting(study, unit.model, unit.order, unit.n, series.q)
    reference = unit.estimators[series.reference].exact(cell) if series.reference else {}
    return exact.complete(unit.estimators[series.estimator].exact(cell), reference, cell.truth)


def _controls(study: Study, model: Model) -> list[int]:
    words = {"all": [model.q], "each": list(range(1, model.q + 1)) or [0]}
    return list(
        dict.fromkeys(x for q in study.q for x in (words[q] if isinstance(q, str) else [q]))
    )


def _check_size(study: Study) -> None:
    cells = len(study.n) * sum(len(_controls(study, model)) for model in study.models.values())
    if cells > limits.CELLS:
        raise InputError(
            f"models, n, q: {cells:,} cells are past the limit of {limits.CELLS:,}. "
            "Split the study into a sweep."
        )
    for name, model in study.models.items():
        if (values := max(study.n) * (model.q + 1)) > limits.VALUES_IN_A_DATA_SET:
            raise InputError(
                f"n: a data set of {name} would hold {values:,} numbers, past the limit of "
                f"{limits.VALUES_IN_A_DATA_SET:,}. Give a smaller n."
            )


def _obstacle(model: Model, estimator: Estimator, cell: Setting) -> str | None:
    if cell.q > model.q:
        return f"q = {cell.q} is above the model's {model.q} controls"
    if estimator.estimand not in (None, model.estimand):
        ours, theirs = (str(x).replace("_", " ") for x in (estimator.estimand, model.estimand))
        no_means = ", and it has no known means" if model.means is None else ""
        return f"it estimates a {ours}, but the model's target is a {theirs}{no_means}"
    return estimator.obstacle(cell)


def _series(study: Study, model: Model, cell: Setting, fitting: set[str]) -> list[Series]:
    reference = study.reference[0] if study.reference and study.reference[0] in fitting else None
    chosen = {name: x for name, x in study.estimators.items() if name in fitting}
    series = [
        Series(cell.q, name, reference, paper=printed.entry(model, estimator, cell))
        for name, estimator in chosen.items()
    ]
    if study.claims:
        pairs = [pair for pair in printed.CLAIM_PAIRS if set(pair) <= chosen.keys()]
        series += [Series(cell.q, *pair, extra=True) for pair in pairs if pair[1] != reference]
    if series and study.until:
        measure = study.until.measure
        if measure not in applicable(model.truth is not None, reference is not None) or (
            measure == "relative_bias" and model.truth == 0
        ):
            raise InputError(
                f"until.measure: {measure} does not exist for every model here, given "
                "its truth and the reference estimator. Choose another measure."
            )
    return series
