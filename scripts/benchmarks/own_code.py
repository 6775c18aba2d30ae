"""Time studies of users' functions against a plain loop over the same calls."""

import time
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from benchmarks.timing import Line, at_least, at_most, time_actions

import simstudy


def spin(steps: int) -> None:
    """Keep the processor busy, as a user's computation would."""
    for _ in range(steps):
        pass


def calibrate_idle_steps(duration: float, call: Callable[[int], object]) -> int:
    """Return the idle steps that make the call take `duration` seconds on this machine."""
    repeats = max(20, round(0.05 / duration))

    def time_one_call(steps: int) -> float:
        (total,) = time_actions(lambda: [call(steps) for _ in range(repeats)], repeats=3)
        return total / repeats

    bare = time_one_call(0)
    if bare >= duration:
        return 0
    steps = round(duration / 50e-9)  # This first guess is corrected twice.
    for _ in range(2):
        steps = round(steps * (duration - bare) / max(time_one_call(steps) - bare, duration / 100))
    return steps


def draw_row(rng: np.random.Generator, steps: int) -> tuple[float, list[float]]:
    if steps:  # Skipping the call lets a slow machine reach 2 µs too.
        spin(steps)
    control = rng.random()
    return control * control, [control]


def functions() -> Iterator[Line]:
    """Time a model that draws one row per call, and a slow estimator on all cores."""
    rng, n = np.random.default_rng(0), 20
    for duration, m, target in ((2e-6, 50_000, 2.5), (1e-3, 200, 1.1)):
        steps = calibrate_idle_steps(duration, partial(draw_row, rng))
        model = simstudy.FunctionModel(draw_row, params={"steps": steps}, truth=1 / 3, means=[0.5])

        def loop(m: int = m, steps: int = steps) -> None:
            for _ in range(n * m):
                draw_row(rng, steps=steps)

        study = partial(simstudy.run, models={"day": model}, n=n, m=m, workers=1)
        ours, bare = time_actions(study, loop, repeats=3)
        detail = f"({bare / (n * m) * 1e6:,.1f} us a call)"
        yield at_most("FunctionModel / its bare calls", ours / bare, target, detail)

    def slow(y: np.ndarray, controls: np.ndarray, means: np.ndarray) -> float:
        time.sleep(0.02)
        return float(y.mean())

    study = partial(simstudy.run, models="normal_a", estimators=[slow], n=10, m=1000)
    one, two = time_actions(partial(study, workers=1), study)
    yield at_least("a slow estimator: all cores' speed / one's", one / two, 1.5)


def sample(rng: np.random.Generator) -> np.ndarray:
    return rng.standard_normal(20)


def mean(data: np.ndarray, steps: int) -> dict[str, float]:
    spin(steps)
    return {"estimate": data.sum() / 20, "variance": data @ data / 400}


def data_models() -> Iterator[Line]:
    """Time a model that draws a whole data set per call, on one core and on all."""
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample, truth=0)}
    for duration, m, target in ((50e-6, 50_000, 2), (1e-3, 4000, 1.15)):
        idle_steps = calibrate_idle_steps(duration, lambda steps: mean(sample(rng), steps))
        estimator = partial(mean, steps=idle_steps)
        study = partial(simstudy.run, models=models, estimators={"mean": estimator}, m=m, workers=1)
        ours, bare = time_actions(
            study, lambda apply=estimator, m=m: [apply(sample(rng)) for _ in range(m)], repeats=2
        )
        yield at_most(
            "DataModel / a plain loop", ours / bare, target, f"({bare / m * 1e6:,.0f} us each)"
        )
    one, two = time_actions(partial(study, m=30_000), partial(study, m=30_000, workers=None))
    yield at_least("DataModel: all cores' speed / one's", one / two, 1.7)


def fit(data: np.ndarray, idle_steps: int) -> np.ndarray:
    spin(idle_steps)
    return data - 0.01


def choose_large(fit: np.ndarray) -> np.ndarray:
    return fit > 1


def choose_small(fit: np.ndarray) -> np.ndarray:
    return fit < -1


def any_chosen(result: np.ndarray) -> bool:
    return bool(result[0])


def share_chosen(result: np.ndarray) -> float:
    return np.count_nonzero(result) / len(result)


def scores() -> Iterator[Line]:
    """Time a study with one step that two estimators share, and two scores."""
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample)}

    def replicate(idle_steps: int) -> list[float]:
        shared = fit(sample(rng), idle_steps)
        results = choose_large(shared), choose_small(shared)
        return [score(result) for result in results for score in (any_chosen, share_chosen)]

    for duration, m, target in ((50e-6, 50_000, 2), (1e-3, 4000, 1.15)):
        idle_steps = calibrate_idle_steps(duration, replicate)
        study = partial(
            simstudy.run,
            models=models,
            steps=[partial(fit, idle_steps=idle_steps)],
            estimators=[choose_large, choose_small],
            scores=[any_chosen, share_chosen],
            m=m,
            workers=1,
        )
        ours, bare = time_actions(
            study, lambda idle=idle_steps, m=m: [replicate(idle) for _ in range(m)], repeats=2
        )
        yield at_most(
            "a step and two scores / a plain loop",
            ours / bare,
            target,
            f"({bare / m * 1e6:,.0f} us each)",
        )


def timeouts() -> Iterator[Line]:
    """Time a study with and without a timeout. Both use two workers, and pay for starting them."""
    rng, models = np.random.default_rng(0), {"sample": simstudy.DataModel(sample, truth=0)}
    estimator = partial(
        mean, steps=calibrate_idle_steps(1e-3, lambda steps: mean(sample(rng), steps))
    )
    study = partial(simstudy.run, models=models, estimators=[estimator], m=20_000, workers=2)
    limited, unlimited = time_actions(partial(study, timeout=30), study, repeats=2)
    yield at_most("with a timeout / without, at 1 ms", limited / unlimited, 1.1)
