"""Real processes that hang or crash. Each is limited in time and memory, and dumps no core."""

import os
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import row, run, summary_bytes, wait_for, write

import simstudy

FUNCTIONS = """
    import ctypes, os, re, subprocess, sys, time
    from pathlib import Path
    import numpy, simstudy

    def endless():
        while True:
            pass

    def with_a_child():
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(200)"])
        Path(f"pid-{child.pid}").touch()

    FAULTS = [
        endless,
        lambda: (with_a_child(), time.sleep(200)),
        lambda: re.match("(a*)*b", "a" * 100),  # This holds the interpreter's lock in C.
        lambda: (with_a_child(), ctypes.string_at(0)),
        lambda: os._exit(3),
    ]

    def number(rng):
        Path(f"pid-{os.getpid()}").touch()
        return rng.random()

    def sound(x):
        return x

    def faulty(x):
        if x > 0.9:
            if Path("calm").exists():
                raise ValueError
            count = len(list(Path().glob("fault-*")))
            Path(f"fault-{count}").touch()
            FAULTS[count % 5 if os.environ["FAULT"] == "each" else int(os.environ["FAULT"])]()
        return x

    class Vectorised(simstudy.Estimator):
        def estimate(self, data):
            return simstudy.Estimate(numpy.array([faulty(x) for x in data.y[0]]))

    class Uniform(simstudy.Model):
        truth = 0.5
        def draw(self, rng, n, size):
            return rng.random((n, size)), numpy.empty((0, n, size))

    def always(x):
        time.sleep(200)

    def slowly(x):
        time.sleep(0.1)
        return x
"""
SCRIPT = """
    import simstudy
    from mine import *
    from simstudy.engine import watch
    watch._SLOW_SECONDS = 1
    model = simstudy.DataModel(number, truth=0.5)
    keys = dict(models=dict(u=model), estimators=[sound, faulty], m=60)
    simstudy.run(**keys | dict(out="r", report=False) | dict({keys}))
"""


def limit_resources():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    resource.setrlimit(resource.RLIMIT_DATA, (4 << 30, 4 << 30))


def list_survivors():
    survivors = []
    for file in Path().glob("pid-*"):
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(int(file.name[4:]))
            if process.status() != psutil.STATUS_ZOMBIE and process.cwd() == str(Path.cwd()):
                survivors.append(process)
    return survivors


@pytest.fixture
def launch(here):
    write("mine.py", FUNCTIONS)
    started = []

    def start_script(keys, fault="each"):
        write("script.py", SCRIPT.format(keys=keys))
        options = {"stderr": subprocess.PIPE, "text": True, "preexec_fn": limit_resources}
        started.append(
            subprocess.Popen(
                [sys.executable, "script.py"], env=os.environ | {"FAULT": str(fault)}, **options
            )
        )
        return started[-1]

    yield start_script
    for process in started:
        process.kill()
        process.wait()
    try:
        wait_for(lambda: not list_survivors(), seconds=20)
    finally:
        for process in list_survivors():
            process.kill()


def finish(process):
    errors = process.communicate(timeout=150)[1]
    return process.returncode, errors


def run_undisturbed(launch, keys=""):
    """Return the summary of a run in which the faulty estimator raises an exception instead."""
    Path("calm").touch()
    assert finish(launch(f"out='calm_run', workers=1, {keys}"))[0] == 0
    Path("calm").unlink()
    return summary_bytes("calm_run")


def count_faults():
    return len(list(Path().glob("fault-*")))


def test_every_kind_of_fault_fails_one_data_set_and_is_not_retried(launch):
    expected = run_undisturbed(launch, "m=90")
    assert finish(launch("timeout=2, workers=1")) == (0, "")
    results = simstudy.load("r")
    assert row(results, "faulty", "bias").failed == count_faults() >= 5
    assert set(results.notes.message) == {
        "it ran past the timeout of 2 s",
        "it crashed its process (SIGSEGV)",
        "it crashed its process (exit status 3)",
    }
    values = results.replications(estimator="sound").estimate
    assert (values[results.notes["first"]] > 0.9).all()
    assert finish(launch("m=90, workers=2", fault=4))[0] == 0
    assert summary_bytes("r") == expected
    assert count_faults() == row(simstudy.load("r"), "faulty", "bias").failed
    before = count_faults()
    assert finish(launch("m=90, workers=2, redo='faulty'", fault=4))[0] == 0
    assert count_faults() > before


def test_a_step_or_a_score_that_crashes_fails_only_what_needs_it(launch):
    step = (
        "steps=dict(fit=lambda data: faulty(data)), estimators=[sound, dict(user=lambda fit: fit)]"
    )
    keys = f"{step}, scores=dict(s=lambda result: faulty(1 - result)), m=20"
    expected = run_undisturbed(launch, keys)
    assert finish(launch(f"{keys}, workers=2", fault=4)) == (0, "")
    assert summary_bytes("r") == expected
    assert {x.split(":")[0] for x in simstudy.load("r").notes.message} == {
        "in step fit",
        "in score s",
    }


def test_a_vectorised_estimator_that_crashes_loses_only_those_data_sets(launch):
    keys = "models=dict(u=Uniform()), estimators=dict(v=Vectorised()), n=2, reference=None, m=30"
    expected = run_undisturbed(launch, keys)
    assert finish(launch(f"{keys}, workers=2", fault=4)) == (0, "")
    assert summary_bytes("r") == expected
    assert row(simstudy.load("r"), "v", "bias").failed > 0


