"""Y is the delay of one customer of an M/M/1 queue, with each of its inputs as a control.

The controls are the interarrival times up to that customer, and then the service times of those
before.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model
from simstudy.models.mm1 import MM1


class MM1Inputs(Model):
    def __init__(
        self, arrival_rate: float, service_rate: float, customer: int, cost: float | None = None
    ) -> None:
        self._customer = checks.integer("customer", customer, 2, 250)
        queue = MM1(arrival_rate, service_rate, customer)
        self.truth = queue.truth
        self.variance = queue.variance
        self.cost = cost
        self.means = np.repeat(
            [1 / arrival_rate, 1 / service_rate], [self._customer, self._customer - 1]
        )
        self.covariance = np.diag(self.means**2)
        self.theory_facts = {"nonlinear": True}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = rng.standard_exponential((self.q, n, size)) * self.means[:, None, None]
        delay = np.zeros((n, size))
        # The first customer's arrival time does not affect any delay.
        gaps, services = controls[1 : self._customer], controls[self._customer :]
        for gap, service in zip(gaps, services, strict=True):
            delay = np.maximum(delay + service - gap, 0)
        return delay, controls
