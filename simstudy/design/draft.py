"""One unit in the making: its methods, its series, and what must be skipped in it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from simstudy import checks
from simstudy.design import factors, models
from simstudy.design.design import Design, Facts
from simstudy.design.grid import OF_THE_STUDY, as_text
from simstudy.design.members import Member
from simstudy.design.order import controls_order
from simstudy.design.requests import Mark, Requester
from simstudy.design.study import Study
from simstudy.design.units import Method, Series, Unit, ordered_moments
from simstudy.errors import InputError
from simstudy.estimators.base import Setting
from simstudy.estimators.function import choose_keywords, find_plain_function
from simstudy.functions import find_call_error
from simstudy.measures import exact
from simstudy.measures.definitions import list_applicable
from simstudy.models.base import Model
from simstudy.models.whole import DataModel
from simstudy.models.wrapper import FunctionWrapper
from simstudy.plugins import arguments
from simstudy.text import describe

_NOT_FOR_DATA_MODELS = (
    "it needs rows of a response and controls, and a DataModel gives a whole data set. Use "
    "functions of that data set, or make the model a FunctionModel"
)


class Draft:
    def __init__(
        self,
        study: Study,
        requesters: Sequence[Requester],
        member: Member,
        point: factors.Point,
        orders: dict[tuple[int, str], tuple[int, ...]],
    ) -> None:
        self.point, self._study, self._requesters, self._member = point, study, requesters, member
        self._pairings = dict.fromkeys(
            x for own in requesters for x in own.pairings(study.switches)
        )
        self._methods: list[Method] = []
        self._series: list[Series] = []
        self._facts: list[Facts] = []
        self._order: tuple[int, ...] = ()
        with _naming(point.factors):
            self._model: Model | DataModel = member.at(point.factors)
            models.check(member.key, self._model, point.n)
            self._truths = models.truths(member.key, self._model, point.n)
            if isinstance(self._model, Model):
                if (key := (id(self._model), point.order)) not in orders:
                    orders[key] = controls_order(member.name, self._model, point.order)
                self._order = orders[key]
        # Whether its cells are labelled with their order.
        self.ordered = factors.varies_order(study)

    @property
    def place(self) -> tuple[Any, ...]:
        """Equal for two drafts of one unit, as where both orders come to the same."""
        return id(self._model), self._member.name, self.point.n, self.point.level, self._order

    @property
    def controls(self) -> list[int | None]:
        if isinstance(self._model, DataModel):
            return [None]
        words = {"all": [self._model.q], "each": list(range(1, self._model.q + 1)) or [0]}
        each = (
            x
            for q in self._study.q[self._member.name]
            for x in (words[q] if isinstance(q, str) else [q])
        )
        return list(dict.fromkeys(each))

    def add_to(self, design: Design) -> None:
        study, point, model, cell = self._study, self.point, self._model, 0
        for variant in point.variants:
            with _naming({**point.factors, **variant}):
                chosen = dict(self._choose(variant))
            if isinstance(model, DataModel) and self._truths == {None: None}:
                usable = [self._methods[i] for i in chosen.values() if not self._obstacle(i, None)]
                self._truths = models.trial_terms(model, point.n, usable, point.level)
            for q in self.controls:
                values = {**point.factors, **variant, "level": point.level}
                values |= {"order": point.order} if self.ordered else {}
                labels = {f"grid.{name}": value for name, value in values.items()}
                labels |= {"model": self._member.name, "n": point.n, "q": q}
                reasons = {name: self._obstacle(i, q) for name, i in chosen.items()}
                fitting = {name: i for name, i in chosen.items() if not reasons[name]}
                for term in self._truths:
                    self._add_cell(cell := cell + 1, labels | {"term": term}, variant, fitting)
                design.skipped.extend(
                    labels | {"estimator": name, "reason": reasons[name]}
                    for name in study.estimators
                    if reasons[name]
                )
        if self._series:
            size = (
                model.block_size()
                if isinstance(model, DataModel)
                else model.block_size(point.n or 0)
            )
            unit = Unit(
                name=self._member.name,
                model=model,
                factors=point.factors,
                n=point.n,
                block=checks.integer(f"{self._member.key}.block_size", size),
                order=self._order,
                truths=self._truths,
                methods=tuple(self._methods),
                series=tuple(self._series),
                seed=study.seed,
                level=point.level,
                null_value=study.null_value,
            )
            design.units.append(unit)
            design.facts[unit] = self._facts

    def _choose(self, variant: Mapping[str, Any]) -> Iterator[tuple[str, int]]:
        """Each estimator at these values, and its position among the unit's methods."""
        whole, values = isinstance(self._model, DataModel), {**self.point.factors, **variant}
        offered = {"rng": None, "level": self.point.level, "n": self.point.n}
        offered = {name: x for name, x in offered.items() if x is not None or name == "rng"}
        of_model = (
            self._model.parameters()
            if isinstance(self._model, FunctionWrapper)
            else arguments(self._model)
        )
        for name, member in factors.taking_part(self._study).items():
            known = member.parameters(whole)
            own = {k: x for k, x in values.items() if k in known and k not in OF_THE_STUDY}
            estimator, keywords = member.at(own, whole), {}
            if find_plain_function(estimator):
                keywords = (
                    choose_keywords(estimator, 1 if whole else 3, offered, of_model)
                    | estimator.params
                )
            known_at = (
                i
                for i, x in enumerate(self._methods)
                if x.name == name and x.estimator is estimator
            )
            if (position := next(known_at, None)) is None:
                position = len(self._methods)
                self._methods.append(Method(name, estimator, keywords))
            yield name, position

    def _setting(self, model: Model, q: int, term: str | None) -> Setting:
        means, covariance = ordered_moments(model, self._order)
        facts = dict(model.theory_facts)
        if "cross" in facts:
            facts["cross"] = facts["cross"][list(self._order)]
        return Setting(
            n=self.point.n or 0,
            q=q,
            level=self.point.level,
            means=None if means is None else means[:q],
            covariance=None if covariance is None else covariance[:q, :q],
            truth=self._truths.get(term),
            variance=model.variance,
            null_value=self._study.null_value,
            all_controls=q == model.q,
            theory=facts,
        )

    def _obstacle(self, position: int, q: int | None) -> str | None:
        model, (_, estimator, keywords) = self._model, self._methods[position]
        function = find_plain_function(estimator)
        if function and (
            reason := find_call_error(function.function, 1 if q is None else 3, keywords)
        ):
            data = "data" if q is None else "y, controls, means"
            return f"its function cannot be called as function({data}, **params): {reason}"
        if isinstance(model, DataModel) or q is None:
            return None if function else _NOT_FOR_DATA_MODELS
        if q > model.q:
            return f"q = {q} is above the model's {model.q} controls"
        if not function and None not in self._truths:
            return "it gives one estimate, but the model's truth names terms"
        if estimator.estimand not in (None, model.estimand):
            ours, theirs = (str(x).replace("_", " ") for x in (estimator.estimand, model.estimand))
            no_means = ", and it has no known means" if model.means is None else ""
            return f"it estimates a {ours}, but the model's target is a {theirs}{no_means}"
        return estimator.obstacle(self._setting(model, q, None))

    def _add_cell(
        self, cell: int, labels: dict[str, Any], variant: Mapping[str, Any], fitting: dict[str, int]
    ) -> None:
        study, model, q, term = self._study, self._model, labels["q"], labels["term"]
        reference = (
            study.reference.name if study.reference and study.reference.name in fitting else None
        )
        listed = [name for name in study.estimators if name in fitting]
        pairs: list[tuple[str, str | None, bool]] = [(name, reference, False) for name in listed]
        pairs += [
            (name, other, True)
            for name, other in self._pairings
            if name in listed and other in listed and other != reference
        ]
        if pairs:
            self._check_until(self._truths[term], reference)
        setting = self._setting(model, q, term) if isinstance(model, Model) else None
        stated = {
            name: self._methods[position].estimator.exact(setting) if setting else {}
            for name, position in fitting.items()
        }
        for name, other, extra in pairs:
            mark = (not extra and setting and self._mark(fitting[name], setting)) or Mark(())
            paired = None if other is None else fitting[other]
            self._series.append(Series(cell, q, term, fitting[name], paired, extra, mark.substudy))
            theory = exact.derive_exact_values(
                stated[name], stated.get(other or "", {}), self._truths[term]
            )
            self._facts.append(Facts(labels | {"estimator": name}, variant, mark.tag, theory))

    def _mark(self, position: int, setting: Setting) -> Mark | None:
        assert isinstance(self._model, Model)
        estimator = self._methods[position].estimator
        marks = (requester.mark(self._model, estimator, setting) for requester in self._requesters)
        return next(filter(None, marks), None)

    def _check_until(self, truth: float | None, reference: str | None) -> None:
        if not self._study.until:
            return
        measure = self._study.until.measure
        exists = measure in list_applicable(truth is not None, reference is not None)
        if not exists or (measure == "relative_bias" and truth == 0):
            raise InputError(
                f"until.measure: {measure} does not exist for every model here, given "
                "its truth and the reference estimator. Choose another measure."
            )


@contextmanager
def _naming(scenario: Mapping[str, Any]) -> Iterator[None]:
    """An error in building says which scenario it is of."""
    try:
        yield
    except InputError as error:
        if not scenario:
            raise
        where = describe({name: as_text(value) for name, value in scenario.items()})
        raise InputError(f"in the scenario {where}: {error}") from error
