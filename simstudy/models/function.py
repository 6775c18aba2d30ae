"""A model made of a plain function that simulates one microreplication."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.errors import RunError
from simstudy.functions import as_function, bound, value_at
from simstudy.models.base import Model
from simstudy.models.wrapper import Wrapper
from simstudy.streams import Stream, borrowing_globals


class FunctionModel(Wrapper, Model):
    """A model of one row at a time: `function(rng, **params) -> (y, controls)`.

    Parameters:
        function: the function, or its dotted name. It should take its randomness from `rng`.
        params: fixed values of its parameters; a grid gives the others.
        truth: θ; or None if it is unknown.
        means, covariance: those of the controls, if they are known. These two and `truth` may be
            functions, each called with the parameters that it names.
        estimand: what θ is, if not the mean of y.
        block: data sets per random stream; by default at most 5.
        cost: seconds per row to charge in place of the measured time.

    Example:
        >>> import simstudy
        >>> def row(rng, scale):
        ...     u = rng.random()
        ...     return scale * u**2, [u]
        >>> model = simstudy.FunctionModel(row, truth=lambda scale: scale / 3, means=[0.5])
        >>> results = simstudy.run(models={"square": model}, grid={"scale": [1, 2]}, n=20, m=100)
    """

    def __init__(
        self,
        function: str | Callable[..., Any],
        *,
        params: Mapping[str, Any] | None = None,
        truth: Any = None,
        means: Any = None,
        covariance: Any = None,
        estimand: str = "mean",
        block: int | None = None,
        cost: float | None = None,
    ) -> None:
        super().__init__(function, params, block)
        self.estimand, self.cost = estimand, cost
        for key, given in (("truth", truth), ("means", means), ("covariance", covariance)):
            self.declare_function(key, given)
            if not (as_function(key, given) and self.unset()):  # else it waits for a grid
                setattr(self, key, value_at(key, given, self.parameters()))
        if self.means is not None:
            self.means = checks.vector("means", self.means)
        self._q = None if self.means is None else len(self.means)

    @property
    def q(self) -> int:
        if self._q is None:  # with no means to count, one trial call tells
            with borrowing_globals(Stream("trial")):
                returned = self.function(np.random.default_rng(0), **copy.deepcopy(self.params))
            self._q = len(_row(returned)) - 1
        return self._q

    def block_size(self, n: int) -> int:
        return self.block or max(1, min(5, 250 // n))

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        # What the function does to its parameters ends with the block.
        call, width = bound(self.function, rng, self.fresh_params()), self.q + 1
        numbers: list[Any] = []
        ndarray = np.ndarray
        for end in range(width, n * size * width + 1, width):
            returned = call()
            try:
                y, controls = returned
                numbers.append(y if type(y) is float else float(y))
                # Copied at once, for the function may use the same list again.
                numbers.extend(controls.tolist() if type(controls) is ndarray else controls)
            except (TypeError, ValueError):
                numbers[end - width :] = _row(returned)
            if len(numbers) != end:
                raise RunError(
                    f"its function returned the wrong shape: {len(_row(returned)) - 1} controls "
                    f"where {self.q} are expected. Return one control for each entry of `means`."
                )
        try:
            rows = np.array(numbers, dtype=float).reshape(size, n, width).T
        except (TypeError, ValueError):
            raise _wrong_shape(returned) from None
        return rows[0], rows[1:]


def _row(returned: Any) -> list[float]:
    """y, and then the controls, which may be one number or None."""
    try:
        y, controls = returned
        row = np.array([] if controls is None else controls, dtype=float, ndmin=1)
        if row.ndim == 1:
            return [float(y), *row]
    except (TypeError, ValueError):
        pass
    raise _wrong_shape(returned)


def _wrong_shape(returned: Any) -> RunError:
    return RunError(
        f"its function returned the wrong shape: {returned!r:.100}. Return (y, controls): a number "
        "and a list of numbers. For a function that makes a whole data set, use simstudy.DataModel."
    )
