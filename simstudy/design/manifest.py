"""The manifest of a study: all that is needed to read its results without its code."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from simstudy.design import units as grid
from simstudy.design.identity import digest, identity
from simstudy.design.study import Study
from simstudy.design.units import Skipped, Unit
from simstudy.engine.mean_check import declared_means
from simstudy.store import folder

KEYS = ["model", "n", "q"]
# Results that differ in one of these are not of the same thing.
FIXED = ("seed", "level", "null_value", "reference")


def describe_run(study: Study, units: Sequence[Unit], skipped: Sequence[Skipped]) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "seed": study.seed,
        "level": study.level,
        "null_value": study.null_value,
        "reference": study.reference and study.reference[0],
        "order": study.order,
        "m": study.m,
        "keep": study.keep,
        "until": study.until and asdict(study.until),
        "claims": study.claims,
        "paper_figures": study.config["paper_figures"],
    }
    models = {name: identity(model) for name, model in study.models.items()}
    estimators = {name: identity(estimator) for name, estimator in units[0].estimators.items()}
    described, series = [], []
    for unit in units:
        fixed = [settings[key] for key in FIXED]
        reordered = [unit.order] * (list(unit.order) != sorted(unit.order))
        unit_id = digest(fixed, unit.name, models[unit.name], unit.n, unit.block, *reordered)
        described.append(_unit(unit, unit_id))
        series += [_series(study, unit, unit_id, x, estimators) for x in unit.series]
    return {
        "kind": "simulation",
        "state": "running",
        "versions": folder.versions(),
        "keys": KEYS,
        "settings": settings,
        "models": models,
        "estimators": estimators,
        "units": described,
        "series": series,
        "skipped": [x._asdict() for x in skipped],
    }


def _unit(unit: Unit, unit_id: str) -> dict[str, Any]:
    return {
        "id": unit_id,
        "model": unit.name,
        "n": unit.n,
        "block": unit.block,
        "order": [position + 1 for position in unit.order],
        "declared_means": [None if math.isnan(x) else x for x in declared_means(unit.model)],
        "cost": None if unit.model.cost is None else float(unit.model.cost),
    }


def _series(
    study: Study, unit: Unit, unit_id: str, series: grid.Series, estimators: Mapping[str, Any]
) -> dict[str, Any]:
    code = [estimators[series.estimator], estimators.get(series.reference or "")]
    return {
        "id": digest(unit_id, series[:4], code),
        "unit": unit_id,
        "model": unit.name,
        "n": unit.n,
        **series._asdict(),
        "truth": None if unit.model.truth is None else float(unit.model.truth),
        "nonlinear": unit.model._theory.get("nonlinear", False),
        "theory": grid.theory(study, unit, series),
    }
