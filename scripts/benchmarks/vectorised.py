"""Time the packaged models and estimators."""

from collections.abc import Callable, Iterator

import numpy as np
from benchmarks.timing import Line, at_least, at_most, seconds, simulation

from simstudy.common import catalog


def drawing(n: int, m: int, columns: int = 6) -> Callable[[], None]:
    def draw() -> None:
        rng, at_once = np.random.default_rng(0), max(1, 300_000 // (n * columns))
        for start in range(0, m, at_once):
            rng.standard_normal((min(at_once, m - start), n, columns))

    return draw


def statsmodels_loop(n: int, m: int) -> None:
    """Apply the six estimators one data set at a time, with statsmodels' own deletion formulas."""
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    covariance = np.array(catalog.read_entry("models", "normal_a")["covariance"])
    for _ in range(m):
        data = rng.multivariate_normal(np.zeros(6), covariance, n)
        y, c = data[:, 0], data[:, 1:]
        means = data.reshape(min(n, 30), -1, 6).mean(axis=1)
        fit = sm.OLS(y, x := sm.add_constant(c)).fit()
        batch = sm.OLS(means[:, 0], sm.add_constant(means[:, 1:])).fit()
        d = fit.get_influence().resid_press
        w = x @ fit.normalized_cov_params[0]
        fit.conf_int(), batch.conf_int()
        y.mean() - c.mean(axis=0) @ np.cov(data.T)[0, 1:]
        for values in (y, fit.params[0] + (n - 1) * w * d, fit.params[0] + (1 - w) * d):
            sm.stats.DescrStatsW(values).tconfint_mean()


def core() -> Iterator[Line]:
    statsmodels_loop(10, 1)
    for n, m, target in ((60, 300_000, 2.1), (10, 1_000_000, 3.2)):
        ours, draws = (x / m for x in seconds(simulation(n=n, m=m), drawing(n, m), repeats=2))
        yield at_most(
            f"n = {n}: one worker / drawing", ours / draws, target, f"({ours * 1e6:.1f} us)"
        )
        loop = seconds(lambda n=n: statsmodels_loop(n, 300))[0] / 300
        yield Line(f"n = {n}: statsmodels loop / one worker", f"{loop / ours:.0f}x")


def estimators() -> Iterator[Line]:
    for n in (10, 60):
        linear, resampled = simulation(
            estimators=["linear", "bootstrap"], n=n, m=5000
        )().cost.own_cost
        yield at_most(f"n = {n}: 200 resamples / linear", resampled / linear, 200)
    for name, m, target in (
        ("ridge", 100_000, 2),
        ("quadratic", 20_000, 20),
        ("crossfit", 20_000, 20),
    ):
        own = simulation(estimators=name, reference=None, n=30, m=m)
        ours, six = seconds(own, simulation(n=30, m=m), repeats=2)
        yield at_most(f"n = 30: a run of {name} / of the six", ours / six, target)


def workers() -> Iterator[Line]:
    m = 2_000_000
    one, two, dask = seconds(
        simulation(m=m), simulation(m=m, workers=2), simulation(m=m, workers=2, backend="dask")
    )
    yield at_least("two workers' speed / one's", one / two, 1.7)
    yield Line("time on two Dask workers / two local", f"{dask / two:.2f}x")


def sizes() -> Iterator[Line]:
    rows = 10_000_000
    usual, long = seconds(simulation(m=rows // 60), simulation(n=10**5, m=rows // 10**5))
    yield Line("time per row, n = 1e5 / n = 60", f"{long / usual:.2f}x")
    wide = simulation(models={"normal_a": {"covariance": np.eye(51)}}, n=200, m=2000)
    ours, draws = seconds(wide, drawing(200, 2000, 51))
    yield Line("q = 50, n = 200: one worker / drawing", f"{ours / draws:.1f}x")
