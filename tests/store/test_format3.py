"""Folders of format 3 open, resume and extend. Never make them again: users have such on disk."""

import importlib
import shutil
import sys

import pandas as pd
import pytest
from support import DATA, run

import simstudy

NAMES = ["steps", "varying_truth", "timeout", "redone", "rows"]
_ROUNDING = {"rtol": 1e-10, "atol": 1e-13}


@pytest.fixture
def studies(here):
    """Copy the folders into the working directory, and return the module that made them."""
    shutil.copytree(DATA / "format3", here, dirs_exist_ok=True)
    sys.path.insert(0, str(here))
    yield importlib.import_module("studies")
    del sys.modules["studies"]


@pytest.mark.parametrize("name", NAMES)
def test_a_folder_opens_with_the_numbers_that_it_was_written_with(studies, name):
    results, stored = simstudy.load(name), pd.read_csv(f"{name}/summary.csv")
    columns = ["value", "mcse", "m", "failed", "exact", "heavy_tail"]
    pd.testing.assert_frame_equal(results.summary[columns], stored[columns], rtol=1e-12)
    assert set(results.replications().replication) == set(range(30))
    assert not results.partial


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_fresh_run_gives_the_stored_numbers(studies, name):
    fresh, stored = run(**studies.STUDIES[name], m=50, keep=30), simstudy.load(name)
    pd.testing.assert_frame_equal(fresh.summary, stored.summary, rtol=1e-9)
    pd.testing.assert_frame_equal(fresh.replications(), stored.replications(), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_folder_extends_to_the_numbers_of_a_fresh_run(studies, name):
    """The last digits may differ, because another processor may have written the folder."""
    keys = studies.STUDIES[name] | {"m": 70, "keep": 60}
    extended, fresh = run(**keys, out=name), run(**keys)
    pd.testing.assert_frame_equal(extended.summary, fresh.summary, **_ROUNDING)
    pd.testing.assert_frame_equal(extended.replications(), fresh.replications(), **_ROUNDING)


@pytest.mark.slow
def test_a_recorded_timeout_is_not_tried_again(studies):
    """A call that was tried again would be reported with the new limit."""
    keys = studies.STUDIES["timeout"] | {"timeout": 1}
    notes = run(**keys, m=50, keep=50, out="timeout").notes
    assert notes[["message", "count"]].to_numpy().tolist() == [
        ["it ran past the timeout of 0.5 s", 6]
    ]


@pytest.mark.parametrize("name", ["solve", "solve_with_a_design"])
def test_the_rounds_of_a_search_open(studies, name):
    stored = pd.read_csv(f"{name}/round-02/summary.csv")
    results = simstudy.load(name).select(seed=1990002)
    assert results.summary.value.tolist() == pytest.approx(stored.value.tolist(), nan_ok=True)


def test_a_search_resumes_to_the_answer_that_it_gave(studies):
    table = simstudy.solve(**studies.SOLVE, out="solve", workers=1, report=False).table
    assert table[["n", "low", "m"]].iloc[0].tolist() == pytest.approx([25, 23.01925496, 1800])


def test_a_search_whose_rounds_had_different_designs_is_not_resumed(studies):
    with pytest.raises(simstudy.InputError, match="other data from the same stream"):
        simstudy.solve(**studies.SOLVE_WITH_A_DESIGN, out="solve_with_a_design", workers=1)
