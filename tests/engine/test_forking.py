"""Workers that are forked, and the cases in which fresh ones must replace them.

A process with several threads is never forked, and pytest's may have several. So each study runs in
a script of its own.
"""

import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from support import finish, limit_resources, summary_bytes, write

import simstudy

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there"),
]

PREAMBLE = """
import os, sys, time, warnings
import numpy as np, simstudy

sys.path.append("site-packages")
sys.parent = os.getpid()  # Only a forked worker inherits this.

def note_the_process():
    place = "fresh" if not hasattr(sys, "parent") else "forked"
    open("main" if getattr(sys, "parent", 0) == os.getpid() else place, "w").close()

def draw(rng):
    note_the_process()
    return rng.random()

def run(estimator, out, **keys):
    keys = {"m": 400, "workers": 2, "report": False, "out": out} | keys
    model = simstudy.DataModel(draw, truth=0.5)
    return simstudy.run(models={"uniform": model}, estimators={"own": estimator}, **keys)
"""


def run_script(text):
    """Run a script, and return its stderr and the kinds of worker that drew data."""
    write("script.py", PREAMBLE + textwrap.dedent(text))
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    script = subprocess.Popen([sys.executable, "script.py"], preexec_fn=limit_resources, **options)
    code, _, err = finish(script)
    assert code == 0, err
    return err, {kind for kind in ("forked", "fresh") if Path(kind).exists()}


def test_code_that_uses_only_numpy_scipy_and_pandas_is_forked_in_every_run(here):
    err, kinds = run_script("""
        import jinja2  # A library that the functions do not use is no obstacle.
        import pandas as pd
        from scipy import stats

        def estimate(data, rng):
            return pd.Series([stats.norm.cdf(data), rng.random(), np.random.random()]).mean()

        run(estimate, "one", workers=1).replications()  # This starts Arrow's threads.
        run(estimate, "two", m=200)
        run(estimate, "two")
    """)
    assert kinds == {"forked"}
    assert "alone" not in err
    assert summary_bytes("two") == summary_bytes("one")


def test_packaged_code_gives_the_same_bytes_in_forked_workers(here):
    err, _ = run_script("""
        from simstudy.engine import pool, workers

        workers._WORTH_STARTING_SECONDS = -1
        pool.LocalPool.give_up_forking = None
        for count in (1, 2):
            keys = {"workers": count, "out": f"w{count}", "report": False}
            simstudy.run(models="mm1", n=[10, 20], m=21_000, **keys)
    """)
    assert err == ""
    assert summary_bytes("w1") == summary_bytes("w2")


def test_a_forked_worker_starts_no_threads_for_its_libraries(here):
    _, kinds = run_script("""
        def count_threads(data):
            np.ones((300, 300)) @ np.ones((300, 300))
            if os.getpid() != sys.parent:
                open(f"threads-{len(os.listdir('/proc/self/task'))}", "w").close()
            return data

        run(count_threads, "r", m=20)
    """)
    assert kinds == {"forked"}
    # One runs the tasks, and the other listens to the parent.
    assert [file.name for file in Path().glob("threads-*")] == ["threads-2"]


def test_workers_do_not_share_a_file_that_a_module_has_open(here):
    write("numbers.txt", "1" * 10)
    module = """
        import threading, time

        LOCK, FILE = threading.Lock(), open("numbers.txt", "rb", buffering=0)

        def read_first(data):
            with LOCK:
                FILE.seek(0)
                time.sleep(0.002)
                return len(FILE.read())
    """
    write("reading.py", module)
    _, kinds = run_script("""
        import reading
        run(reading.read_first, "r")
    """)
    assert kinds == {"fresh"}
    assert set(simstudy.load("r").replications().estimate) == {10}


@pytest.mark.parametrize("block", [1, 20])
@pytest.mark.parametrize("user", ["model", "estimator"])
def test_workers_do_not_share_a_generator_that_scipy_holds(here, user, block):
    _, kinds = run_script(f"""
        from scipy import stats

        stats.norm.random_state = np.random.default_rng(1)

        def add_noise(data):
            time.sleep(0.001)
            return data + stats.norm.rvs()

        def draw_noise(rng):
            note_the_process()
            return add_noise(0) if {user == "model"} else 0.0

        model = simstudy.DataModel(draw_noise, truth=0, block={block})
        estimator = add_noise if {user == "estimator"} else lambda data: data
        keys = {{"m": 400, "workers": 2, "report": False, "out": "r"}}
        simstudy.run(models={{"a": model}}, estimators={{"b": estimator}}, **keys)
    """)
    assert "fresh" in kinds
    assert simstudy.load("r").replications().estimate.is_unique


