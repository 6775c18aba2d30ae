"""The design of a run. A worker needs nothing but its units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from simstudy.design.study import Study
from simstudy.estimators.base import Estimator
from simstudy.estimators.function import find_plain_function
from simstudy.functions import Arguments, UserFunction
from simstudy.measures.features import Target
from simstudy.notes import WarningPolicy
from simstudy.plugins import is_packaged
from simstudy.sampling.base import Sampler, Scenario

GivenTerms: TypeAlias = Mapping[str, Sequence[str | None]]
"""The terms that each estimator has given, in the order of their first appearance."""


class Method(NamedTuple):
    """An estimator at one value of each of its factors."""

    name: str
    estimator: Estimator
    keywords: Arguments
    """What its function asks for of the study and the model. `rng` stands there as None."""

    @property
    def function(self) -> UserFunction | None:
        """The function to call on each data set, or None if the estimator is vectorised."""
        plain = find_plain_function(self.estimator)
        return plain.function if plain else None

    @property
    def is_packaged(self) -> bool:
        return self.function is None and is_packaged(self.estimator)


@dataclass(frozen=True)
class Series:
    """One estimator's results in one cell. Each series advances, and is stored, on its own."""

    group: int
    """A number that the series of one cell share with those of its other terms."""
    q: int | None
    method: int
    """The estimator's position among the unit's methods."""
    reference: int | None
    """The position of the method that it is compared with."""
    factors: Arguments
    """The value of every factor that labels the cell."""
    estimator_factors: Arguments
    """Those of the factors that reach only estimators."""
    term: str | None = None
    extra: bool = False
    """Whether it is a second pairing, which a paper asked for and the summary leaves out."""
    theory: Mapping[str, float] = field(default_factory=dict)
    tag: tuple[str, ...] = ()
    substudy: int = 0

    @property
    def cell(self) -> tuple[int, str | None]:
        return self.group, self.term


@dataclass(frozen=True, eq=False)
class Unit:
    """One model in one scenario, with the estimators that all see the same data sets."""

    number: int
    """Its position in the design."""
    sampler: Sampler
    methods: tuple[Method, ...]
    templates: tuple[Series, ...]
    """Its series before they are repeated for each term."""
    warning_policy: WarningPolicy
    given_terms: GivenTerms = field(default_factory=dict)
    """The terms that are known so far, if no truth names them."""

    @property
    def scenario(self) -> Scenario:
        return self.sampler.scenario

    @property
    def runs_users_code(self) -> bool:
        return not (self.sampler.is_packaged and all(method.is_packaged for method in self.methods))

    @cached_property
    def _given_in_order(self) -> list[str | None]:
        given = (self.given_terms.get(method.name, ()) for method in self.methods)
        return list(dict.fromkeys(term for terms in given for term in terms))

    @cached_property
    def unnamed_term(self) -> str | None:
        """Where the estimators name just one term between them, a plain number estimates it too."""
        named = [term for term in self._given_in_order if term is not None]
        return named[0] if len(named) == 1 else None

    def _name_terms(self, terms: Sequence[str | None]) -> list[str | None]:
        return list(dict.fromkeys(self.unnamed_term if term is None else term for term in terms))

    @cached_property
    def terms(self) -> list[str | None]:
        return self._name_terms(self._given_in_order) or list(self.sampler.truths)

    @cached_property
    def series(self) -> tuple[Series, ...]:
        # An estimator that has given nothing yet gets every term, so that its failures are shown.
        terms_of = [
            set(self._name_terms(self.given_terms.get(method.name, ())) or self.terms)
            for method in self.methods
        ]
        groups = (list(group) for _, group in groupby(self.templates, key=lambda each: each.group))
        return tuple(
            template if term is None else replace(template, term=term)
            for templates in groups
            for term in self.terms
            for template in templates
            if term in terms_of[template.method]
        )

    def with_terms(self, given_terms: GivenTerms) -> "Unit":
        return self if given_terms == self.given_terms else replace(self, given_terms=given_terms)

    def target(self, series: Series) -> Target:
        truth = self.sampler.truths.get(series.term)
        return Target(truth, self.scenario.null_value, self.scenario.level)


def merge_terms(earlier: GivenTerms, later: GivenTerms) -> dict[str, list[str | None]]:
    return {
        name: list(dict.fromkeys([*earlier.get(name, ()), *later.get(name, ())]))
        for name in {**earlier, **later}
    }


class Skipped(NamedTuple):
    """An estimator that cannot be computed in a cell."""

    scenario: Scenario
    factors: Mapping[str, Any]
    q: int | None
    estimator: str
    reason: str


@dataclass(frozen=True, eq=False)
class Design:
    study: Study
    units: list[Unit]
    skipped: list[Skipped]
