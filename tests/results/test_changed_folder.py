"""Results that were loaded before their folder changed never mix the old with the new."""

import shutil

import pytest
from support import run

import simstudy


def make_study(out):
    return {
        "models": {"x": simstudy.DataModel(lambda rng, sd: rng.normal(0, sd), truth=0)},
        "estimators": {"own": lambda x: x, "half": lambda x: x / 2},
        "scores": {"loss": lambda result: abs(result)},
        "grid": {"sd": [1, 2]},
        "m": 40,
        "out": out,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own", "x", "loss"])
def test_results_from_before_a_redo_ask_to_be_loaded_again(tmp_path, name):
    old = run(**make_study(tmp_path / "r"))
    run(**make_study(tmp_path / "r"), redo=name)
    uses = [
        old.replications,
        lambda: old.compare("loss", estimator="own"),
        lambda: old.drivers("mse"),
        lambda: old.table("median_bias"),
    ]
    for use in uses:
        with pytest.raises(simstudy.InputError, match=r"has changed .* Load it again"):
            use()
    assert len(simstudy.load(old.path).replications()) == 160


@pytest.mark.slow
def test_what_was_not_redone_or_was_only_extended_can_still_be_read(tmp_path):
    old = run(**make_study(tmp_path / "r"))
    before = old.replications(estimator="half")
    old = simstudy.load(old.path)
    run(**make_study(tmp_path / "r") | {"m": 80}, redo="own")
    assert old.replications(estimator="half").equals(before)


def test_a_folder_that_was_summarised_afresh_is_noticed(tmp_path):
    keys = {"estimate": "b", "out": tmp_path / "r", "report": False}
    old = simstudy.summarize({"b": [1, 2, 3]}, **keys)
    shutil.rmtree(tmp_path / "r")
    simstudy.summarize({"b": [4, 5, 6]}, **keys)
    with pytest.raises(simstudy.InputError, match="has changed"):
        old.replications()
