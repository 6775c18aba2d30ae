"""The bridge network of five exponential activities; Y is its longest path.

The controls are the three paths X₁+X₃+X₅, X₁+X₄ and X₂+X₅. This model is not in Nelson's study.
"""

from typing import Any

import numpy as np

from simstudy import checks
from simstudy.arrays import Array, transform
from simstudy.models.base import Model
from simstudy.models.markov import total_reward

_PATHS = np.array([[1.0, 0, 1, 0, 1], [1, 0, 0, 1, 0], [0, 1, 0, 0, 1]])
_WAITS_FOR = (0b00000, 0b00000, 0b00001, 0b00001, 0b00110)  # a bit per activity


class ActivityNetwork(Model):
    def __init__(self, rates: Any, cost: float | None = None) -> None:
        self._rates = [
            checks.positive("rates", r) for r in checks.vector("rates", rates, 5).tolist()
        ]
        self._paths = _PATHS / self._rates
        self.truth, self.variance = total_reward(range(31, -1, -1), self._moves, lambda done: 1)
        self.means = self._paths.sum(axis=1)
        self.covariance = self._paths @ self._paths.T
        self.cost = cost
        self.theory_facts = {"nonlinear": True}

    def _moves(self, done: int) -> list[tuple[float, int]]:
        return [
            (rate, done | 1 << i)
            for i, (rate, needed) in enumerate(zip(self._rates, _WAITS_FOR, strict=True))
            if not done >> i & 1 and done & needed == needed
        ]

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        paths = transform(self._paths, rng.standard_exponential((5, n, size)))
        return paths.max(axis=0), paths
