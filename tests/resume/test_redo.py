"""`redo` computes again only what depends on a function. Edits that may matter bring a warning."""

import importlib
import shutil
import sys
import textwrap
import warnings
from collections import Counter
from pathlib import Path

import pytest
from support import DATA, QUICK, run, summary_bytes, write

from simstudy import DataModel, InputError

CALLS = Counter()


def make_keys(edited=None):
    """Return the keys of a study whose functions count their calls, and of which one is edited.

    The estimator `user` needs the step `fit`, and the estimator `own` needs only the data.
    """

    def make_function(name):
        shift = 1 if name == edited else 0

        def count_and_shift(value):
            CALLS[name] += 1
            return value + shift

        return count_and_shift

    u, v, fit, own, user, loss = map(make_function, ["u", "v", "fit", "own", "user", "loss"])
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


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:stored results")
@pytest.mark.parametrize(
    ("name", "untouched"),
    [("own", ["fit", "user"]), ("fit", ["own"]), ("u", ["v"]), ("loss", [])],
)
def test_redo_equals_a_fresh_run_and_calls_nothing_else(here, name, untouched):
    run(**make_keys(), out="r")
    with pytest.raises(InputError, match=f"Add redo={name} "):
        run(**make_keys(name), out="r")
    CALLS.clear()
    redone = run(**make_keys(name), out="r", redo=name)
    # They are called only to check the first data sets. Redoing one would take 200 calls or more.
    assert all(CALLS[other] <= 40 for other in untouched), CALLS
    fresh = run(**make_keys(name))
    assert summary_bytes("r") == summary_bytes(fresh.path)
    assert redone.replications().equals(fresh.replications())
    assert len(list(Path("r/checkpoints").iterdir())) == 2  # No discarded checkpoint is left.


def test_a_redone_reference_is_paired_again_and_old_terms_are_forgotten(here):
    def run_study(term, scale, **keys):
        def first(x):
            return {"estimate": {term: scale * x}}

        models = {"u": DataModel(lambda rng: rng.random())}
        estimators = {"first": first, "second": lambda x: x}
        return run(models=models, estimators=estimators, reference="first", m=30, **keys)

    run_study(term="a", scale=1, out="r")
    with warnings.catch_warnings(action="ignore"):
        run_study(term="b", scale=2, out="r", redo=["first"])
    fresh = run_study(term="b", scale=2)
    assert summary_bytes("r") == summary_bytes(fresh.path)


def test_redo_drops_an_estimator_that_the_study_no_longer_has_from_an_old_folder(here):
    shutil.copytree(DATA / "format2" / "grid", "r")
    keys = {"models": "mm1", "grid": {"arrival_rate": [0.5, 0.9]}, "n": 10, "m": 50, "keep": 30}
    with pytest.raises(InputError, match=r"'liner'.*'linear'"):
        run(**keys, estimators="crude", out="r", redo="liner")
    results = run(**keys, estimators="crude", out="r", redo="linear")
    assert set(results.summary.estimator) == set(results.replications().estimator) == {"crude"}


# The data are below 1, so an edit to either cap changes none of the results.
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
CONFIG = """
    models:
      u: {_target_: simstudy.DataModel, function: mine.draw}
    estimators: [mine.capped, mine.other]
    m: 20
"""
COMMAND = ["run", "-cd", "conf", "study=own", *QUICK, "out=r"]


@pytest.fixture
def first_run(cli):
    """Write the user's modules and config, and run that study in the folder `r`."""
    write("mine.py", MINE)
    write("helper.py", HELPER)
    write("conf/study/own.yaml", CONFIG)
    assert cli(*COMMAND).err == ""


def resume_from_python(**keys):
    estimators = ["mine.capped", "mine.other"]
    run(models={"u": DataModel("mine.draw")}, estimators=estimators, m=20, out="r", **keys)


def change_a_setting():
    """Import the user's module afresh and change a value in it, as a script might."""
    sys.modules.pop("mine")
    importlib.import_module("mine").SETTINGS["cut"] = 3


@pytest.mark.slow
def test_an_edit_that_the_first_data_sets_do_not_show_is_named_until_it_is_redone(cli, first_run):
    # A docstring and a new function cannot change any result.
    write("helper.py", f'"""A docstring."""\n{Path("helper.py").read_text()}def new():\n    pass')
    err = cli(*COMMAND).err
    assert "reused" in err
    assert "Warning" not in err

    write("helper.py", HELPER.replace("4", "5"))
    for _ in range(2):
        assert "helper.inner in helper.py" in cli(*COMMAND).err
    assert cli(*COMMAND, "redo=capped").code == 0
    assert "Warning" not in cli(*COMMAND).err


@pytest.mark.slow
def test_redoing_an_edited_function_warns_of_nothing(cli, first_run):
    write("mine.py", MINE.replace("return x\n", "return 2 * x\n"))
    assert "redo=other" in cli(*COMMAND).err
    called = cli(*COMMAND, "redo=other")
    assert called.code == 0
    assert "Warning" not in called.err


def test_a_value_that_a_script_changes_is_named(first_run, capsys):
    change_a_setting()
    with pytest.warns(UserWarning, match="the value of SETTINGS"):
        resume_from_python()
    assert "reused" in capsys.readouterr().err


def test_the_warning_lasts_until_the_function_that_uses_the_value_is_redone(first_run):
    change_a_setting()
    for redo in (["other"], [], ["capped"]):
        with pytest.warns(UserWarning, match="the value of SETTINGS"):
            resume_from_python(redo=redo)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        resume_from_python()


def test_an_edit_to_a_module_that_is_loaded_by_a_computed_name_is_named(cli):
    write("mine.py", MINE.replace("import helper", "helper = __import__('hel' + 'per')"))
    write("helper.py", HELPER)
    write("conf/models/u.yaml", "u: {_target_: simstudy.DataModel, function: mine.draw}")
    command = ["run", "-cd", "conf", "models=u", "estimators=mine.capped", "m=20", *QUICK, "out=r"]
    assert cli(*command).code == 0
    write("helper.py", HELPER.replace("4", "5"))
    assert "helper.inner in helper.py" in cli(*command).err


@pytest.mark.filterwarnings("ignore:.*has been edited since")
def test_an_edit_that_is_made_while_a_run_goes_on_is_named_by_the_next(cli):
    edit = f"open('helper.py', 'w').write({textwrap.dedent(HELPER.replace('4', '5'))!r})"
    write("mine.py", MINE.replace("return min(", f"{edit}; return min("))
    write("helper.py", HELPER)
    write("conf/models/u.yaml", "u: {_target_: simstudy.DataModel, function: mine.draw}")
    command = ["run", "-cd", "conf", "models=u", "estimators=mine.capped", "m=20", *QUICK, "out=r"]
    assert cli(*command).code == 0
    assert "helper.inner in helper.py" in cli(*command).err
