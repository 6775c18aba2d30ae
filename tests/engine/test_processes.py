"""Real processes and real signals. A gate in the model holds the run open, so nothing is timed."""

import _thread
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from support import QUICK, finish, start, summary_bytes, wait_for, write

import simstudy
from simstudy.engine.process import shield_from_ctrl_c

MODEL = """
    import os, time
    from pathlib import Path

    def day(rng, control):
        switches = Path(control)
        if (switches / "crash").exists():
            os._exit(9)
        if (switches / "slow").exists():
            (switches / f"pid-{os.getpid()}").touch()
            time.sleep(0.01)
        c = rng.normal()
        return c + rng.normal(), [c]
"""
STUDY = [
    "run",
    "--config-dir",
    "conf",
    "models=day",
    "estimators=linear",
    "n=5",
    "m=3001",
    "report=false",
]


@pytest.fixture
def expected(cli, here):
    """The summary of an undisturbed run. After it, the model is slow until `slow` is removed."""
    write("mine.py", MODEL)
    entry = {"_target_": "simstudy.FunctionModel", "function": "mine.day", "truth": 0, "means": [0]}
    write("conf/models/day.yaml", json.dumps({"day": entry | {"params": {"control": str(here)}}}))
    assert cli(*STUDY, "workers=1", "out=plain").code == 0
    Path("slow").touch()
    return summary_bytes("plain")


@pytest.fixture
def started():
    """Processes to end, by id, whatever becomes of the test."""
    processes = []
    yield processes
    for process in processes:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_for_two_workers(main):
    """Return the id of a worker that is running the model. The main process runs it briefly too."""

    def find_workers():
        return {int(file.name[4:]) for file in Path().glob("pid-*")} - {main.pid}

    wait_for(lambda: len(find_workers()) >= 2)
    return find_workers().pop()


