"""What is simulated: units, and the series in each. Workers need nothing else of a design."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimator
from simstudy.estimators.function import find_plain_function
from simstudy.measures.features import Target
from simstudy.models.base import Model
from simstudy.models.function import FunctionModel
from simstudy.models.whole import DataModel
from simstudy.text import describe

_SETS_IN_A_FRAME = 1024
_VALUES_IN_A_FRAME = 1_440_000


class Method(NamedTuple):
    """An estimator at one value of each of its factors."""

    name: str
    estimator: Estimator
    keywords: Mapping[str, Any]  # for a function; `rng` stands there as None

    @property
    def one_by_one(self) -> bool:
        return find_plain_function(self.estimator) is not None

    @property
    def function(self) -> Callable[..., Any]:
        assert find_plain_function(self.estimator)
        return self.estimator.function

    @property
    def takes_rng(self) -> bool:
        return self.keywords.get("rng", False) is None

    def with_rng(self, rng: np.random.Generator) -> Mapping[str, Any]:
        return {**self.keywords, "rng": rng} if self.takes_rng else self.keywords

    @property
    def packaged(self) -> bool:
        return not self.one_by_one and type(self.estimator).__module__.startswith("simstudy.")


class Series(NamedTuple):
    """One estimator in one cell, paired with a reference. It advances on its own."""

    cell: int  # numbered within the unit
    q: int | None
    term: str | None
    method: int  # a position in the unit's methods
    reference: int | None
    extra: bool = False  # a second pairing, kept out of the summary
    substudy: int = 0  # the size of the sub-studies to remember, if any


@dataclass(frozen=True, eq=False)
class Unit:
    """One model at one n and one value of each of its factors: all its series see the same data."""

    name: str
    model: Model | DataModel
    factors: Mapping[str, Any]
    n: int | None
    block: int  # data sets in one random stream
    order: tuple[int, ...]  # of the controls
    truths: Mapping[str | None, float | None]  # by term; the one key is None if there are no terms
    methods: tuple[Method, ...]
    series: tuple[Series, ...]
    seed: int
    level: float
    null_value: float

    @property
    def title(self) -> str:
        return describe({"model": self.name, **self.factors, "n": self.n})

    @property
    def one_by_one(self) -> bool:
        """Whether a block's data sets are drawn in turn, so that fewer are the start of more."""
        return isinstance(self.model, DataModel) or type(self.model).draw is FunctionModel.draw

    @property
    def packaged(self) -> bool:
        return not self.one_by_one and type(self.model).__module__.startswith("simstudy.")

    @property
    def runs_users_code(self) -> bool:
        return not (self.packaged and all(method.packaged for method in self.methods))

    @cached_property
    def frame(self) -> int:
        """The data sets that are estimated and reduced together: a block, or many small ones."""
        if not self.one_by_one:
            return self.block
        values = 1 if isinstance(self.model, DataModel) else (self.n or 1) * (self.model.q + 1)
        blocks = min(_SETS_IN_A_FRAME, _VALUES_IN_A_FRAME // values) / self.block
        return self.block << max(0, math.floor(math.log2(max(blocks, 1))))

    def target(self, series: Series) -> Target:
        return Target(self.truths[series.term], self.null_value, self.level)

    @cached_property
    def declared_means(self) -> Array:
        """Of the response, and of the controls as the model lists them; NaN if there is none."""
        model = self.model
        if isinstance(model, DataModel):
            return np.empty(0)
        truth = self.truths.get(None) if model.estimand == "mean" else None
        controls = [np.nan] * model.q if model.means is None else np.ravel(model.means).tolist()
        return np.array([np.nan if truth is None else truth, *controls], dtype=float)


def ordered_moments(model: Model, order: tuple[int, ...]) -> tuple[Array | None, Array | None]:
    """The controls' declared means and covariance as arrays, in this order."""
    at = list(order)
    means = None if model.means is None else np.array(model.means, dtype=float, ndmin=1)[at]
    if model.covariance is None:
        return means, None
    return means, np.array(model.covariance, dtype=float, ndmin=2)[np.ix_(at, at)]
