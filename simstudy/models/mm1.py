"""The delay in queue of one customer of an M/M/1 queue that starts empty.

Controls: the sum of the interarrival times up to that customer; the sum of the service times
before; the last interarrival time; the last service time. The queue may be overloaded.
"""

import numpy as np

from simstudy import checks
from simstudy.arrays import Array
from simstudy.models.base import Model


class MM1(Model):
    def __init__(
        self, arrival_rate: float, service_rate: float, customer: int, cost: float | None = None
    ) -> None:
        self._gap = gap = 1 / checks.positive("arrival_rate", arrival_rate)
        self._service = service = 1 / checks.positive("service_rate", service_rate)
        self._customer = k = checks.integer("customer", customer, 2, 10_000)
        found = _number_found(k, departs_first=gap / (gap + service))
        ahead = np.arange(k)
        mean = float(found @ ahead)
        # The delay is a sum of one exponential service per customer found.
        self.truth = mean * service
        self.variance = float(mean + found @ (ahead - mean) ** 2) * service**2
        q = 4 if k > 2 else 3  # for customer 2 the last service time is the whole sum
        self.means = np.array([k * gap, (k - 1) * service, gap, service])[:q]
        a, s = gap**2, service**2
        rows = [[k * a, 0, a, 0], [0, (k - 1) * s, 0, s], [a, 0, a, 0], [0, s, 0, s]]
        self.covariance = np.array(rows)[:q, :q]
        self.cost = cost
        self.draws_per_row = 2 * k
        self.theory_facts = {"nonlinear": True}

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls, delay = np.zeros((4, n, size)), np.zeros((n, size))
        gaps, services, gap, service = controls
        gaps += self._gap * rng.standard_exponential((n, size))
        for _ in range(self._customer - 1):
            rng.standard_exponential(out=controls[2:])
            gap *= self._gap
            service *= self._service
            gaps += gap
            services += service
            delay += service
            delay -= gap
            np.maximum(delay, 0, out=delay)
        return delay, controls[: self.q]


def _number_found(customer: int, departs_first: float) -> Array:
    """The distribution of the number in the system that this customer finds.

    Between two arrivals the number of services that could end is geometric.
    """
    departures = (1 - departs_first) * departs_first ** np.arange(customer)
    found = np.ones(1)
    for k in range(1, customer):
        size = 1 << (2 * k).bit_length()
        spectrum = np.fft.rfft(found[::-1], size) * np.fft.rfft(departures[:k], size)
        left = np.fft.irfft(spectrum, size)[:k][::-1]
        found = np.concatenate([[1 - left.sum()], left])
    return found
