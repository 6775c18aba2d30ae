"""Speed and memory, each as a ratio of two measurements made in this run.

Timings of a pair alternate, and each is the least of its repeats, since a busy machine only
ever adds time. Whole runs are timed: checking, simulating, and writing the data files.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from unittest import mock

import cloudpickle
import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import simstudy
from simstudy import catalog
from simstudy.design import study
from simstudy.design import units as grid
from simstudy.engine import runner, task
from simstudy.engine.ledger import Ledger
from simstudy.measures.record import Progress
from simstudy.plots import saving
from simstudy.report import figures
from simstudy.report.contents import Contents

# What is measured, its figure, and whether that meets the target (None if there is none).
Line = tuple[str, str, bool | None]


def seconds(*actions: Callable[[], object], repeats: int = 1) -> list[float]:
    best = [float("inf")] * len(actions)
    for _ in range(repeats):
        for i, action in enumerate(actions):
            start = time.perf_counter()
            action()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def simulation(**keys: Any) -> Callable[[], simstudy.Results]:
    return lambda: simstudy.run(**{"models": "normal_a", "n": 60, "workers": 1, **keys})


def drawing(n: int, m: int, columns: int = 6) -> Callable[[], None]:
    def draw() -> None:
        rng, at_once = np.random.default_rng(0), max(1, 300_000 // (n * columns))
        for start in range(0, m, at_once):
            rng.standard_normal((min(at_once, m - start), n, columns))

    return draw


def statsmodels_loop(n: int, m: int) -> None:
    """The six estimators one data set at a time, with statsmodels' own deletion formulas."""
    import statsmodels.api as sm

    rng = np.random.default_rng(0)
    covariance = np.array(catalog.entry("models", "normal_a")["covariance"])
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
    for n, m, target in ((60, 600_000, 3), (10, 2_000_000, 5)):
        ours, draws = (x / m for x in seconds(simulation(n=n, m=m), drawing(n, m), repeats=3))
        figure = f"{ours / draws:.2f}x ({ours * 1e6:.1f} us against {draws * 1e6:.2f} us)"
        yield f"n = {n}: one worker / drawing (<= {target})", figure, ours <= target * draws
        loop = seconds(lambda n=n: statsmodels_loop(n, 500))[0] / 500
        yield f"n = {n}: statsmodels loop / one worker", f"{loop / ours:.0f}x", None


def bootstrap() -> Iterator[Line]:
    for n in (10, 60):
        results = simulation(estimators=["linear", "bootstrap"], n=n, m=20_000)()
        linear, resampled = results.cost.own_cost
        yield (
            f"n = {n}: 200 resamples / linear (<= 200)",
            f"{resampled / linear:.0f}x",
            resampled <= 200 * linear,
        )


def workers() -> Iterator[Line]:
    m = 3_000_000
    one, two, dask = seconds(
        simulation(m=m),
        simulation(m=m, workers=2),
        simulation(m=m, workers=2, backend="dask"),
        repeats=2,
    )
    yield "two workers' speed / one's (>= 1.7)", f"{one / two:.2f}x", one >= 1.7 * two
    yield "time on two Dask workers / two local", f"{dask / two:.2f}x", None


def command(*arguments: str) -> tuple[float, float]:
    """The command's time, and the peak resident megabytes of its largest process."""
    start, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with tempfile.TemporaryDirectory() as where:
        process = psutil.Popen([sys.executable, "-m", "simstudy", *arguments], cwd=where, **quiet)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, *(member.memory_info().rss for member in family))
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"simstudy {' '.join(arguments)} failed.")
    return time.perf_counter() - start, peak / 1e6


def memory() -> Iterator[Line]:
    keys = ["run", "models=normal_a", "n=60", "workers=2"]
    (_, small), (short, _), (long, large) = (command(*keys, f"m={m}") for m in (1e5, 1e6, 1e7))
    flat = large < 500 and large < 1.1 * small
    yield (
        "peak memory, m = 1e7 / 1e5 (flat, < 500 MB)",
        f"{large / small:.2f}x ({large:.0f} MB)",
        flat,
    )
    yield "time of the command, m = 1e7 / 1e6", f"{long / short:.1f}x", None


