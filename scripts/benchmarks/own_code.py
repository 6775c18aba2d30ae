"""Time studies of users' functions against a plain loop over the same calls."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from benchmarks.timing import Line, at_least, at_most, seconds

import simstudy


def busy(steps: int) -> None:
    for _ in range(steps):
        pass


def steps_for(duration: float, call: Callable[[int], object]) -> int:
    """Return the idle steps that make the call take `duration` seconds on this machine."""
    repeats = max(20, round(0.05 / duration))

    def each(steps: int) -> float:
        return seconds(lambda: [call(steps) for _ in range(repeats)], repeats=3)[0] / repeats

    bare, steps = each(0), round(duration / 50e-9)
    if bare >= duration:
        return 0
    for _ in range(2):
        steps = round(steps * (duration - bare) / max(each(steps) - bare, duration / 100))
    return steps


def day(rng: np.random.Generator, steps: int) -> tuple[float, list[float]]:
    if steps:  # Skipping the call lets a slow machine reach 2 µs too.
        busy(steps)
    control = rng.random()
    return control * control, [control]


def functions() -> Iterator[Line]:
    rng, n = np.random.default_rng(0), 20
    for duration, m, target in ((2e-6, 50_000, 2.5), (1e-3, 200, 1.1)):
        steps = steps_for(duration, partial(day, rng))
        model = simstudy.FunctionModel(day, params={"steps": steps}, truth=1 / 3, means=[0.5])

        def loop(m: int = m, steps: int = steps) -> None:
            for _ in range(n * m):
                day(rng, steps=steps)

        study = partial(simstudy.run, models={"day": model}, n=n, m=m, workers=1)
        ours, bare = seconds(study, loop, repeats=3)
        each = f"({bare / (n * m) * 1e6:,.1f} us a call)"
        yield at_most("FunctionModel / its bare calls", ours / bare, target, each)

    def slow(y: Any, controls: Any, means: Any) -> float:
        time.sleep(0.02)
        return float(y.mean())

    study = partial(simstudy.run, models="normal_a", estimators=[slow], n=10, m=1000)
    one, two = seconds(partial(study, workers=1), study)
    yield at_least("a slow estimator: all cores' speed / one's", one / two, 1.5)


def sample(rng: np.random.Generator) -> Any:
    return rng.standard_normal(20)


def mean(data: Any, steps: int) -> dict[str, float]:
    busy(steps)
    return {"estimate": data.sum() / 20, "variance": data @ data / 400}


def data_models() -> Iterator[Line]:
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample, truth=0)}
    for duration, m, target in ((50e-6, 50_000, 2), (1e-3, 4000, 1.15)):
        own = partial(mean, steps=steps_for(duration, lambda steps: mean(sample(rng), steps)))
        study = partial(simstudy.run, models=models, estimators={"mean": own}, m=m, workers=1)
        ours, bare = seconds(
            study, lambda f=own, m=m: [f(sample(rng)) for _ in range(m)], repeats=2
        )
        yield at_most(
            "DataModel / a plain loop", ours / bare, target, f"({bare / m * 1e6:,.0f} us each)"
        )
    one, two = seconds(partial(study, m=30_000), partial(study, m=30_000, workers=None))
    yield at_least("DataModel: all cores' speed / one's", one / two, 1.7)


def fit(data: Any, idle_steps: int) -> Any:
    busy(idle_steps)
    return data - 0.01


def largest(fit: Any) -> Any:
    return fit > 1


def smallest(fit: Any) -> Any:
    return fit < -1


def any_chosen(result: Any) -> bool:
    return bool(result[0])


def share_chosen(result: Any) -> float:
    return np.count_nonzero(result) / len(result)


def scores() -> Iterator[Line]:
    """Time a study with one step that two estimators share, and two scores."""
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample)}

    def replicate(idle_steps: int) -> list[float]:
        shared = fit(sample(rng), idle_steps)
        results = largest(shared), smallest(shared)
        return [score(result) for result in results for score in (any_chosen, share_chosen)]

    for duration, m, target in ((50e-6, 50_000, 2), (1e-3, 4000, 1.15)):
        idle_steps = steps_for(duration, replicate)
        study = partial(
            simstudy.run,
            models=models,
            steps=[partial(fit, idle_steps=idle_steps)],
            estimators=[largest, smallest],
            scores=[any_chosen, share_chosen],
            m=m,
            workers=1,
        )
        ours, bare = seconds(
            study, lambda idle=idle_steps, m=m: [replicate(idle) for _ in range(m)], repeats=2
        )
        yield at_most(
            "a step and two scores / a plain loop",
            ours / bare,
            target,
            f"({bare / m * 1e6:,.0f} us each)",
        )


def timeouts() -> Iterator[Line]:
    """Both runs use two workers, so that each pays for starting them."""
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample, truth=0)}
    estimator = partial(mean, steps=steps_for(1e-3, lambda steps: mean(sample(rng), steps)))
    study = partial(simstudy.run, models=models, estimators=[estimator], m=20_000, workers=2)
    limited, unlimited = seconds(partial(study, timeout=30), study, repeats=2)
    yield at_most("with a timeout / without, at 1 ms", limited / unlimited, 1.1)
