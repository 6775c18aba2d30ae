"""A bank as a SimPy model, and the median as an estimator."""

from collections.abc import Iterator

import numpy as np
import simpy
from numpy.typing import NDArray

Array = NDArray[np.float64]


def one_day(
    rng: np.random.Generator, tellers: int, customers: int, arrival_rate: float
) -> tuple[float, list[float]]:
    """The customers' mean wait. The controls are their mean service and interarrival times."""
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


def median(y: Array, controls: Array, means: Array) -> tuple[float, float, int]:
    """The sample median, with the variance that it has for normal data. Waits are skew."""
    return float(np.median(y)), np.pi / 2 * y.var(ddof=1) / len(y), len(y) - 1
