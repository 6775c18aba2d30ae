"""Run folders that other programs have been at."""

import errno
import fcntl
from pathlib import Path

import pytest
from support import QUICK, summary_bytes, write

import simstudy

KEYS = ["run", "models=mm1", "estimators=[crude,linear]", "n=10", "m=300", *QUICK, "out=r"]


@pytest.fixture
def whole(cli):
    assert cli(*KEYS).code == 0
    return summary_bytes("r")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda raw: b"",
        lambda raw: raw.replace(b",", b";"),
        lambda raw: raw[: raw.index(b"mm1,10,4,linear")],
    ],
)
def test_the_summary_is_made_again_from_the_checkpoints(cli, whole, spoil):
    summary = simstudy.load("r").summary
    Path("r/summary.csv").write_bytes(spoil(whole))
    assert simstudy.load("r").summary.equals(summary)
    assert cli(*KEYS).code == 0
    assert summary_bytes("r") == whole


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: path.write_bytes(b"PAR1 nonsense")])
def test_lost_replications_are_named_and_drawn_again(cli, whole, spoil):
    rows = simstudy.load("r").replications()
    spoil(next(Path("r/replications").rglob("*.parquet")))
    report, plan = cli("report", "r"), cli("plan", "r", "--measure", "bias", "--mcse", "0.01")
    assert (report.code, plan.code) == (0, 2)
    assert "again" in plan.err
    assert cli(*KEYS).code == 0
    assert simstudy.load("r").replications().equals(rows)


@pytest.mark.parametrize("name", ["figures", "tables", "report.html"])
def test_a_report_never_writes_through_a_link(cli, here, whole, name):
    write("outside/kept", "mine")
    Path("r", name).symlink_to(here / ("outside/kept" if "." in name else "outside"))
    cli("report", "r")
    assert {x.name: x.read_text() for x in Path("outside").iterdir()} == {"kept": "mine"}


def test_a_file_managers_litter_leaves_a_folder_empty(cli):
    write("r/.DS_Store", "")
    assert cli(*KEYS).code == 0


def test_without_flock_a_lock_names_its_cure(cli, monkeypatch, whole):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    assert cli(*KEYS).code == 0
    with simstudy.store.folder.locked(Path("r")):
        called = cli(*KEYS)
    assert (called.code, "delete" in called.err.lower()) == (2, True)
