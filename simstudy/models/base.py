"""The vectorised model protocol."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.plugins import Plugin

# Large enough to spread the cost of a NumPy call, small enough to stay in the processor's cache.
_SETS_IN_A_BLOCK = 5000
_VALUES_IN_CACHE = 1_440_000
_DRAWS_IN_A_BLOCK = 20_000_000


class Model(Plugin, ABC):
    """Draws data sets. A subclass implements `draw` and sets the attributes that it knows.

    Example:
        >>> import numpy, simstudy
        >>> class Exponential(simstudy.Model):
        ...     truth, means = numpy.e - 1, [0.5]
        ...     def draw(self, rng, n, size):
        ...         u = rng.random((1, n, size))
        ...         return numpy.exp(u[0]), u
        >>> results = simstudy.run(models={"exp": Exponential()}, estimators="linear", m=100)
    """

    truth: float | None = None
    """θ. Without it, the measures that need θ are left out."""
    means: Any = None
    """The controls' known means, shape (q,)."""
    covariance: Any = None
    """The controls' known covariance, shape (q, q)."""
    variance: float | None = None
    """Var Y, which gives `crude` its exact values."""
    estimand: str = "mean"
    """What θ is. An estimator of something else is skipped."""
    cost: float | None = None
    """Seconds per microreplication to charge in place of the measured time."""

    # Further facts from which the packaged estimators derive exact values.
    theory_facts: Mapping[str, Any] = MappingProxyType({})
    # Random numbers per microreplication, roughly.
    draws_per_row: int = 1

    @property
    def q(self) -> int:
        """The number of controls."""
        return 0 if self.means is None else len(self.means)

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        """Draw `size` data sets: responses (n, size) and controls (q, n, size)."""

    def block_size(self, n: int) -> int:
        """Data sets per random stream. It must depend on the model and n alone."""
        in_cache = _VALUES_IN_CACHE // (n * max(self.q + 1, 6))
        size = max(
            1, min(_SETS_IN_A_BLOCK, in_cache, _DRAWS_IN_A_BLOCK // (n * self.draws_per_row))
        )
        return size - size % 100 if size > 100 else size  # whole sub-studies of 100
