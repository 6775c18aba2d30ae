import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import run, snapshot

import simstudy
from simstudy.plots import style
from simstudy.report.contents import Contents
from simstudy.tables.number_format import number

NAMES = ["a_b & 50%", "<b>", "$x^$", "=1+1", "../x", "[/red]|", "${m}", "NA", "1e3"]


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.123456, 0.0042), "0.123 (0.004)"),
        ((0.123456, 0.00096), "0.123 (0.001)"),
        ((-0.00001, 0.002), "0.000 (0.002)"),
        ((123456.0, 321.0), "123500 (300)"),
        ((1.23456e-12, 4e-15), "1.235e-12 (4e-15)"),
        ((45.678, 3.0, True), "~50*"),
        ((1.0, 0.0), "1 (0)"),
        ((np.nan, np.nan), "n/a"),
    ],
)
def test_rounding(arguments, text):
    assert str(number(*arguments)) == text


def test_names_stay_text_everywhere(cli, here):
    estimators = {name: {"like": "linear"} for name in NAMES}
    run(
        models={x: {"like": "normal_c"} for x in NAMES[2:5]},
        estimators=estimators,
        n=10,
        m=50,
        out="in/r",
    )
    called = cli("report", "in/r")
    assert all(name in called.out for name in NAMES)
    assert all(x.is_relative_to(here / "in/r") for x in snapshot(here))
    assert list(simstudy.load("in/r").summary.estimator.unique()) == NAMES
    assert set(pd.read_parquet("in/r/replications").estimator) == set(NAMES)
    page = Path("in/r/report.html").read_text()
    assert ("<b>" in page, "&lt;b&gt;" in page) == (False, True)
    latex = Path("in/r/tables/results.tex").read_text()
    assert all(x in latex for x in (r"a\_b \& 50\%", r"\$x\textasciicircum{}\$", r"\textless{}b"))
    assert r"\[/red\]\|" in Path("in/r/tables/results.md").read_text()
    for table in Path("in/r/tables").glob("*.csv"):
        assert not any(
            x.startswith("=") for line in csv.reader(table.read_text().splitlines()) for x in line
        )
    assert cli("run", "--config-dir", "in/r", "out=again", "workers=1").code == 0
    assert list(simstudy.load("again").summary.estimator.unique()) == NAMES


def test_filters_formats_and_runs_side_by_side(cli):
    for name, seed in (("a", 1), ("b", 2)):
        run(models="mm1", n=[10, 20], m=200, seed=seed, out=name)
    before = snapshot("a")
    filters = ["--n", "10", "--estimator", "crude", "linear", "--measure", "rmse"]
    assert cli("report", "a", "b", "--out", "both", "--formats", "svg", *filters).code == 0
    assert snapshot("a") == before
    table = pd.read_csv("both/tables/results.csv")
    assert list(table) == ["cell", "measure", "crude", "linear"]
    assert list(table.cell.str[:14]) == ["a, mm1, n = 10", "b, mm1, n = 10"]
    assert table.crude.str.fullmatch(r"0\.\d+ \(0\.\d+\)").all()
    assert {x.suffix for x in Path("both/figures").iterdir()} == {".svg"}
    page = Path("both/report.html").read_text()
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert page.index('id="finding"') < page.index('id="tables"') < page.index('id="repeat"')
    assert "Did you mean 'mm1'" in cli("report", "a", "--model", "mm2").err
    assert cli("report", "a", "--out", "b").code == 2
    assert cli("report", "nowhere").code == 2


def test_a_new_report_removes_only_the_old_ones_files(tmp_path):
    results = run(
        models="normal_c", estimators="crude", n=[10, 20], m=30, out=tmp_path, report=True
    )
    names = {x.stem for x in (tmp_path / "figures").iterdir()}
    assert names == {"box", "intervals", "zip", "running", "lollipop", "against_n"}
    (tmp_path / "figures" / "mine.png").touch()
    simstudy.write_report(results.select(n=10))
    assert {x.stem for x in (tmp_path / "figures").iterdir()} == names - {"against_n"} | {"mine"}


def test_the_papers_figures_and_a_one_screen_digest(cli):
    called = cli("run", "study=figures", "out=f", "workers=1")
    assert len(called.out.splitlines()) < 25
    names = {x.name for x in Path("f/figures").iterdir()}
    assert {f"figure{i}.{x}" for i in range(1, 7) for x in ("pdf", "svg", "png")} == names


def test_a_large_study_gets_an_overview_and_few_files(tmp_path):
    run(models="normal_a", n=[10, 20, 30], q="each", m=30, out=tmp_path, report=True)
    names = {x.stem for x in (tmp_path / "figures").iterdir()}
    assert {"overview", "against_n", "against_q"} <= names
    assert len(names) < 10


def imported(**methods):
    parts = [
        pd.DataFrame({"m": k, "b": x, "se": 1.0, "id": range(len(x))}) for k, x in methods.items()
    ]
    return simstudy.summarize(
        pd.concat(parts), estimate="b", se="se", truth=0, method="m", replication="id"
    )


def test_a_wild_value_is_counted_and_flattens_nothing():
    b = np.r_[np.linspace(-1, 1, 98), 2.5, 1e9]
    results = imported(x=b)
    ax = simstudy.box_plot(results, Figure().subplots())
    assert ax.get_xlim()[1] < 10
    assert [text.get_text() for text in ax.texts] == ["1▸"]
    ax = simstudy.interval_plot(results, Figure().subplots())
    assert ax.get_xlim()[1] < 10
    assert "1 off the axes" in [text.get_text() for text in ax.texts]
    assert ax.get_legend().get_texts()[0].get_text() == "x 98/100 cover"
    with pytest.raises(simstudy.InputError, match="2 cells match"):
        simstudy.box_plot(run(models="mm1", m=5))


def test_the_best_is_judged_by_paired_errors():
    rng = np.random.default_rng(0)
    b = rng.normal(size=400)
    assert "but not" not in Contents(imported(x=b, y=1.01 * b)).best[0].text[0]
    assert "but not" in Contents(imported(x=b, y=1.01 * rng.permutation(b))).best[0].text[0]


def test_each_estimator_has_a_look_of_its_own():
    looks = style.looks(
        ["crude", "linear", "batch", "known", "jackknife", "splitting", "a", "b", "c"]
    )
    assert len({x.colour for x in looks.values()}) == len({x.marker for x in looks.values()}) == 9
    assert style.looks(["known"])["known"] == looks["known"]
