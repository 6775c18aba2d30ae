"""Time the packaged models and estimators."""

from collections.abc import Callable, Iterator

import numpy as np
from benchmarks.timing import Line, at_least, at_most, prepare_run, time_actions

from simstudy.common import catalog


def prepare_drawing(n: int, m: int, columns: int = 6) -> Callable[[], None]:
    """Return a function that only draws a run's normal numbers, which no run can do faster."""

    def draw() -> None:
        rng, at_once = np.random.default_rng(0), max(1, 300_000 // (n * columns))
        for start in range(0, m, at_once):
            rng.standard_normal((min(at_once, m - start), n, columns))

    return draw


def loop_with_statsmodels(n: int, m: int) -> None:
    """Apply the six estimators one data set at a time, with statsmodels' own deletion formulas."""
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    covariance = np.array(catalog.read_entry("models", "normal_a")["covariance"])
    for _ in range(m):
        data = rng.multivariate_normal(np.zeros(6), covariance, n)
        y, controls = data[:, 0], data[:, 1:]
        design = sm.add_constant(controls)
        # These are `linear` and `batch`.
        fit = sm.OLS(y, design).fit()
        batch_means = data.reshape(min(n, 30), -1, 6).mean(axis=1)
        batch_fit = sm.OLS(batch_means[:, 0], sm.add_constant(batch_means[:, 1:])).fit()
        fit.conf_int()
        batch_fit.conf_int()
        # This is `known`. Only the time matters, so no result is kept.
        y.mean() - controls.mean(axis=0) @ np.cov(data.T)[0, 1:]
        # `crude`, `jackknife` and `splitting` are t intervals of n values each.
        deleted_residuals = fit.get_influence().resid_press
        weights = design @ fit.normalized_cov_params[0]
        pseudovalues = fit.params[0] + (n - 1) * weights * deleted_residuals
        corrected = fit.params[0] + (1 - weights) * deleted_residuals
        for values in (y, pseudovalues, corrected):
            sm.stats.DescrStatsW(values).tconfint_mean()


def core() -> Iterator[Line]:
    """Time the six estimators against drawing their data, and against a statsmodels loop."""
    loop_with_statsmodels(10, 1)  # This pays for the import.
    for n, m, target in ((60, 300_000, 2.1), (10, 1_000_000, 3.2)):
        times = time_actions(prepare_run(n=n, m=m), prepare_drawing(n, m), repeats=2)
        ours, draws = (total / m for total in times)
        yield at_most(
            f"n = {n}: one worker / drawing", ours / draws, target, f"({ours * 1e6:.1f} us)"
        )
        loop = time_actions(lambda n=n: loop_with_statsmodels(n, 300))[0] / 300
        yield Line(f"n = {n}: statsmodels loop / one worker", f"{loop / ours:.0f}x")


def estimators() -> Iterator[Line]:
    """Time the bootstrap and the shrinkage estimators against the classical ones."""
    for n in (10, 60):
        run = prepare_run(estimators=["linear", "bootstrap"], n=n, m=5000)
        linear, resampled = run().cost.own_cost
        yield at_most(f"n = {n}: 200 resamples / linear", resampled / linear, 200)
    for name, m, target in (
        ("ridge", 100_000, 2),
        ("quadratic", 20_000, 20),
        ("crossfit", 20_000, 20),
    ):
        alone = prepare_run(estimators=name, reference=None, n=30, m=m)
        ours, six = time_actions(alone, prepare_run(n=30, m=m), repeats=2)
        yield at_most(f"n = 30: a run of {name} / of the six", ours / six, target)


def workers() -> Iterator[Line]:
    """Time two local workers against one, and against two on Dask."""
    m = 2_000_000
    one, two, dask = time_actions(
        prepare_run(m=m), prepare_run(m=m, workers=2), prepare_run(m=m, workers=2, backend="dask")
    )
    yield at_least("two workers' speed / one's", one / two, 1.7)
    yield Line("time on two Dask workers / two local", f"{dask / two:.2f}x")


def sizes() -> Iterator[Line]:
    """Time very long and very wide data sets."""
    rows = 10_000_000
    usual, long = time_actions(prepare_run(m=rows // 60), prepare_run(n=10**5, m=rows // 10**5))
    yield Line("time per row, n = 1e5 / n = 60", f"{long / usual:.2f}x")
    wide = prepare_run(models={"normal_a": {"covariance": np.eye(51)}}, n=200, m=2000)
    ours, draws = time_actions(wide, prepare_drawing(200, 2000, 51))
    yield Line("q = 50, n = 200: one worker / drawing", f"{ours / draws:.1f}x")
