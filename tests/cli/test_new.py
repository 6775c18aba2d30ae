import shlex
from pathlib import Path

import pytest
from support import QUICK, Z, row, snapshot, write

import simstudy


def test_the_printed_commands_run_the_new_study(cli, monkeypatch):
    code, out, _ = cli("new", "my study")
    change_folder, run = map(shlex.split, out.splitlines()[1:])
    assert (code, change_folder) == (0, ["cd", "my study"])
    monkeypatch.chdir("my study")
    assert " ".join(run[1:]) in Path("conf/study/mine.yaml").read_text()
    assert cli(*run[1:], *QUICK, "out=r").code == 0
    mse = row(simstudy.load("r"), "mean", "mse", outliers=0.1)
    assert mse.value == pytest.approx((0.9 + 0.1 * 25) / 30, abs=Z * mse.mcse)


def test_a_user_who_forgets_the_config_folder_is_told_the_flag(cli):
    cli("new", ".")
    code, _, err = cli("run", "study=mine")
    assert (code, "Add --config-dir conf" in err) == (2, True)


@pytest.mark.parametrize("existing", ["mine.py", "conf/study/mine.yaml", "conf"])
def test_nothing_is_written_if_a_file_is_in_the_way(cli, existing):
    write(f"study/{existing}", "precious")
    before = snapshot("study")
    code, _, err = cli("new", "study")
    assert (code, "Name another folder" in err) == (2, True)
    assert snapshot("study") == before


def test_a_wrapper_script_is_named_so_that_it_works_from_the_new_folder(cli, here, monkeypatch):
    monkeypatch.setenv("SIMSTUDY_COMMAND", "scripts/simstudy")
    run = shlex.split(cli("new", "study").out.splitlines()[-1])
    assert run[0] == str(here / "scripts" / "simstudy")