def gone(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return not any(map(alive, processes))


@pytest.mark.parametrize("how", ["ctrl-c", "kill"])
def test_an_interrupted_run_resumes_to_the_same_bytes(cli, expected, started, how):
    started.append(process := start(*STUDY, "workers=2", "out=r"))
    wait_for(lambda: list(Path("r").glob("checkpoints/*.bin")))
    second = cli(*STUDY, "out=r")
    assert (second.code, "in use by another" in second.err) == (2, True)
    family = psutil.Process(process.pid).children(recursive=True)
    if how == "ctrl-c":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    code, _, err = finish(process)
    wait_for(lambda: gone(family))
    command = [*STUDY, "workers=2", "out=r"]
    if how == "ctrl-c":
        assert (code, "Traceback" in err) == (130, False)
        assert shlex.split(err.splitlines()[-1])[1:] == command
    reached = simstudy.load("r").summary.m[0]
    assert 0 < reached < 3001
    report = cli("report", "r")
    assert "partial" in report.out
    assert f"m = {reached:,}" in report.out
    Path("slow").unlink()
    assert "Resuming" in cli(*STUDY, "workers=1", "out=r").err
    assert summary_bytes("r") == expected


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked only there")
@pytest.mark.parametrize("how", ["ctrl-c", "kill", "kill a worker"])
def test_forked_workers_end_with_the_run_and_are_replaced(here, started, how):
    endless = ["run", "models=normal_a", "n=10", "m=1e9", "workers=2", "out=r"]
    started.append(process := start(*endless))
    main = psutil.Process(process.pid)

    def workers():
        with suppress(psutil.Error):
            return [x for x in main.children() if x.cmdline() == main.cmdline()]
        return []

    wait_for(lambda: list(Path("r").glob("checkpoints/*.bin")) and len(workers()) == 2)
    first = workers()
    assert not [x for worker in first for x in worker.open_files() if x.path.endswith(".lock")]
    if how == "kill a worker":
        first[0].kill()
        wait_for(lambda: len(workers()) == 2 and gone(first))
    family = main.children(recursive=True)
    if how == "kill":
        process.kill()
    else:
        os.killpg(process.pid, signal.SIGINT)
    code, _, err = finish(process)
    wait_for(lambda: gone(family))
    assert code == (-signal.SIGKILL if how == "kill" else 130)
    assert ("Traceback" in err, "A worker died" in err) == (False, how == "kill a worker")
    assert simstudy.load("r").summary.m[0] > 0


def test_forked_workers_give_the_same_bytes_and_never_run_a_users_code(here):
    script = """
        import os, sys, simstudy
        from simstudy.engine import workers

        workers._WORTH_STARTING_SECONDS = -1
        for count in (1, 2):
            keys = {"workers": count, "out": f"w{count}", "report": False}
            simstudy.run(models="mm1", n=[10, 20], m=21_000, **keys)
        sys.parent = os.getpid()

        def is_forked(data):
            return float(getattr(sys, "parent", os.getpid()) != os.getpid())

        model = simstudy.DataModel(lambda rng: rng.random(), truth=0)
        found = simstudy.run(models={"own": model}, estimators=[is_forked], m=20, workers=2)
        assert not found.replications().estimate.any()
    """
    write("script.py", script)
    subprocess.run([sys.executable, "-W", "error::UserWarning", "script.py"], check=True)
    assert summary_bytes("w1") == summary_bytes("w2")


def test_a_dead_worker_is_replaced(expected, started):
    started.append(process := start(*STUDY, "workers=2", "out=r"))
    os.kill(wait_for_two_workers(process), signal.SIGKILL)
    Path("slow").unlink()
    code, _, err = finish(process)
    assert (code, "A worker died" in err) == (0, True)
    assert summary_bytes("r") == expected


def test_a_model_that_crashes_ends_the_run(expected):
    Path("crash").touch()
    code, _, err = finish(start(*STUDY, "workers=2", "out=r"))
    assert (code, "model day on replication 0" in err, "Traceback" in err) == (1, True, False)


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(expected, started, tmp_path_factory):
    elsewhere = tmp_path_factory.mktemp("no_shared_files")
    address_file = elsewhere / "scheduler.json"

    def dask(*arguments):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            *loopback,
            "--scheduler-file",
            address_file,
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        started.append(subprocess.Popen(command, cwd=elsewhere, start_new_session=True, **quiet))

    dask("scheduler", "--port", "0")
    for _ in range(2):
        dask("worker", "--nthreads", "1", "--no-nanny")
    wait_for(lambda: address_file.exists() and address_file.read_text().strip().endswith("}"))
    address = json.loads(address_file.read_text())["address"]
    started.append(process := start(*STUDY, "backend=dask", f"scheduler={address}", "out=r"))
    os.kill(wait_for_two_workers(process), signal.SIGKILL)
    Path("slow").unlink()
    code, _, err = finish(process)
    assert code == 0, err
    assert summary_bytes("r") == expected


def test_dask_without_a_scheduler_starts_its_own(expected):
    Path("slow").unlink()
    code, _, err = finish(start(*STUDY, "backend=dask", "workers=1", "out=r"))
    assert (code, err) == (0, "")
    assert summary_bytes("r") == expected


def test_an_unreachable_scheduler(cli, monkeypatch):
    import socket

    monkeypatch.setattr("simstudy.engine.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:  # bound, so it is nobody else's, but not listening
        ours.bind(("127.0.0.1", 0))
        called = cli("run", "backend=dask", f"scheduler=tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert (called.code, "cannot reach" in called.err) == (2, True)
    assert not list(Path().iterdir())


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "simstudy.engine.cluster", raising=False)
    called = cli("run", "backend=dask")
    assert (called.code, "simstudy[dask]" in called.err) == (2, True)


def test_submitit_jobs_equal_local_ones(cli, expected):
    Path("slow").unlink()
    sweep = [*STUDY, "-m", "level=0.9,0.95", "m=50", *QUICK]
    code, _, err = finish(start(*sweep, "hydra/launcher=submitit_local", "out=far"))
    assert code == 0, err
    assert cli(*sweep, "out=near").code == 0
    Path("far/summary.csv").unlink()
    assert cli("report", "far").code == 0
    assert summary_bytes("far") == summary_bytes("near")


def test_a_file_that_a_users_module_left_open_is_flushed(here):
    source = """
        log = open("log.txt", "w")

        def first(y, controls, means):
            log.write("x")
            return y[0]
    """
    write("mine.py", source)
    keys = ["models=mm1", "estimators=mine.first", "n=10", "m=50", "workers=1", "report=false"]
    assert finish(start("run", *keys))[0] == 0
    assert len(Path("log.txt").read_text()) == 50


def test_ctrl_c_is_not_lost_while_a_worker_starts():
    def start_a_worker():
        with shield_from_ctrl_c(is_forking=True), suppress(KeyboardInterrupt):
            _thread.interrupt_main()  # It acts as a signal that another thread has received.
            time.sleep(0.01)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            start_a_worker()
    finally:
        signal.signal(signal.SIGINT, handler)
