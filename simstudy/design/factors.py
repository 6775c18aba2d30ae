"""Which factors reach which model and estimator, and so which cells each model has."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from simstudy import catalog, checks
from simstudy.design.grid import OF_THE_STUDY, key_of
from simstudy.design.members import Member
from simstudy.design.order import ORDERS
from simstudy.design.study import Study
from simstudy.errors import InputError, suggest
from simstudy.functions import REQUIRED
from simstudy.plugins import plain

Values = Mapping[str, Any]


class Point(NamedTuple):
    """Where one unit lies. Its cells differ in the factors that reach only estimators."""

    factors: Values  # of the model
    n: int | None
    level: float
    order: str
    variants: list[Values]


def taking_part(study: Study) -> dict[str, Member]:
    reference = {study.reference.name: study.reference} if study.reference else {}
    return {**study.estimators, **reference}


def varies_order(study: Study) -> bool:
    """Whether the order of the controls is a factor. A parameter of that name comes first."""
    return "order" in study.grid.factors and "order" not in _parameters(study)


def _parameters(study: Study) -> dict[str, Any]:
    known: dict[str, Any] = {}
    for model in study.models.values():
        known |= model.parameters()
    for whole in {model.whole for model in study.models.values()}:
        for estimator in taking_part(study).values():
            known |= estimator.parameters(whole)
    return known


def check_names(study: Study) -> None:
    known = [*OF_THE_STUDY, "order", *_parameters(study)]
    for name in (name for name in study.grid.factors if name not in known):
        cure = suggest(name, known)
        if name in catalog.defaults():
            listing = f"List it instead, as in '{name}=[a,b]'."
            cure = listing if name in ("q", "models", "estimators") else "Sweep it with --multirun."
        raise InputError(f"grid.{name}: no model or estimator has such a parameter. {cure}")


def points(study: Study, model: Member) -> list[Point]:
    """A model that no factor reaches runs once."""
    named = [name for name in study.grid.factors if name not in OF_THE_STUDY]
    own = model.parameters()
    theirs: dict[str, list[Any]] = {}
    for estimator in taking_part(study).values():
        if estimator.wraps_function or not model.whole:
            for name, value in estimator.parameters(model.whole).items():
                theirs.setdefault(name, []).append(value)
    found: dict[str, Point] = {}
    seen: set[tuple[str, str]] = set()
    for scenario in study.grid.scenarios:
        factors = {x: _value(scenario, x, [own[x]]) for x in named if x in own}
        variant = {x: _value(scenario, x, theirs[x]) for x in named if x in theirs and x not in own}
        level = scenario.get("level", study.level)
        if model.whole and "level" in own and "level" in scenario:
            factors["level"] = level
        order = study.order
        if varies_order(study):
            order = checks.choice("grid.order", scenario.get("order", order), ORDERS)
        for n in _sizes(study, model, own, scenario):
            place = key_of([factors, n, level, order])
            point = found.setdefault(place, Point(factors, n, level, order, []))
            if (cell := (place, key_of(variant))) not in seen:
                seen.add(cell)
                point.variants.append(variant)
    return list(found.values())


def _value(scenario: Values, name: str, own: list[Any]) -> Any:
    """A scenario that leaves a factor out takes the value that the parameter has anyway."""
    if name in scenario:
        return scenario[name]
    if any(value is REQUIRED for value in own) or len({key_of(value) for value in own}) > 1:
        raise InputError(
            f"grid: the scenario {dict(scenario)} lacks {name}. Give it a value there."
        )
    return plain(own[0])


def _sizes(study: Study, model: Member, own: Values, scenario: Values) -> tuple[int | None, ...]:
    if model.whole and "n" not in own:
        return (None,)
    if "n" in scenario:
        return (scenario["n"],)
    return (checks.integer("n", own["n"]),) if model.whole and model.fixes("n") else study.n
