"""Y is the delay in queue of one customer of an M/M/1 queue that starts empty.

The controls are the sum of the interarrival times up to that customer, the sum of the service times
of those before, the last interarrival time, and the last service time. The queue may be overloaded.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.models.base import Model


class MM1(Model):
    def __init__(
        self, arrival_rate: float, service_rate: float, customer: int, cost: float | None = None
    ) -> None:
        self._mean_gap = 1 / checks.positive("arrival_rate", arrival_rate)
        self._mean_service = 1 / checks.positive("service_rate", service_rate)
        self._customer = checks.integer("customer", customer, 2, 10_000)
        self.truth, self.variance = self._compute_delay_moments()
        self.means, self.covariance = self._compute_control_moments()
        self.cost = cost
        self.draws_per_row = 2 * self._customer
        self.theory_facts = {"nonlinear": True}

    def _compute_delay_moments(self) -> tuple[float, float]:
        """Use the fact that the delay is one exponential service for each customer ahead."""
        departure_probability = self._mean_gap / (self._mean_gap + self._mean_service)
        probabilities = _compute_queue_distribution(self._customer, departure_probability)
        ahead = np.arange(self._customer)
        mean_ahead = float(probabilities @ ahead)
        variance_ahead = float(probabilities @ (ahead - mean_ahead) ** 2)
        service = self._mean_service
        return mean_ahead * service, (mean_ahead + variance_ahead) * service**2

    def _compute_control_moments(self) -> tuple[Array, Array]:
        k, gap, service = self._customer, self._mean_gap, self._mean_service
        means = np.array([k * gap, (k - 1) * service, gap, service])
        covariance = np.array(
            [
                [k * gap**2, 0, gap**2, 0],
                [0, (k - 1) * service**2, 0, service**2],
                [gap**2, 0, gap**2, 0],
                [0, service**2, 0, service**2],
            ]
        )
        q = 4 if k > 2 else 3  # For customer 2, the last service time is the whole sum.
        return means[:q], covariance[:q, :q]

    def draw(self, rng: np.random.Generator, n: int, size: int) -> tuple[Array, Array]:
        controls = np.zeros((4, n, size))
        total_gap, total_service, gap, service = controls  # These are views.
        delay = np.zeros((n, size))
        total_gap += self._mean_gap * rng.standard_exponential((n, size))
        for _ in range(self._customer - 1):
            rng.standard_exponential(out=controls[2:])  # This overwrites `gap` and `service`.
            gap *= self._mean_gap
            service *= self._mean_service
            total_gap += gap
            total_service += service
            # This is Lindley's recursion, done in place.
            delay += service
            delay -= gap
            np.maximum(delay, 0, out=delay)
        return delay, controls[: self.q]


def _compute_queue_distribution(customer: int, departure_probability: float) -> Array:
    """Return the distribution of the number in the system when this customer arrives.

    The next event is a departure with the given probability, so the number of services that could
    end between two arrivals is geometric. Each step subtracts that number, by a convolution.
    """
    departures = (1 - departure_probability) * departure_probability ** np.arange(customer)
    probabilities = np.ones(1)
    for k in range(1, customer):
        length = 2 ** (2 * k).bit_length()
        spectrum = np.fft.rfft(probabilities[::-1], length) * np.fft.rfft(departures[:k], length)
        not_empty = np.fft.irfft(spectrum, length)[:k][::-1]
        probabilities = np.concatenate([[1 - not_empty.sum()], not_empty])
    return probabilities