def test_a_timeout_gets_fresh_workers(here):
    _, kinds = run_script('run(lambda data: data, "r", timeout=60)')
    assert kinds == {"fresh"}


@pytest.mark.parametrize("has_a_setting", [False, True])
def test_fresh_workers_that_take_over_late_are_compared_with_the_main_process(here, has_a_setting):
    write("site-packages/rare.py", "")
    err, kinds = run_script(f"""
        import decimal, rare

        if {has_a_setting}:
            decimal.getcontext().prec = 2  # A forked worker inherits it, and a fresh one does not.
        values = np.sort(run(lambda data: data, "all", workers=1).replications().estimate[10:])

        def estimate(data):
            if data == values[200]:
                import rare
            return float(+decimal.Decimal(data))

        run(estimate, "one", workers=1)
        run(estimate, "two")
    """)
    assert kinds == {"forked", "fresh"}
    assert ("goes on in this process alone" in err) == has_a_setting
    assert "died" not in err
    assert summary_bytes("two") == summary_bytes("one")


def test_a_library_whose_threads_are_running_gets_fresh_workers(here):
    """A forked worker would wait for ever for the threads of SciPy's solver."""
    _, kinds = run_script("""
        from scipy import optimize

        def solve(data):
            weights = np.random.default_rng(0).random((20, 30))
            limits = optimize.LinearConstraint(weights, ub=weights.sum(axis=1) / 2)
            keys = {"integrality": 1, "bounds": (0, 1), "options": {"threads": 4}}
            return optimize.milp(-weights[0] ** 2, constraints=limits, **keys).fun

        warnings.simplefilter("ignore")
        solve(0)
        run(solve, "r", m=2)
    """)
    assert kinds == {"fresh"}
    assert not simstudy.load("r").summary.failed.any()


def test_a_worker_leaves_the_files_of_its_parent_alone(here):
    _, kinds = run_script("""
        import contextlib, gzip, logging, tempfile

        class Estimate:
            folder = tempfile.TemporaryDirectory(dir=".")

            def __call__(self, data):
                if os.getpid() != sys.parent:
                    print("printed in a worker")
                    logging.getLogger("study").warning("logged in a worker")
                return data

        unflushed = open("unflushed.txt", "w")
        unflushed.write("once")
        with gzip.open("log.gz", "wt") as log, contextlib.redirect_stdout(log):
            logging.basicConfig(stream=log)
            logging.getLogger("study").addHandler(logging.StreamHandler(log))
            print("begun")
            run(Estimate(), "r")
        assert os.path.exists(Estimate.folder.name)
        assert gzip.open("log.gz", "rt").read() == "begun\\n"
    """)
    assert kinds == {"forked"}
    assert Path("unflushed.txt").read_text() == "once"


@pytest.mark.parametrize(
    "change", ["io.TextIOWrapper(sys.stdout.detach(), encoding='utf-8')", "io.StringIO()"]
)
def test_what_the_script_has_printed_appears_once_after_it_replaces_stdout(here, change):
    _, kinds = run_script(f"""
        import io

        os.dup2(os.open("printed.txt", os.O_WRONLY | os.O_CREAT), 1)
        sys.stdout.reconfigure(write_through=False)
        print("header")
        sys.stdout = {change}
        run(lambda data: data, "r")
    """)
    assert kinds == {"forked"}
    assert Path("printed.txt").read_text() == "header\n"


@pytest.mark.parametrize("fault", ["os.abort()", "os._exit(75)"])
def test_a_crash_in_a_forked_worker_fails_only_its_data_set(here, fault):
    _, kinds = run_script(f"""
        def estimate(data):
            if data > 0.99:
                {fault}
            return data

        run(lambda data: data if data <= 0.99 else None, "one", workers=1)
        run(estimate, "two")
    """)
    # That exit status is the one with which a worker asks for a fresh process.
    assert kinds == ({"forked", "fresh"} if "75" in fault else {"forked"})
    assert simstudy.load("one").summary.failed.all()
    assert summary_bytes("two") == summary_bytes("one")