def test_redo_forgets_the_crashes_of_a_step_that_only_it_needs(launch):
    keys = "estimators=dict(user=lambda fit: fit), m=20, workers=2"
    assert finish(launch(f"steps=dict(fit=lambda data: faulty(data)), {keys}", fault=4))[0] == 0
    assert row(simstudy.load("r"), "user", "bias").failed > 0
    assert finish(launch(f"steps=dict(fit=lambda data: data), {keys}, redo='user'"))[0] == 0
    assert row(simstudy.load("r"), "user", "bias").failed == 0


def test_an_estimator_that_always_crashes_at_one_factor_value_does_not_stop_the_run(launch):
    estimators = "estimators=dict(e=lambda x, k: faulty(0.95) if k == 2 else x)"
    assert finish(launch(f"{estimators}, grid=dict(k=[1, 2]), m=5, workers=2", fault=4))[0] == 0
    results = simstudy.load("r")
    assert [row(results, "e", "bias", k=k).failed for k in (1, 2)] == [0, 5]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("estimators=[sound, always], m=10**6", "always failed on every one of the first 5"),
        (
            "models=dict(u=simstudy.DataModel(lambda rng: faulty(rng.random())))",
            "model u on replication",
        ),
        (
            "models=dict(u=simstudy.DataModel(lambda rng, s: 0)), steps=dict(s=endless)",
            "per-scenario step s",
        ),
    ],
)
def test_what_cannot_go_on_stops_the_run_with_the_details(launch, keys, words):
    code, errors = finish(launch(f"{keys}, timeout=0.5, workers=1", fault=0))
    assert (code, words in errors, "timeout of 0.5 s" in errors) == (1, True, True), errors


def test_the_limit_is_for_one_row_of_a_model_of_rows():
    def slow_row(rng):
        import time

        time.sleep(0.05)
        return rng.random(), []

    model = simstudy.FunctionModel(slow_row, means=[])
    assert run(models={"rows": model}, estimators="crude", n=10, m=5, timeout=2).summary.m[0] == 5


def test_a_crash_in_the_main_process_gives_a_traceback_and_advice(launch):
    code, errors = finish(launch("workers=1, estimators=dict(f=lambda x: ctypes.string_at(0))"))
    assert (code, "script.py" in errors, "workers=2" in errors) == (-signal.SIGSEGV, True, True)


@pytest.mark.parametrize("workers", [1, 2])
def test_without_a_timeout_a_call_that_hangs_is_named(launch, workers):
    process = launch(
        f"workers={workers}, estimators=dict(f=lambda x: faulty(x) if x > 0.97 else x), m=400",
        fault=0,
    )
    notice = process.stderr.readline()
    assert all(words in notice for words in ("estimator f on replication", "of u", "timeout="))


def test_a_slow_study_moves_to_workers_at_once_and_is_told_of_its_blocks(
    here, capsys, monkeypatch, in_workers
):
    def slowly(x):
        import time

        time.sleep(0.2)
        return x

    shares = []
    monkeypatch.setattr("simstudy.engine.workers._WORTH_STARTING_SECONDS", 2)
    monkeypatch.setattr("simstudy.engine.workers.count_usable_cores", lambda: 2)
    monkeypatch.setattr("simstudy.engine.observer._COARSE_BLOCK_SECONDS", 1)
    monkeypatch.setattr("simstudy.api.progress.Progress.advanced", lambda _, x: shares.append(x))
    run(
        models={"u": simstudy.DataModel(lambda rng: rng.random())},
        estimators=[slowly],
        m=40,
        workers=None,
    )
    assert [task.replications.start for task in in_workers] == [0, 20]
    assert len({round(40 * share) for share in shares}) > 5
    assert capsys.readouterr().err.count("block=1") == 1


def test_a_redo_that_is_killed_never_mixes_old_results_with_new(launch):
    assert finish(launch("estimators=dict(sound=sound, f=lambda x: 100), workers=1"))[0] == 0
    keys = "estimators=dict(sound=sound, f=slowly), workers=2"
    before = next(Path("r/checkpoints").iterdir()).read_bytes()
    process = launch(f"{keys}, redo='f'")
    wait_for(lambda: next(Path("r/checkpoints").glob("*.bin")).read_bytes() != before)
    process.kill()
    results = simstudy.load("r")
    assert row(results, "sound", "bias").m == 60
    assert results.replications().estimate.max() < 1 > row(results, "f", "mse").value
    assert finish(launch(keys))[0] == 0
    assert row(simstudy.load("r"), "f", "mse")[3:6] == row(results, "sound", "mse")[3:6]


def test_dask_refuses_a_timeout():
    with pytest.raises(simstudy.InputError, match="backend=local"):
        run(backend="dask", timeout=1)


def test_thread_limits_reach_a_library_that_is_loaded_after_the_first_run(here):
    script = """
        import simstudy, threadpoolctl
        simstudy.run(models="mm1", n=10, m=10)
        import sklearn.cluster
        threadpoolctl.threadpool_limits(2)
        threads = lambda x: max(each["num_threads"] for each in threadpoolctl.threadpool_info())
        model = simstudy.DataModel(lambda rng: rng.random())
        results = simstudy.run(models={"u": model}, estimators={"t": threads}, m=2, workers=1)
        assert results.replications().estimate.max() == 1
    """
    write("script.py", script)
    subprocess.run([sys.executable, "script.py"], check=True, timeout=150)
