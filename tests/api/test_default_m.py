"""A long run that takes m from the default says so. A fake clock makes any run look long."""

import threading
from contextlib import suppress
from itertools import count

import pytest
from support import QUICK, run, write

import simstudy
from simstudy.api import progress

NOTE = "m is 100,000 by default"
USERS_STUDY = {
    "models": {"uniform": simstudy.DataModel(lambda rng: rng.random(), truth=0.5)},
    "estimators": {"itself": lambda x: x},
}


@pytest.fixture
def slow_clock(monkeypatch):
    """Let 100 seconds pass between reports, and interrupt the run once it has advanced 3 times."""
    times, shares, advanced = count(0, 100), set(), progress.Progress.advanced

    def advance_and_interrupt(self, share):
        advanced(self, share)
        shares.add(share)
        if len(shares) > 3 and threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt

    monkeypatch.setattr(progress, "monotonic", lambda: next(times))
    monkeypatch.setattr(progress.Progress, "advanced", advance_and_interrupt)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "note_count"),
    [
        (USERS_STUDY, 1),
        (USERS_STUDY | {"m": 100_000}, 0),
        (USERS_STUDY | {"until": {"measure": "bias", "mcse": 1e-6}}, 0),
        ({"models": "mm1"}, 0),
    ],
)
def test_the_note_is_shown_once_and_only_for_a_users_study_with_the_default_m(
    slow_clock, capsys, keys, note_count
):
    with suppress(KeyboardInterrupt):
        run(**keys)
    assert capsys.readouterr().err.count(NOTE) == note_count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("extra", "note_count"),
    [([], 1), (["m=1e5"], 0), (["-m", "seed=1,2"], 1), (["-m", "seed=1,2", "m=1e5"], 0)],
)
def test_the_command_shows_the_note_unless_m_is_given(slow_clock, cli, extra, note_count):
    write("mine.py", "def mean(y, controls, means):\n    return y.mean()")
    err = cli("run", "models=mm1", "estimators=mine.mean", *QUICK, *extra).err
    assert err.count(NOTE) == note_count


def test_a_run_of_under_a_minute_is_told_nothing_though_it_starts_slowly(monkeypatch, capsys):
    times = iter([0, 0, 3, 10, 20])
    monkeypatch.setattr(progress, "monotonic", lambda: next(times))
    bar = progress.Progress("quick")
    bar._default_m = 100_000
    for share in (0.0, 0.02, 0.2, 0.6):
        bar.advanced(share)
    assert NOTE not in capsys.readouterr().err
