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


def mean_wait(tellers: int, customers: int, arrival_rate: float) -> float:
    """θ, from the Markov chain of the number that an arrival finds."""
    present = np.arange(customers + 1)
    busy = np.minimum(present, tellers)
    leaves_first = busy / (busy + arrival_rate)
    finds, total = np.eye(customers + 1)[0], 0.0
    for _ in range(customers):
        total += finds @ np.maximum(present - tellers + 1, 0) / tellers
        finds = np.roll(finds, 1)
        for count in present[:0:-1]:  # until the next arrival, one after another may leave
            finds[count - 1] += finds[count] * leaves_first[count]
            finds[count] *= 1 - leaves_first[count]
    return float(total / customers)


def control_means(arrival_rate: float) -> list[float]:
    return [1.0, 1 / arrival_rate]


def control_covariance(customers: int, arrival_rate: float) -> Array:
    return np.diag([1.0, arrival_rate**-2]) / customers


def median(y: Array, controls: Array, means: Array) -> dict[str, float]:
    """The sample median, with the variance that it has for normal data. Waits are skew."""
    variance = np.pi / 2 * y.var(ddof=1) / len(y)
    return {"estimate": float(np.median(y)), "variance": variance, "df": len(y) - 1}
