import sys
from typing import NamedTuple

import pytest
from hypothesis import settings

from simstudy.cli.main import main
from simstudy.engine import pool, workers

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


class Called(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory, whose modules are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name in ("mine", "helper"):
        sys.modules.pop(name, None)


@pytest.fixture
def in_workers(monkeypatch):
    """Have every run with two workers move to them at once, and check that one did."""
    submitted, submit = [], pool.LocalPool.submit

    def count_and_submit(self, task):
        if task.keep:  # Otherwise it only compares the worker with the main process.
            submitted.append(task)
        submit(self, task)

    monkeypatch.setattr(pool.LocalPool, "submit", count_and_submit)
    monkeypatch.setattr(pool.LocalPool, "is_ready", lambda self: True)
    monkeypatch.setattr(workers, "_WORTH_STARTING_SECONDS", -1)
    yield submitted
    assert submitted, "No task went to a worker."


@pytest.fixture
def cli(here, capsys):
    """Call the command line in this process."""

    def call(*arguments):
        for name in ("mine", "helper"):
            sys.modules.pop(name, None)
        try:
            code = main([str(x) for x in arguments])
        except SystemExit as stop:
            code = stop.code
        return Called(code, *capsys.readouterr())

    return call
