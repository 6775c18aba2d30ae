"""The design of a run. A worker needs nothing but its units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

from simstudy.common.functions import Arguments, UserFunction
from simstudy.common.notes import WarningPolicy
from simstudy.common.plugins import is_packaged
from simstudy.design.study import Study
from simstudy.estimators.base import Estimator
from simstudy.estimators.function import find_plain_function
from simstudy.measures.features import Target
from simstudy.sampling.base import Sampler, Scenario
from simstudy.sampling.steps import Call

GivenTerms: TypeAlias = Mapping[str, Sequence[str | None]]
"""The terms that each source has given, in the order of their first appearance.

A source is an estimator's name, `TRUTH`, or what `name_score_source` returns.
"""
TRUTH = "\ntruth"  # No estimator's name has a line break.


def name_score_source(estimator: str, score: str) -> str:
    return f"{estimator}\n{score}"


def list_source_names(source: str) -> list[str]:
    return source.split("\n")


class Method(NamedTuple):
    """An estimator at one value of each of its factors."""

    name: str
    estimator: Estimator
    keywords: Arguments
    """What its function asks of the study and the model. `rng` and `data` stand there as None."""
    inputs: Mapping[str, Call]
    """The steps that its function names."""
    variant: str
    """A digest of its factors and those of its steps, which is the same in every run."""
    takes_data_first: bool = True
    may_return_anything: bool = False
    """Whether a score reads its result, which then need not be one of the known forms."""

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
    score: Call | None = None
    """If it is given, the series holds this score of the estimator, and not its outputs."""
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
        """The terms that the estimators are asked for."""
        given = self.given_terms.get(TRUTH) or self._name_terms(self._given_in_order)
        return list(given or self.sampler.truths)

    def _list_terms_of(self, series: Series) -> Sequence[str | None]:
        name = self.methods[series.method].name
        if series.score:
            return self.given_terms.get(name_score_source(name, series.score.name)) or [None]
        # An estimator that has given nothing yet gets every term, so that its failures are shown.
        return self._name_terms(self.given_terms.get(name, ())) or self.terms

    @cached_property
    def series(self) -> tuple[Series, ...]:
        all_series = []
        for _, group in groupby(self.templates, key=lambda template: template.group):
            wanted = [
                (template, dict.fromkeys(self._list_terms_of(template))) for template in group
            ]
            for term in dict.fromkeys([*self.terms, *(x for _, terms in wanted for x in terms)]):
                templates = [template for template, terms in wanted if term in terms]
                all_series += [
                    each if term is None else replace(each, term=term) for each in templates
                ]
        return tuple(all_series)

    def with_terms(self, given_terms: GivenTerms) -> "Unit":
        return self if given_terms == self.given_terms else replace(self, given_terms=given_terms)

    def target(self, series: Series) -> Target:
        truth = None if series.score else self.sampler.truths.get(series.term)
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
