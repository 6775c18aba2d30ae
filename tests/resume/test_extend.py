"""Going on in an existing folder."""

import json
import shutil

import pandas as pd
import pytest
from support import DATA, run, snapshot, summary_bytes

import simstudy
from simstudy import InputError, RunError
from simstudy.engine import schedule, workers
from simstudy.engine.simulate import PROBE_SIZE
from simstudy.store import checkpoints, replications

BASE = {"models": ["mm1"], "estimators": ["linear"], "n": [10], "q": [2], "m": 6000, "keep": 300}


@pytest.fixture
def work(monkeypatch):
    """The (estimator, start, stop) of all that is computed."""
    done, simulate_task = [], workers.simulate_task

    def spy(unit, task):
        names = (unit.methods[unit.series[position].method].name for position in task.positions)
        start, stop = task.replications.start, task.replications.stop
        if stop > PROBE_SIZE:  # Otherwise it only checks what is stored.
            done.extend((name, start, stop) for name in names)
        return simulate_task(unit, task)

    monkeypatch.setattr(workers, "simulate_task", spy)
    return done


@pytest.mark.parametrize(
    "more",
    [
        {"m": 13_000},
        {"keep": "all"},
        {"estimators": ["crude", "linear", "jackknife"], "m": 8000, "keep": 7000},
        {"models": ["normal_a", "mm1"], "n": [10, 20], "q": [1, 2]},
    ],
)
def test_an_extended_run_equals_a_fresh_one(tmp_path, more):
    run(**BASE, out=tmp_path)
    extended, fresh = run(**BASE | more, out=tmp_path), run(**BASE | more)
    assert summary_bytes(tmp_path) == summary_bytes(fresh.path)
    pd.testing.assert_frame_equal(extended.replications(), fresh.replications())


def test_only_what_is_missing_is_computed(tmp_path, work):
    run(**BASE, out=tmp_path)
    work.clear()
    run(**BASE, out=tmp_path)
    assert not work
    run(**BASE | {"m": 10_000, "estimators": ["linear", "known"]}, out=tmp_path)
    assert sorted(work) == [("known", 0, 5000), ("known", 5000, 10_000), ("linear", 5000, 10_000)]


def test_a_new_estimator_under_until_equals_a_fresh_run(tmp_path):
    keys = BASE | {"m": 10**6, "until": {"measure": "mse", "relative": 0.015}}
    before = run(**keys, out=tmp_path).precision.m[0]
    keys["estimators"] = ["linear", "jackknife"]
    assert run(**keys, out=tmp_path).precision.m[0] >= before
    fresh = run(**keys)
    assert summary_bytes(tmp_path) == summary_bytes(fresh.path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 5}, "seed was 1990 and is now 5"),
        ({"level": 0.9}, "level was 0.95"),
        ({"models": {"mm1": {"customer": 5}}}, "models.mm1.customer was 10"),
        ({"estimators": {"linear": {"like": "batch"}}}, "estimators.linear._target_"),
        ({"m": 100}, "it has m = 6000"),
        ({"keep": 5}, "it has keep = 300"),
        ({"estimators": "crude"}, "it has estimator linear"),
        ({"n": 20}, "it has n = 10"),
    ],
)
def test_unlike_or_smaller_studies_are_refused_and_nothing_changes(tmp_path, change, words):
    run(**BASE, out=tmp_path)
    shutil.rmtree(tmp_path / "checkpoints")  # the summary alone must be protected too
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=words):
        run(**BASE | change, out=tmp_path)
    assert snapshot(tmp_path) == before


def test_foreign_and_newer_folders_are_refused(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="not a run"):
        run(**BASE, out=tmp_path)
    assert [x.name for x in tmp_path.iterdir()] == ["thesis.tex"]
    (tmp_path / "manifest.json").write_text(json.dumps({"format": 4}))
    for attempt in (lambda: run(**BASE, out=tmp_path), lambda: simstudy.load(tmp_path)):
        with pytest.raises(InputError, match="format version 4"):
            attempt()


@pytest.mark.parametrize("part", ["checkpoints", "replications"])
@pytest.mark.parametrize("damage", ["cut", "flip"])
def test_damage_is_found_and_computed_again(tmp_path, part, damage):
    expected = run(**BASE, out=tmp_path).replications(), summary_bytes(tmp_path)
    (file,) = (tmp_path / part).iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content[:100] if damage == "cut" else content)
    pd.testing.assert_frame_equal(run(**BASE, out=tmp_path).replications(), expected[0])
    assert summary_bytes(tmp_path) == expected[1]


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch, work):
    keys, calls, write = BASE | {"m": 40_000, "keep": "all"}, [], checkpoints.write

    def filling(*arguments):
        calls.append(1)
        if len(calls) > 2:
            raise OSError(28, "No space left on device")
        write(*arguments)

    monkeypatch.setattr(replications, "_PART_ROWS", 7000)
    monkeypatch.setattr(schedule, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(schedule, "_TASK_SECONDS", 0)  # Each block is then saved on its own.
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "write", filling)
        with pytest.raises(RunError, match="No space left"):
            run(**keys, out=tmp_path)
    partial = simstudy.load(tmp_path)
    assert partial.partial
    reached = partial.summary.m[0]
    assert 0 < reached < 40_000
    work.clear()
    resumed = run(**keys, out=tmp_path)
    assert min(start for _, start, _ in work) == reached
    assert list(resumed.replications().replication) == list(range(40_000))
    fresh = run(**keys)
    assert summary_bytes(tmp_path) == summary_bytes(fresh.path)


def test_a_folder_of_format_1_opens_whole(tmp_path):
    """Never make this folder again: it stands for what users have on disk."""
    shutil.copytree(DATA / "format1", tmp_path, dirs_exist_ok=True)
    stored = simstudy.load(tmp_path / "run")
    assert (len(stored.summary), len(stored.comparison), len(stored.replications())) == (34, 12, 60)
    assert (len(stored.cost), len(stored.skipped)) == (2, 1)
    assert simstudy.write_report(stored).exists()
    (tmp_path / "run" / "summary.csv").unlink()  # so that the checkpoint is read
    pd.testing.assert_frame_equal(simstudy.load(tmp_path / "run").summary, stored.summary)
    keys = {"models": "normal_a", "estimators": ["crude", "linear", "pilot"], "n": 10, "keep": 30}
    assert run(**keys, m=200, out=tmp_path / "run").summary.m.max() == 200
    assert list(simstudy.load(tmp_path / "sweep").summary.seed.unique()) == [1, 2]
    assert len(simstudy.load(tmp_path / "imported").replications(n="10")) == 20
