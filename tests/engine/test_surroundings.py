"""Runs inside other people's processes, pools and clusters."""

import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from support import finish, run, start, summary_bytes, wait_for, write

import simstudy
from simstudy.engine.workers import count_usable_cores

STUDY = """
    import simstudy
    def study(m):
        model = simstudy.DataModel(lambda rng: rng.normal(), truth=0)
        results = simstudy.run(models={"z": model}, estimators={"f": lambda z: z}, m=m, workers=2)
        return int(results.summary.m[0])
"""


def script(text):
    write("mine.py", STUDY)
    write("main.py", text)
    done = subprocess.run([sys.executable, "main.py"], capture_output=True, text=True, timeout=180)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_runs_in_a_pool_and_in_threads(here):
    text = """
        from concurrent.futures import ThreadPoolExecutor
        from multiprocessing import Pool
        from mine import study
        if __name__ == "__main__":
            with Pool(1) as pool:
                print(pool.map(study, [50]))
            with ThreadPoolExecutor(2) as threads:
                print(list(threads.map(study, [50, 50_000])))
    """
    assert script(text) == "[50]\n[50, 50000]"


def own_study(estimator):
    write("mine.py", f"def z(rng):\n    return rng.normal()\n{estimator}")
    model = "{z: {_target_: simstudy.DataModel, function: mine.z, truth: 0}}"
    write("conf/study/own.yaml", f"models: {model}\nestimators: [mine.f]\nm: 60\nreport: false")
    return ["run", "-cd", "conf", "study=own"]


def test_joblib_inside_an_estimator_does_not_deadlock_on_dask(cli):
    keys = own_study(
        "from joblib import Parallel, delayed\n"
        "def f(z):\n    return sum(Parallel(n_jobs=2)(delayed(abs)(x) for x in (z, 1)))"
    )
    code, _, err = finish(start(*keys, "backend=dask", "workers=1", "out=dask"))
    assert code == 0, err
    assert simstudy.load("dask").summary.m[0] == 60


def test_what_the_time_limits_handler_raises_is_an_interruption(here):
    def out_of_time(*_):
        raise TimeoutError("as submitit's handler does")

    def own(z):
        if z > 1 and Path("late").exists():
            signal.raise_signal(signal.SIGUSR2)
        return z

    model = simstudy.DataModel(lambda rng: rng.normal(), truth=0)
    study = partial(run, models={"z": model}, estimators=[own], m=60)
    study(out="plain")
    Path("late").touch()
    previous = signal.signal(signal.SIGUSR2, out_of_time)
    try:
        with pytest.raises(TimeoutError):
            study(out="r")
    finally:
        signal.signal(signal.SIGUSR2, previous)
    Path("late").unlink()
    study(out="r")
    assert summary_bytes("r") == summary_bytes("plain")


def test_a_sweep_waits_for_the_others_when_one_job_is_killed(cli):
    keys = own_study(
        "import os, signal\n"
        "def f(z, level):\n    return os.kill(os.getpid(), signal.SIGKILL) if level < 0.9 else z"
    )
    sweep = ["-m", "level=0.8,0.95", "workers=1", "hydra/launcher=submitit_local", "out=s"]
    code, _, err = finish(start(*keys, *sweep))
    assert (code, "1 of 2 jobs failed: level=0.8" in err) == (1, True), err
    wait_for(Path("s/summary.csv").exists)
    assert simstudy.load("s").select(level=0.95).summary.m.max() == 60


def test_slurms_cores_are_respected(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert count_usable_cores() == 1
