"""`simstudy run` runs studies and sweeps, and explains bad input before it writes anything."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import QUICK, run, snapshot, summary_bytes, write

import simstudy
from simstudy.common import catalog

TINY = ["models=mm1", "n=10", "m=200", *QUICK]
SWEPT_KEY = "models.mm1.arrival_rate"


def measure_longest_line(text):
    return max(map(len, text.splitlines()))


def test_the_default_study_prints_and_stores_its_comparison_with_the_paper(cli):
    called = cli("run", "m=4e3", *QUICK)
    assert (called.code, called.err) == (0, "")
    assert measure_longest_line(called.out) <= 80
    assert "of the 288 printed entries agree" in called.out
    assert "mark a heavy-tailed value" in called.out
    # On this heavy-tailed model, the MSE of the estimator `known` is shown as in "~50*".
    first_row = called.out.partition("pearson7_a, n = 60")[2].splitlines()[2]
    measure, _crude, _linear, _batch, known, *_others = first_row.split()
    assert (measure, known[0], known[-1]) == ("MSE", "~", "*")

    (folder,) = Path("outputs").iterdir()
    assert str(folder) in called.out
    header = b"model,n,q,estimator,measure,value,mcse,m,failed,exact,heavy_tail\n"
    assert summary_bytes(folder).startswith(header)
    columns = "model n q estimator measure paper value mcse low high p_value"
    assert " ".join(pd.read_csv(folder / "comparison.csv")) == columns


def test_each_run_of_the_command_gets_its_own_folder_and_agrees_with_the_api(cli):
    for _ in range(2):
        assert cli("run", *TINY, "m=1_000").code == 0
    results = run(models="mm1", n=10, m=1000)
    summaries = [summary_bytes(folder) for folder in Path("outputs").iterdir()]
    assert summaries == [summary_bytes(results.path)] * 2


def test_version_prints_the_version(cli):
    assert cli("--version").out == f"simstudy {simstudy.__version__}\n"


def test_the_help_of_run_has_every_key_and_fits_the_terminal(cli):
    run_help = cli("run", "--help").out
    assert all(key in run_help for key in catalog.read_defaults())
    assert measure_longest_line(run_help) <= 83


def test_list_has_every_packaged_name_and_fits_the_terminal(cli):
    listed = cli("list").out
    for group in ("study", "models", "estimators"):
        assert all(f"  {name} " in listed for name in catalog.list_names(group))
    assert measure_longest_line(listed) <= 83


def test_cfg_shows_the_parameters_of_the_models(cli):
    assert "arrival_rate: 0.9" in cli("run", "--cfg", "job").out


def test_a_misspelt_command_gets_a_suggestion(cli):
    assert "Did you mean 'report'" in cli("reprot").err


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "simstudy", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "summarize" in process.stdout
    assert not any(name in process.stderr for name in ("numpy", "pandas", "hydra"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("models=mm2", "Did you mean 'mm1'"),
        ("estimators=[crude,jacknife]", "Did you mean 'jackknife'"),
        ("study=nelsn", "Did you mean 'nelson'"),
        ("levle=0.9", "Did you mean 'level'"),
        ("models.mm1.arival_rate=1", "Did you mean 'arrival_rate'"),
        ("+models.mm1.speed=1", "models.mm1.speed: no such parameter"),
        ("models.inventory.demand=3", "Add models=inventory"),
        ("models.mm1.arrival_rate=-1", "models.mm1.arrival_rate: got -1"),
        ("level=1", "level: got 1"),
        ("m=1.5", "m: got 1.5"),
        ("m=true", "m: got True"),
        ("n=[10,0]", "n: got 0"),
        ("m=100,000", "commas make a sweep"),
        ("n=[10", "not understood"),
        ("q=9", "nothing in this study"),
        ("models=logistic", "no known means"),
        ("until.mcse=0.1", "until.measure"),
        ("until.measure=bias", "until.mcse"),
        ("scheduler=x", "backend=dask"),
        ("-m n=0,-1", "n: got 0"),
        ("--config-dir nowhere", "not a folder"),
    ],
)
def test_bad_input_is_explained_and_leaves_no_files(cli, arguments, message):
    called = cli("run", *arguments.split())
    assert (called.code, called.out) == (2, "")
    assert message in called.err
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_an_estimator_may_appear_twice_and_the_saved_config_repeats_the_run(cli):
    folder = "a b (1)/é's"  # Hydra's grammar would reject these characters.
    second_batch = "+estimators.few={like:batch,batches:6}"
    assert cli("run", *TINY, "estimators=batch", second_batch, f"out={folder}").code == 0
    assert list(simstudy.load(folder).cost.estimator) == ["batch", "few"]
    assert cli("run", "--config-dir", folder, "out=again", "workers=1").code == 0
    assert summary_bytes("again") == summary_bytes(folder)

    # The saved config lists its models itself, so a further one must be added with +.
    assert "+models=inventory" in cli("run", "--config-dir", "again", "models=inventory").err
    assert cli("run", "--config-dir", "again", "+models=inventory", "out=again", *QUICK).code == 0
    assert set(simstudy.load("again").summary.model) == {"mm1", "inventory"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_are_read_in_the_encodings_of_windows(cli, encoding):
    Path("conf/study").mkdir(parents=True)
    text = "# @package _global_\n# étude\ndefaults:\n  - override /models: [mm1]\nn: 12\nm: 1e2\n"
    Path("conf/study/mine.yaml").write_text(text, encoding, newline="\r\n")
    assert cli("run", "--config-dir", "conf", "study=mine", "out=run", *QUICK).code == 0
    assert set(simstudy.load("run").summary.n) == {12}
    assert "étude" in cli("list", "--config-dir", "conf").out


def test_a_broken_config_names_its_line(cli):
    write("conf/models/mm1.yaml", "mm1:\n  like: normal_c\n\tmean: 3\n")
    assert "mm1.yaml, line 3" in cli("run", "--config-dir", "conf", *TINY).err


def test_a_users_config_replaces_a_packaged_one_with_a_note(cli):
    write("conf/models/mm1.yaml", "mm1:\n  like: normal_c\n")
    called = cli("run", "--config-dir", "conf", *TINY)
    assert "instead of the packaged mm1" in called.err
    assert "q = 1" in called.out  # normal_c has one control, and the packaged mm1 has four.


def run_sweep(cli, rates, *overrides):
    study = [*TINY, "estimators=[crude,linear]", f"{SWEPT_KEY}={rates}"]
    return cli("run", "--multirun", *study, "out=sweep", *overrides)


@pytest.mark.slow
def test_a_sweep_goes_on_past_a_bad_job_and_reports_on_the_others(cli):
    called = run_sweep(cli, "0.5,-1,0.9", "report=true")
    assert called.code == 1
    # The bad value is reported before any job starts.
    assert called.err.index("=-1 failed") < called.err.index("Job 1 of 2")
    assert Path("sweep/figures/against_mm1.arrival_rate.png").exists()

    summary = pd.read_csv("sweep/summary.csv")
    assert list(summary[SWEPT_KEY].unique()) == [0.5, 0.9]
    # The model's default rate is 0.9, so that job equals a plain run.
    in_sweep = summary[summary[SWEPT_KEY] == 0.9].value.dropna()
    alone = run(models="mm1", estimators=["crude", "linear"], n=10, m=200).summary.value.dropna()
    assert list(in_sweep) == pytest.approx(list(alone))


def test_a_sweep_can_grow_and_leaves_its_finished_jobs_alone(cli):
    run_sweep(cli, "0.5,-1,0.9")
    (first_job,) = Path("sweep").glob("arrival_rate=0.5*")
    before = snapshot(first_job)
    assert run_sweep(cli, "0.7,0.8").code == 0
    assert sorted(pd.read_csv("sweep/summary.csv")[SWEPT_KEY].unique()) == [0.5, 0.7, 0.8, 0.9]
    assert snapshot(first_job) == before
    assert not simstudy.load("sweep").partial


@pytest.mark.slow
def test_the_folder_of_a_sweep_refuses_another_seed_and_a_single_run(cli):
    run_sweep(cli, "0.5,0.7")
    before = snapshot("sweep")
    existing_jobs, new_jobs = "0.5,0.7", "0.1,0.2"
    for rates in (existing_jobs, new_jobs):
        assert "seed was 1990" in run_sweep(cli, rates, "seed=3").err
    assert cli("run", *TINY, "out=sweep").code == 2
    assert snapshot("sweep") == before


def test_swept_keys_do_not_clash_with_the_summarys_columns(cli):
    assert cli("run", "-m", *TINY, "n=10,12", "m=50,60", "estimators=crude", "out=sweep").code == 0
    bias = pd.read_csv("sweep/summary.csv").query("measure == 'bias'")
    # The summary already has a column m, so the swept value goes in swept_m.
    expected = [(n, m, m) for n in (10, 12) for m in (50, 60)]
    assert sorted(zip(bias.n, bias.swept_m, bias.m, strict=True)) == expected
