"""The bridge network has five activities of exponential duration, and Y is its longest path.

The controls are the three paths X₁+X₃+X₅, X₁+X₄ and X₂+X₅. This model is not in Nelson's study.
"""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from simstudy.common import checks
from simstudy.common.arrays import Array, transform
from simstudy.models.base import Model
from simstudy.models.markov import Transition, compute_reward_moments

# Each row marks the activities on one path.
_PATHS = np.array([[1.0, 0, 1, 0, 1], [1, 0, 0, 1, 0], [0, 1, 0, 0, 1]])
# Each activity, numbered from 0, starts when these have finished.
_PREDECESSORS: tuple[set[int], ...] = (set(), set(), {0}, {0}, {1, 2})


class ActivityNetwork(Model):
    def __init__(self, rates: ArrayLike, cost: float | None = None) -> None:
        rate_list = checks.vector("rates", rates, 5).tolist()
        self._rates = [checks.positive("rates", rate) for rate in rate_list]
        self._mean_durations_by_path = _PATHS / self._rates
        self.truth, self.variance = self._compute_moments()
        self.means = self._mean_durations_by_path.sum(axis=1)
        self.covariance = self._mean_durations_by_path @ self._mean_durations_by_path.T
        self.cost = cost
        self.theory_facts = {"nonlinear": True}

    def _compute_moments(self) -> tuple[float, float]:
        """Use the Markov chain whose state is the set of finished activities."""
        states = [
            frozenset(finished)
            for count in range(5, -1, -1)
            for finished in combinations(range(5), count)
        ]
        return compute_reward_moments(states, self._list_transitions, reward_rate=lambda _: 1)

    def _list_transitions(self, finished: frozenset[int]) -> list[Transition[frozenset[int]]]:
        return [
            (rate, finished | {activity})
            for activity, rate in enumerate(self._rates)
            if activity not in finished and _PREDECESSORS[activity] <= finished
        ]

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        paths = transform(self._mean_durations_by_path, rng.standard_exponential((5, n, size)))
        return paths.max(axis=0), paths
