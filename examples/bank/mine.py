"""Simulate a bank with SimPy, and estimate the mean wait with an estimator of our own."""

from collections.abc import Iterator

import numpy as np
import simpy
from numpy.typing import NDArray

Array = NDArray[np.float64]


def one_day(
    rng: np.random.Generator, tellers: int, customers: int, arrival_rate: float
) -> tuple[float, list[float]]:
    """Return the mean wait and, as controls, the mean service and interarrival times."""
    gaps = rng.exponential(1 / arrival_rate, customers)
    services = rng.exponential(1.0, customers)
    env = simpy.Environment()
    counter = simpy.Resource(env, capacity=tellers)
    waits = []

    def customer(arrival: float, service: float) -> Iterator[simpy.Event]:
        yield env.timeout(arrival)
        with counter.request() as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(service)

    for arrival, service in zip(gaps.cumsum(), services, strict=True):
        env.process(customer(arrival, service))
    env.run()
    return float(np.mean(waits)), [services.mean(), gaps.mean()]


def mean_wait(tellers: int, customers: int, arrival_rate: float) -> float:
    """Compute the true mean wait, from the Markov chain of the number present at each arrival."""
    present = np.arange(customers + 1)
    busy = np.minimum(present, tellers)
    departure_chance = busy / (busy + arrival_rate)
    distribution = np.eye(customers + 1)[0]  # The first customer finds nobody.
    total = 0.0
    for _ in range(customers):
        total += distribution @ np.maximum(present - tellers + 1, 0) / tellers
        distribution = np.roll(distribution, 1)
        for count in present[:0:-1]:  # Before the next arrival, customers may leave one by one.
            distribution[count - 1] += distribution[count] * departure_chance[count]
            distribution[count] *= 1 - departure_chance[count]
    return float(total / customers)


def control_means(arrival_rate: float) -> list[float]:
    return [1.0, 1 / arrival_rate]


def control_covariance(customers: int, arrival_rate: float) -> Array:
    return np.diag([1.0, arrival_rate**-2]) / customers


def median(y: Array, controls: Array, means: Array) -> dict[str, float]:
    """Return the median with its variance under normality, which skewed waits do not satisfy."""
    variance = np.pi / 2 * y.var(ddof=1) / len(y)
    return {"estimate": float(np.median(y)), "variance": variance, "df": len(y) - 1}
