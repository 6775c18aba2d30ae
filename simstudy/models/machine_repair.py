"""Machines fail and queue for one repairer, and Y is the mean down time of the first failures.

The controls are three sums: of the repair times, of the initial times to failure, and of the times
to failure drawn after each repair but the last. Nelson names this model without its parameters, so
they are our own.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model
from simstudy.models.markov import Transition, compute_reward_moments

_State = tuple[int, int]
"""The number of failures so far, and the number of machines that are down."""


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
        self._failures = checks.integer("failures", failures, 1, 2000)
        self._mean_uptime = 1 / checks.positive("failure_rate", failure_rate)
        self._mean_repair = 1 / checks.positive("repair_rate", repair_rate)
        self.truth, self.variance = self._compute_moments()
        # Each control is a sum of exponential terms. With one failure, the last has no terms.
        term_counts = np.array([self._failures, self._machines, self._failures - 1])
        term_means = np.array([self._mean_repair, self._mean_uptime, self._mean_uptime])
        self.means = (term_counts * term_means)[term_counts > 0]
        self.covariance = np.diag((term_counts * term_means**2)[term_counts > 0])
        self.cost = cost
        self.draws_per_row = self._failures * (2 + self._machines)
        self.theory_facts = {"nonlinear": self._machines > 1 and self._failures > 1}

    def _compute_moments(self) -> tuple[float, float]:
        # The total down time grows at a rate equal to the number of machines that are down. Later
        # failures queue behind the counted ones, so the chain can ignore them.
        states = (
            (failures, down)
            for failures in range(self._failures, -1, -1)
            for down in range(min(failures, self._machines) + 1)
        )
        mean, variance = compute_reward_moments(
            states, self._list_transitions, reward_rate=_count_machines_down
        )
        return mean / self._failures, variance / self._failures**2

    def _list_transitions(self, state: _State) -> list[Transition[_State]]:
        failures, down = state
        transitions = []
        if down > 0:
            transitions.append((1 / self._mean_repair, (failures, down - 1)))
        if failures < self._failures and down < self._machines:
            failure_rate = (self._machines - down) / self._mean_uptime
            transitions.append((failure_rate, (failures + 1, down + 1)))
        return transitions

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = np.zeros((3, n, size))
        total_repair, total_initial_uptime, total_later_uptime = controls  # These are views.
        repairer_free_at, total_down_time = np.zeros((2, n, size))
        failure_times = self._mean_uptime * rng.standard_exponential((self._machines, n, size))
        total_initial_uptime += failure_times.sum(axis=0)
        for failure in range(self._failures):
            _move_earliest_to_front(failure_times)
            repair = self._mean_repair * rng.standard_exponential((n, size))
            total_repair += repair
            repairer_free_at = np.maximum(repairer_free_at, failure_times[0]) + repair
            total_down_time += repairer_free_at - failure_times[0]
            if failure < self._failures - 1:
                uptime = self._mean_uptime * rng.standard_exponential((n, size))
                total_later_uptime += uptime
                failure_times[0] = repairer_free_at + uptime
        return total_down_time / self._failures, controls[: self.q]


def _count_machines_down(state: _State) -> int:
    _, down = state
    return down


def _move_earliest_to_front(times: Array) -> None:
    """Swap values along the first axis, in place, until the first holds the minimum."""
    for other in times[1:]:
        times[0], other[:] = np.minimum(times[0], other), np.maximum(times[0], other)
