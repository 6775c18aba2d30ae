"""Machines that fail and queue for one repairer; Y is the mean down time of the first failures.

Controls: the sum of the repair times; of the first up-times; of the up-times drawn after each
repair but the last. Nelson names this model without its parameters, so they are ours.
"""

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.models.base import Model
from simstudy.models.markov import total_reward


class MachineRepair(Model):
    def __init__(
        self,
        machines: int,
        failure_rate: float,
        repair_rate: float,
        failures: int,
        cost: float | None = None,
    ) -> None:
        self._machines = checks.integer("machines", machines, 1, 200)
        self._failures = k = checks.integer("failures", failures, 1, 2000)
        self._up = 1 / checks.positive("failure_rate", failure_rate)
        self._repair = 1 / checks.positive("repair_rate", repair_rate)
        # The total down time grows at the rate of the number down. Later failures queue behind.
        states = (
            (failed, down)
            for failed in range(k, -1, -1)
            for down in range(min(failed, self._machines) + 1)
        )
        mean, variance = total_reward(states, self._moves, lambda state: state[1])
        self.truth, self.variance = mean / k, variance / k**2
        counts = np.array([k, self._machines, k - 1])
        scales = np.array([self._repair, self._up, self._up])
        self.means = (counts * scales)[counts > 0]
        self.covariance = np.diag((counts * scales**2)[counts > 0])
        self.cost = cost
        self.draws_per_row = k * (2 + self._machines)
        self.theory_facts = {"nonlinear": self._machines > 1 and k > 1}

    def _moves(self, state: tuple[int, int]) -> list[tuple[float, tuple[int, int]]]:
        failed, down = state
        moves = [(1 / self._repair, (failed, down - 1))] if down else []
        if failed < self._failures and down < self._machines:
            moves.append(((self._machines - down) / self._up, (failed + 1, down + 1)))
        return moves

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = np.zeros((3, n, size))
        free, down_time = np.zeros((2, n, size))
        due = self._up * rng.standard_exponential((self._machines, n, size))
        controls[1] = due.sum(axis=0)
        for failure in range(self._failures):
            for other in due[1:]:  # bring the next failure to the front
                due[0], other[:] = np.minimum(due[0], other), np.maximum(due[0], other)
            repair = self._repair * rng.standard_exponential((n, size))
            controls[0] += repair
            free = np.maximum(free, due[0]) + repair
            down_time += free - due[0]
            if failure < self._failures - 1:
                up = self._up * rng.standard_exponential((n, size))
                controls[2] += up
                due[0] = free + up
        return down_time / self._failures, controls[: self.q]
