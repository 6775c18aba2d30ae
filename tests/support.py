"""What several test files share."""

import signal
import subprocess
import sys
import textwrap
import time
from functools import partial
from pathlib import Path

import numpy as np

import simstudy
from simstudy.common import catalog
from simstudy.common.plugins import instantiate
from simstudy.estimators.apply import apply_estimator
from simstudy.estimators.data import Data

DATA = Path(__file__).parent / "data"
CASES = DATA / "cases"
EXAMPLES = Path(__file__).parent.parent / "examples"
SIX = ["crude", "linear", "batch", "known", "jackknife", "splitting"]
QUICK = ["workers=1", "report=false"]
# Standard errors allowed. The suite makes about 2,000 such comparisons, and 4.5 leaves a chance
# near 1% that a right implementation on other random numbers would miss one.
Z = 4.5


def model(name, **parameters):
    return instantiate(name, catalog.read_entry("models", name) | parameters)


def estimator(name, **parameters):
    return instantiate(name, catalog.read_entry("estimators", name) | parameters)


def on_one(name, y, controls, means, covariance=None, **parameters):
    """(estimate, variance, lower, upper) from one data set with controls (n, q)."""
    known = [None if x is None else np.array(x, float) for x in (means, covariance)]
    data = Data(np.array(y, float)[:, None], np.array(controls, float).T[:, :, None], *known)
    return output_rows(estimator(name, **parameters), data)[:, 0]


def output_rows(estimator, data):
    """Apply an estimator, and return the rows (estimate, variance, lower, upper)."""
    outputs = apply_estimator(estimator, data).outputs
    return np.array([outputs.estimate, outputs.variance, outputs.lower, outputs.upper])


def run(study="table2", **keys):
    return simstudy.run(study, **{"workers": 1, "report": False, **keys})


def row(results, estimator, measure, **where):
    (found,) = results.select(estimator=estimator, measure=measure, **where).summary.itertuples()
    return found


def assert_mean(values, expected):
    """Along the last axis."""
    error = values.std(axis=-1) / np.sqrt(values.shape[-1])
    assert np.all(np.abs(values.mean(axis=-1) - expected) <= Z * error + 1e-12)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(textwrap.dedent(text), encoding="utf-8")


def summary_bytes(folder):
    return (Path(folder) / "summary.csv").read_bytes()


def snapshot(folder):
    return {x: x.read_bytes() for x in Path(folder).rglob("*") if x.is_file() and x.name != ".lock"}


def start(*arguments, **options):
    """The real command, in a process group of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-P", "-m", "simstudy", *map(str, arguments)]
    # A shell's background job ignores Ctrl-C, and would pass that on.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(command, start_new_session=True, preexec_fn=heed, **pipes, **options)


def finish(process):
    try:
        out, err = process.communicate(timeout=180)
    finally:
        process.kill()
    return process.returncode, out, err


def wait_for(condition, seconds=120):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
