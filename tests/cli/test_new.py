"""`simstudy new` writes a study that runs as it is, and never overwrites a file."""

import shlex
from pathlib import Path

import pytest
from support import QUICK, Z, row, snapshot, write

import simstudy


@pytest.mark.slow
def test_the_printed_commands_run_the_new_study(cli, monkeypatch):
    called = cli("new", "my study")
    assert called.code == 0
    cd_command, run_command = map(shlex.split, called.out.splitlines()[1:])
    assert cd_command == ["cd", "my study"]
    _program, *arguments = run_command
    monkeypatch.chdir("my study")
    assert " ".join(arguments) in Path("conf/study/mine.yaml").read_text()
    assert cli(*arguments, *QUICK, "out=run").code == 0
    mse = row(simstudy.load("run"), "mean", "mse", outliers=0.1)
    # A tenth of the 30 values have a variance of 25, and the others a variance of 1.
    assert mse.value == pytest.approx((0.9 + 0.1 * 25) / 30, abs=Z * mse.mcse)


def test_a_user_who_forgets_the_config_folder_is_told_the_flag(cli):
    cli("new", ".")
    called = cli("run", "study=mine")
    assert called.code == 2
    assert "Add --config-dir conf" in called.err


@pytest.mark.parametrize("existing", ["mine.py", "conf/study/mine.yaml", "conf"])
def test_nothing_is_written_if_a_file_is_in_the_way(cli, existing):
    write(f"study/{existing}", "precious")
    before = snapshot("study")
    called = cli("new", "study")
    assert called.code == 2
    assert "Name another folder" in called.err
    assert snapshot("study") == before


def test_a_wrapper_script_is_named_so_that_it_works_from_the_new_folder(cli, here, monkeypatch):
    monkeypatch.setenv("SIMSTUDY_COMMAND", "scripts/simstudy")
    program, *_arguments = shlex.split(cli("new", "study").out.splitlines()[-1])
    assert program == str(here / "scripts" / "simstudy")
