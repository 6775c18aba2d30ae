"""A model made of a function that simulates one whole data set, of any type."""

from collections.abc import Callable, Mapping
from typing import Any

from simstudy.models.wrapper import FunctionWrapper

_SETS_IN_A_BLOCK = 20


class DataModel(FunctionWrapper):
    """A model of one data set at a time: `function(rng, **params)`, which may return anything.

    Its estimators are functions of that data set. It has no default estimators and no implicit
    reference. The study's `n` goes to the function if that has a parameter `n`.

    Parameters:
        function: the function, or its dotted name. It should take its randomness from `rng`.
        params: fixed values of its parameters; a grid gives the others.
        truth: θ; a mapping from the names of terms to their θ; or None if it is unknown. It may be
            a function, called with the parameters that it names.
        block: data sets per random stream, which a worker holds at once; by default 20.
        cost: seconds per data set to charge in place of the measured time.

    Example:
        >>> import simstudy
        >>> def sample(rng, n, shift):
        ...     return shift + rng.standard_t(3, n)
        >>> def mean(data):
        ...     return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5}
        >>> model = simstudy.DataModel(sample, truth=lambda shift: shift)
        >>> results = simstudy.run(
        ...     models={"t3": model}, estimators=[mean], grid={"shift": [0, 1]}, n=20, m=100
        ... )
    """

    def __init__(
        self,
        function: str | Callable[..., Any],
        *,
        params: Mapping[str, Any] | None = None,
        truth: Any = None,
        block: int | None = None,
        cost: float | None = None,
    ) -> None:
        super().__init__(function, params, block)
        self.truth, self.cost = truth, cost
        self._remember_function("truth", truth)

    def block_size(self) -> int:
        return self.block or _SETS_IN_A_BLOCK

    def sized(self, n: int | None) -> dict[str, int]:
        """The keyword that gives the function its n, if it has one."""
        return {} if n is None else {"n": n}

    def keywords(self, n: int | None) -> dict[str, Any]:
        """For the calls of one block."""
        return {**self.copy_params(), **self.sized(n)}
