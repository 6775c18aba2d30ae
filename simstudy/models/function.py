"""A model made of a plain function that simulates one microreplication."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.errors import InputError, RunError
from simstudy.models.base import Model
from simstudy.plugins import locate


class FunctionModel(Model):
    """Wraps `function(rng, **params) -> (y, controls)`, given as itself or by its dotted name.

    The function must take all its randomness from `rng`. `block` is the number of data sets per
    random stream: by default a handful, so that a slow model keeps every core busy.
    """

    def __init__(
        self,
        function: str | Callable[..., Any],
        *,
        params: Mapping[str, Any] | None = None,
        truth: float | None = None,
        means: Any = None,
        covariance: Any = None,
        estimand: str = "mean",
        block: int | None = None,
        cost: float | None = None,
    ) -> None:
        self._function = locate("function", function)
        try:
            self._params = dict(params or {})
            inspect.signature(self._function).bind(None, **self._params)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"params: they do not fit the function: {error}. "
                "It is called as function(rng, **params)."
            ) from error
        self._block = None if block is None else checks.integer("block", block)
        self.truth, self.covariance, self.estimand, self.cost = truth, covariance, estimand, cost
        self.means = None if means is None else checks.vector("means", means)
        self._q = None if self.means is None else len(self.means)

    @property
    def q(self) -> int:
        if self._q is None:  # with no means to count, one trial call tells
            self._q = len(self._once(np.random.default_rng(0), copy.deepcopy(self._params))[1])
        return self._q

    def block_size(self, n: int) -> int:
        return self._block or max(1, min(5, 250 // n))

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        y, controls = np.empty((size, n)), np.empty((size, n, self.q))
        params = copy.deepcopy(self._params)  # what the function does to them ends with the block
        for at in np.ndindex(size, n):
            y[at], row = self._once(rng, params)
            if len(row) != self.q:
                raise RunError(
                    f"its function returned the wrong shape: {len(row)} controls where "
                    f"{self.q} are expected. Return one control for each entry of `means`."
                )
            controls[at] = row
        return y.T, controls.T

    def _once(self, rng: np.random.Generator, params: dict[str, Any]) -> tuple[float, Array]:
        returned = self._function(rng, **params)
        try:
            y, controls = returned
            row = np.array([] if controls is None else controls, dtype=float, ndmin=1)
            if row.ndim == 1:
                return float(y), row
        except (TypeError, ValueError):
            pass
        raise RunError(
            f"its function returned the wrong shape: {returned!r:.100}. "
            "Return (y, controls): a number and a list of numbers."
        )
