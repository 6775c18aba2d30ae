"""A run folder that another program has changed is mended, or refused with advice."""

import errno
import fcntl
from pathlib import Path

import pytest
from support import QUICK, summary_bytes, write

import simstudy
from simstudy.store import folder

RUN_COMMAND = ["run", "models=mm1", "estimators=[crude,linear]", "n=10", "m=300", *QUICK, "out=r"]


@pytest.fixture
def intact_summary(cli):
    """Make the run folder `r`, and return the bytes of its summary."""
    assert cli(*RUN_COMMAND).code == 0
    return summary_bytes("r")


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content.replace(b",", b";"),
        lambda content: content[: content.index(b"mm1,10,4,linear")],
    ],
    ids=["emptied", "saved by a spreadsheet", "cut short"],
)
def test_the_summary_is_made_again_from_the_checkpoints(cli, intact_summary, damage):
    summary = simstudy.load("r").summary
    Path("r/summary.csv").write_bytes(damage(intact_summary))
    assert simstudy.load("r").summary.equals(summary)
    assert cli(*RUN_COMMAND).code == 0
    assert summary_bytes("r") == intact_summary


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [Path.unlink, lambda path: path.write_bytes(b"PAR1 nonsense")],
    ids=["deleted", "overwritten"],
)
def test_lost_replications_are_named_and_drawn_again(cli, intact_summary, damage):
    rows = simstudy.load("r").replications()
    damage(next(Path("r/replications").rglob("*.parquet")))
    report, plan = cli("report", "r"), cli("plan", "r", "--measure", "bias", "--mcse", "0.01")
    assert (report.code, plan.code) == (0, 2)
    assert "again" in plan.err
    assert cli(*RUN_COMMAND).code == 0
    assert simstudy.load("r").replications().equals(rows)


@pytest.mark.parametrize("name", ["figures", "tables", "report.html"])
def test_a_report_never_writes_through_a_link(cli, here, intact_summary, name):
    write("outside/kept", "mine")
    Path("r", name).symlink_to(here / ("outside/kept" if "." in name else "outside"))
    cli("report", "r")
    assert {file.name: file.read_text() for file in Path("outside").iterdir()} == {"kept": "mine"}


def test_a_folder_with_only_a_file_managers_hidden_file_counts_as_empty(cli):
    write("r/.DS_Store", "")
    assert cli(*RUN_COMMAND).code == 0


def test_without_system_locks_a_folder_in_use_is_refused_with_advice(
    cli, monkeypatch, intact_summary
):
    def fail_as_unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", fail_as_unsupported)
    assert cli(*RUN_COMMAND).code == 0
    with folder.locked(Path("r")):
        called = cli(*RUN_COMMAND)
    assert called.code == 2
    assert "delete" in called.err.lower()
