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


def test_the_default_study_prints_and_stores_its_comparison_with_the_paper(cli):
    called = cli("run", "m=4e3", *QUICK)
    assert (called.code, called.err) == (0, "")
    assert max(map(len, called.out.splitlines())) <= 80
    assert "of the 288 printed entries agree" in called.out
    assert "mark a heavy-tailed value" in called.out
    pearson = called.out.partition("pearson7_a, n = 60")[2].splitlines()[2].split()
    assert (pearson[0], pearson[4][0], pearson[4][-1]) == ("MSE", "~", "*")
    (folder,) = Path("outputs").iterdir()
    assert str(folder) in called.out
    header = b"model,n,q,estimator,measure,value,mcse,m,failed,exact,heavy_tail\n"
    assert summary_bytes(folder).startswith(header)
    columns = "model n q estimator measure paper value mcse low high p_value"
    assert " ".join(pd.read_csv(folder / "comparison.csv")) == columns


def test_the_command_and_the_api_agree_and_runs_never_collide(cli):
    for _ in range(2):
        assert cli("run", *TINY, "m=1_000").code == 0
    results = run(models="mm1", n=10, m=1000)
    summaries = [summary_bytes(folder) for folder in Path("outputs").iterdir()]
    assert summaries == [summary_bytes(results.path)] * 2


def test_help_version_and_list_are_complete_and_fit_the_terminal(cli):
    assert cli("--version").out == f"simstudy {simstudy.__version__}\n"
    run_help = cli("run", "--help").out
    assert all(key in run_help for key in catalog.read_defaults())
    listed = cli("list").out
    for group in ("study", "models", "estimators"):
        assert all(f"  {name} " in listed for name in catalog.list_names(group))
    assert max(map(len, (run_help + listed).splitlines())) <= 83
    assert "arrival_rate: 0.9" in cli("run", "--cfg", "job").out
    assert "Did you mean 'report'" in cli("reprot").err


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "simstudy", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "summarize" in process.stdout
    assert not any(name in process.stderr for name in ("numpy", "pandas", "hydra"))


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


def test_an_estimator_may_appear_twice_and_the_saved_config_repeats_the_run(cli):
    twice = "+estimators.few={like:batch,batches:6}"
    assert cli("run", *TINY, "estimators=batch", twice, "out=a b (1)/é's").code == 0
    assert list(simstudy.load("a b (1)/é's").cost.estimator) == ["batch", "few"]
    assert cli("run", "--config-dir", "a b (1)/é's", "out=again", "workers=1").code == 0
    assert summary_bytes("again") == summary_bytes("a b (1)/é's")
    assert "+models=inventory" in cli("run", "--config-dir", "again", "models=inventory").err
    assert cli("run", "--config-dir", "again", "+models=inventory", "out=again", *QUICK).code == 0
    assert set(simstudy.load("again").summary.model) == {"mm1", "inventory"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_configs_are_read_in_the_encodings_of_windows(cli, encoding):
    Path("conf/study").mkdir(parents=True)
    text = "# @package _global_\n# étude\ndefaults:\n  - override /models: [mm1]\nn: 12\nm: 1e2\n"
    Path("conf/study/mine.yaml").write_text(text, encoding, newline="\r\n")
    assert cli("run", "--config-dir", "conf", "study=mine", "out=r", *QUICK).code == 0
    assert set(simstudy.load("r").summary.n) == {12}
    assert "étude" in cli("list", "--config-dir", "conf").out


def test_a_broken_config_names_its_line_and_replacing_a_packaged_one_is_announced(cli):
    write("conf/models/mm1.yaml", "mm1:\n  like: normal_c\n\tmean: 3\n")
    assert "mm1.yaml, line 3" in cli("run", "--config-dir", "conf", *TINY).err
    write("conf/models/mm1.yaml", "mm1:\n  like: normal_c\n")
    called = cli("run", "--config-dir", "conf", *TINY)
    assert "instead of the packaged mm1" in called.err
    assert "q = 1" in called.out


def test_a_sweep_goes_on_past_a_failed_job_and_can_grow(cli):
    key = "models.mm1.arrival_rate"
    called = cli("run", "-m", *TINY, f"{key}=0.5,-1,0.9", "out=s", "report=true")
    assert called.code == 1
    assert called.err.index("=-1 failed") < called.err.index("Job 1 of 2")
    summary = pd.read_csv("s/summary.csv")
    assert list(summary[key].unique()) == [0.5, 0.9]
    alone = run(models="mm1", n=10, m=200).summary
    assert list(summary[summary[key] == 0.9].value.dropna()) == pytest.approx(
        list(alone.value.dropna())
    )
    assert Path("s/figures/against_mm1.arrival_rate.png").exists()
    (first,) = Path("s").glob("arrival_rate=0.5*")
    before = snapshot(first)
    assert cli("run", "-m", *TINY, f"{key}=0.7,0.8", "out=s").code == 0
    assert sorted(pd.read_csv("s/summary.csv")[key].unique()) == [0.5, 0.7, 0.8, 0.9]
    assert snapshot(first) == before
    assert not simstudy.load("s").partial
    finished_sweep = snapshot("s")
    for values in ("0.5,0.7", "0.1,0.2"):
        assert "seed was 1990" in cli("run", "-m", *TINY, f"{key}={values}", "seed=3", "out=s").err
    assert cli("run", *TINY, "out=s").code == 2
    assert snapshot("s") == finished_sweep


def test_swept_keys_do_not_clash_with_the_summarys_columns(cli):
    assert cli("run", "-m", *TINY, "n=10,12", "m=50,60", "estimators=crude", "out=s").code == 0
    bias = pd.read_csv("s/summary.csv").query("measure == 'bias'")
    assert sorted(zip(bias.n, bias.swept_m, bias.m, strict=True)) == [
        (n, m, m) for n in (10, 12) for m in (50, 60)
    ]
