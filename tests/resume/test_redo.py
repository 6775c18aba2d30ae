"""Fixing one function and computing only what depends on it, and warnings of unseen edits."""

import importlib
import shutil
import sys
import warnings
from collections import Counter
from pathlib import Path

import pytest
from support import DATA, QUICK, run, summary_bytes, write

from simstudy import DataModel, InputError

CALLS = Counter()


def build_study(edited=""):
    """Return the keys of a study in which one function has another constant in its source."""

    def make(name, shift):
        def count_and_shift(value):
            CALLS[name] += 1
            return value + shift

        return count_and_shift

    parts = {name: make(name, name == edited) for name in ("u", "fit", "own", "user", "loss", "v")}
    u, fit, own, user, loss, v = parts.values()
    return {
        "models": {
            "u": DataModel(lambda rng: u(rng.random()), truth=0),
            "v": DataModel(lambda rng: v(rng.random()), truth=0),
        },
        "steps": {"fit": lambda data: fit(data)},
        "estimators": {"own": lambda data: own(data), "user": lambda fit: user(fit)},
        "scores": {"loss": lambda result: loss(result)},
        "m": 200,
    }


@pytest.mark.filterwarnings("ignore:stored results")
@pytest.mark.parametrize(
    ("name", "untouched"),
    [("own", ["fit", "user"]), ("fit", ["own"]), ("u", ["v"]), ("loss", [])],
)
def test_redo_equals_a_fresh_run_and_calls_nothing_else(here, name, untouched):
    run(**build_study(), out="r")
    with pytest.raises(InputError, match=f"Add redo={name} "):
        run(**build_study(name), out="r")
    CALLS.clear()
    redone = run(**build_study(name), out="r", redo=name)
    assert all(CALLS[other] <= 40 for other in untouched), CALLS
    fresh = run(**build_study(name))
    assert summary_bytes("r") == summary_bytes(fresh.path)
    assert redone.replications().equals(fresh.replications())
    assert len(list(Path("r/checkpoints").iterdir())) == 2


def test_a_redone_reference_is_paired_again_and_old_terms_are_forgotten(here):
    def keys(term, scale):
        first = lambda x: {"estimate": {term: scale * x}}  # noqa: E731
        estimators = {"first": first, "second": lambda x: x}
        return {
            "models": {"u": DataModel(lambda rng: rng.random())},
            "estimators": estimators,
            "reference": "first",
            "m": 30,
        }

    run(**keys("a", 1), out="r")
    with warnings.catch_warnings(action="ignore"):
        run(**keys("b", 2), out="r", redo=["first"])
    fresh = run(**keys("b", 2))
    assert summary_bytes("r") == summary_bytes(fresh.path)


def test_a_name_that_the_study_no_longer_has_is_dropped_also_from_an_old_folder(here):
    shutil.copytree(DATA / "format2" / "grid", "r")
    keys = {"models": "mm1", "grid": {"arrival_rate": [0.5, 0.9]}, "n": 10, "m": 50, "keep": 30}
    with pytest.raises(InputError, match=r"'liner'.*'linear'"):
        run(**keys, estimators="crude", out="r", redo="liner")
    results = run(**keys, estimators="crude", out="r", redo="linear")
    assert set(results.summary.estimator) == set(results.replications().estimator) == {"crude"}


MINE = """
    SETTINGS = {"cut": 2}
    def draw(rng):
        return rng.random()
    def capped(x):
        import helper
        return min(x, SETTINGS["cut"], helper.limit())
    def other(x):
        return x
"""
HELPER = """
    def limit():
        return inner()
    def inner():
        return 4
"""
COMMAND = ["run", "-cd", "conf", "study=own", *QUICK, "out=r"]


@pytest.fixture
def first_run(cli):
    write("mine.py", MINE)
    write("helper.py", HELPER)
    models = "{u: {_target_: simstudy.DataModel, function: mine.draw}}"
    write(
        "conf/study/own.yaml", f"{{models: {models}, estimators: [mine.capped, mine.other], m: 20}}"
    )
    assert cli(*COMMAND).err == ""


def test_an_edit_that_the_first_data_sets_do_not_show_is_named_until_it_is_redone(cli, first_run):
    write("helper.py", f'"""A docstring."""\n{Path("helper.py").read_text()}def new():\n    pass')
    errors = cli(*COMMAND).err
    assert ("reused" in errors, "Warning" in errors) == (True, False)
    write("helper.py", HELPER.replace("4", "5"))
    for _ in range(2):
        assert "helper.inner in helper.py" in cli(*COMMAND).err
    assert cli(*COMMAND, "redo=capped").code == 0
    assert "Warning" not in cli(*COMMAND).err


def test_redoing_an_edited_function_warns_of_nothing(cli, first_run):
    write("mine.py", MINE.replace("return x\n", "return 2 * x\n"))
    assert "redo=other" in cli(*COMMAND).err
    called = cli(*COMMAND, "redo=other")
    assert (called.code, "Warning" in called.err) == (0, False)


def test_a_value_that_a_script_changes_is_named(first_run, capsys):
    sys.modules.pop("mine")
    mine = importlib.import_module("mine")
    mine.SETTINGS["cut"] = 3
    with pytest.warns(UserWarning, match="the value of SETTINGS"):
        run(
            models={"u": DataModel("mine.draw")},
            estimators=["mine.capped", "mine.other"],
            m=20,
            out="r",
        )
    assert "reused" in capsys.readouterr().err


def test_redoing_something_else_leaves_the_warning(first_run):
    sys.modules.pop("mine")
    importlib.import_module("mine").SETTINGS["cut"] = 3
    keys = {"models": {"u": DataModel("mine.draw")}, "estimators": ["mine.capped", "mine.other"]}
    for redo in (["other"], [], ["capped"]):
        with pytest.warns(UserWarning, match="the value of SETTINGS"):
            run(**keys, m=20, out="r", redo=redo)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        run(**keys, m=20, out="r")


def test_an_edit_to_a_module_that_is_loaded_by_a_computed_name_is_named(cli):
    write("mine.py", MINE.replace("import helper", "helper = __import__('hel' + 'per')"))
    write("helper.py", HELPER)
    write("conf/models/u.yaml", "u: {_target_: simstudy.DataModel, function: mine.draw}")
    command = ["run", "-cd", "conf", "models=u", "estimators=mine.capped", "m=20", *QUICK, "out=r"]
    assert cli(*command).code == 0
    write("helper.py", HELPER.replace("4", "5"))
    assert "helper.inner in helper.py" in cli(*command).err