def sizes() -> Iterator[Line]:
    rows = 20_000_000
    usual, long = seconds(simulation(m=rows // 60), simulation(n=10**5, m=rows // 10**5), repeats=2)
    yield "time per row, n = 1e5 / n = 60", f"{long / usual:.2f}x", None
    wide = simulation(models={"normal_a": {"covariance": np.eye(51)}}, n=200, m=5000)
    ours, draws = seconds(wide, drawing(200, 5000, 51), repeats=2)
    yield "q = 50, n = 200: one worker / drawing", f"{ours / draws:.1f}x", None


def checkpoints() -> Iterator[Line]:
    spent, save = [], runner._save
    with mock.patch.object(runner, "_save", lambda *x: spent.extend(seconds(lambda: save(*x)))):
        (whole,) = seconds(simulation(m=1_500_000))
    share = sum(spent) / whole
    yield (
        "share of a run spent checkpointing (< 5%)",
        f"{share:.1%} ({len(spent)} saves)",
        share < 0.05,
    )


def coordinator() -> Iterator[Line]:
    """What one task costs to send, return and absorb, well into a run."""
    built = study.build(
        catalog.study("table2") | {"models": "normal_b", "n": 60, "m": 10**10, "keep": 0}
    )
    (unit,), _ = grid.expand(built)
    progress, stored = (dict.fromkeys(unit.series, start) for start in (Progress(), 0))
    ledger = Ledger(unit, built.m, 0, None, {}, progress, stored, seconds_per_block=0.02)
    for _ in range(12):
        planning = seconds(lambda: next(ledger.tasks(cloudpickle.dumps(unit), 1, 1)))
        out = cloudpickle.dumps(given := next(ledger.tasks(cloudpickle.dumps(unit), 1, 1)))
        back = cloudpickle.dumps(task.perform(given))
        (absorbing,) = seconds(lambda x=given, y=back: ledger.absorb(x, cloudpickle.loads(y)))
    yield "a task's bytes, out and back", f"{len(out) / 1e3:.0f} kB, {len(back) / 1e3:.0f} kB", None
    yield "the coordinator's time for a task", f"{(planning[0] + absorbing) * 1e3:.1f} ms", None


def plots() -> Iterator[Line]:
    def draw(results: simstudy.Results) -> None:
        with saving.styled():
            for drawn in figures.draw(Contents(results)):
                for extension in {"png", *drawn.formats}:
                    saving.render(drawn.figure, extension)

    (default,) = seconds(simstudy.run)
    for name, m in (("table2", 10_000), ("nelson", 1000), ("figures", 100)):
        results = simstudy.run(name, m=m)
        (plotting,) = seconds(lambda x=results: draw(x))
        yield (
            f"plotting {name} / simulating table2 (<= 1)",
            f"{plotting / default:.2f}x",
            plotting <= default,
        )


def files() -> Iterator[Line]:
    commands = {
        "estimate": "--response b --control se=1.5",
        "summarize": "--estimate b --se se --truth 0 --method way --replication id --reference 0",
    }
    found, rng = {}, np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as where:
        file = Path(where, "rows.csv")
        for rows in (10**6, 2 * 10**6):
            i = np.arange(rows)
            table = {
                "id": i // 4,
                "way": i % 4,
                "b": rng.normal(size=rows),
                "se": 1 + rng.random(rows),
            }
            pd.DataFrame(table).to_csv(file, index=False)
            for name, options in commands.items():
                found[name, rows] = command(name, str(file), *options.split())
    for name in commands:
        (time1, peak1), (time2, peak2) = found[name, 10**6], found[name, 2 * 10**6]
        figure = f"{time2 / time1:.1f}x of {time1:.0f} s, {peak2 / peak1:.1f}x of {peak1:.0f} MB"
        yield f"{name}: 2e6 rows / 1e6", figure, None


def main() -> None:
    every = (core, bootstrap, workers, memory, sizes, checkpoints, coordinator, plots, files)
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=", ".join(sections))
    names = parser.parse_args().names or list(sections)
    if unknown := set(names) - set(sections):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(sections)}")
    threadpool_limits(1)
    simulation(m=100)()  # imports are not what is measured
    for name in names:
        for what, figure, met in sections[name]():
            verdict = {True: "met", False: "MISSED", None: ""}[met]
            print(f"{what:<46}{figure:<34}{verdict}".rstrip(), flush=True)


if __name__ == "__main__":
    main()
