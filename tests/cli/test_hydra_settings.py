"""What users of Hydra are used to either works, or gets a message that says what to do."""

from pathlib import Path

import pytest
from support import QUICK, write

import simstudy

SMALL_RUN = ["estimators=crude", "n=10", "m=20", *QUICK]


def run_user_study(cli, study, *overrides):
    write("conf/study/own.yaml", study)
    called = cli("run", "-cd", "conf", "study=own", *SMALL_RUN, *overrides)
    assert called.code == 0, called.err
    return called


@pytest.mark.slow
def test_a_config_may_ask_for_a_sweep_and_name_its_folder(cli):
    study = """
        models: mm1
        hydra:
          mode: MULTIRUN
          sweep: {dir: mine}
          sweeper: {params: {seed: '1,2'}}
    """
    run_user_study(cli, study)
    assert set(simstudy.load("mine").summary.seed) == {1, 2}


@pytest.mark.slow
def test_hydras_run_dir_names_the_folder_of_a_single_run(cli):
    run_user_study(cli, "models: mm1", "hydra.run.dir=single")
    assert simstudy.load("single").summary.m.max() == 20


@pytest.mark.slow
def test_out_may_refer_to_a_swept_key(cli):
    assert cli("run", "-m", "models=mm1", *SMALL_RUN, "seed=1,2", "out=s${seed}").code == 0
    assert [set(simstudy.load(f"s{seed}").summary.seed) for seed in (1, 2)] == [{1}, {2}]


@pytest.mark.slow
def test_a_glob_selects_the_matching_models(cli):
    assert cli("run", "-m", "models=glob(plackett*)", *SMALL_RUN, "out=sweep").code == 0
    assert set(simstudy.load("sweep").summary.model) == {"plackett_uniform", "plackett_exponential"}


@pytest.mark.slow
def test_interpolations_may_use_the_environment_and_the_users_own_keys(cli, monkeypatch):
    monkeypatch.setenv("RATE", "0.5")
    study = """
        my_seed: 3
        out: ${hydra:runtime.cwd}/run
        seed: ${my_seed}
        models:
          mm1:
            arrival_rate: ${oc.env:RATE}
    """
    run_user_study(cli, study)
    plain = ["models=mm1", "models.mm1.arrival_rate=0.5", "seed=3", *SMALL_RUN, "out=plain"]
    assert cli("run", *plain).code == 0
    assert simstudy.load("run").summary.equals(simstudy.load("plain").summary)


def test_an_unknown_key_that_no_interpolation_uses_gets_a_suggestion(cli):
    write("conf/study/own.yaml", "sed: 3")
    assert "seed" in cli("run", "-cd", "conf", "study=own").err


@pytest.mark.slow
def test_a_parameter_may_be_a_nested_target(cli):
    write("mine.py", "def day(rng, noise):\n    return float(noise), []")
    study = """
        out: run
        models:
          own:
            _target_: simstudy.FunctionModel
            function: mine.day
            params:
              noise: {_target_: fractions.Fraction, numerator: 1, denominator: 4}
    """
    run_user_study(cli, study)
    assert set(simstudy.load("run").replications().estimate) == {0.25}


@pytest.mark.slow
def test_cfg_shows_each_job_of_a_sweep(cli):
    called = cli("run", "-m", "seed=1,2", "--cfg", "job")
    assert "seed: 1\n" in called.out
    assert "seed: 2\n" in called.out
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("setting", "advice"),
    [("hydra/launcher=submitit_local", "--multirun"), ("hydra.job.chdir=true", "Leave it out")],
)
def test_a_setting_without_effect_gets_a_note(cli, setting, advice):
    called = cli("run", "models=mm1", *SMALL_RUN, setting)
    assert called.code == 0
    assert advice in called.err


def test_another_sweeper_is_refused(cli):
    called = cli("run", "-m", "seed=1,2", "hydra.sweeper._target_=other.Sweeper")
    assert called.code == 2
    assert "basic sweeper" in called.err
