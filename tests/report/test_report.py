"""The files of a report."""

import csv
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import run, snapshot

import simstudy
from simstudy.report.contents import Contents
from simstudy.report.page import render_page

# Each of these names means something in some format: LaTeX, HTML, a spreadsheet, a path or YAML.
AWKWARD_NAMES = ["a_b & 50%", "<b>", "$x^$", "=1+1", "../x", "[/red]|", "${m}", "NA", "1e3"]


def list_figures(folder):
    return {file.stem for file in (folder / "figures").iterdir()}


def list_estimators(folder):
    return list(simstudy.load(folder).summary.estimator.unique())


@pytest.mark.slow
def test_awkward_names_stay_text_in_every_file_and_in_a_repeated_run(cli, here):
    folder = Path("parent/run")
    run(
        models={name: {"like": "normal_c"} for name in AWKWARD_NAMES[2:5]},
        estimators={name: {"like": "linear"} for name in AWKWARD_NAMES},
        n=10,
        m=50,
        out=folder,
    )
    called = cli("report", folder)
    assert all(name in called.out for name in AWKWARD_NAMES)
    # The name "../x" must not lead a file out of the folder.
    assert all(file.is_relative_to(here / folder) for file in snapshot(here))
    assert list_estimators(folder) == AWKWARD_NAMES
    assert set(pd.read_parquet(folder / "replications").estimator) == set(AWKWARD_NAMES)

    page = (folder / "report.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page
    latex = (folder / "tables/results.tex").read_text()
    for escaped in (r"a\_b", r"\&", r"50\%", r"\$x\textasciicircum{}\$", r"\textless{}b"):
        assert escaped in latex
    assert r"\[/red\]\|" in (folder / "tables/results.md").read_text()
    for file in (folder / "tables").glob("*.csv"):
        for fields in csv.reader(file.read_text().splitlines()):
            assert not any(field.startswith("=") for field in fields)

    rerun = cli("run", "--config-dir", folder, "out=again", "workers=1", "report=false")
    assert rerun.code == 0
    assert list_estimators("again") == AWKWARD_NAMES


@pytest.fixture
def two_runs(here):
    """Make the folders a and b, whose runs differ only in their seeds."""
    run(models="mm1", n=[10, 20], m=200, seed=1, out="a")
    run(models="mm1", n=[10, 20], m=200, seed=2, out="b")


@pytest.mark.slow
def test_a_filtered_report_on_two_runs_has_its_own_folder(cli, two_runs):
    before = snapshot("a")
    filters = ["--n", "10", "--estimator", "crude", "linear", "--measure", "rmse"]
    assert cli("report", "a", "b", "--out", "both", "--formats", "svg", *filters).code == 0
    assert snapshot("a") == before

    table = pd.read_csv("both/tables/results.csv")
    assert list(table) == ["cell", "measure", "crude", "linear"]
    # The title of each cell begins with its run.
    assert list(table.cell.str[:14]) == ["a, mm1, n = 10", "b, mm1, n = 10"]
    value_with_mcse = r"0\.\d+ \(0\.\d+\)"
    assert table.crude.str.fullmatch(value_with_mcse).all()
    assert {file.suffix for file in Path("both/figures").iterdir()} == {".svg"}

    page = Path("both/report.html").read_text()
    link_to_another_file = r'(src|href)="(?!data:|#)'
    assert not re.search(link_to_another_file, page)
    assert page.index('id="finding"') < page.index('id="tables"') < page.index('id="repeat"')


def test_a_wrong_filter_or_folder_is_refused(cli, two_runs):
    assert "Did you mean 'mm1'" in cli("report", "a", "--model", "mm2").err
    assert cli("report", "a", "--out", "b").code == 2  # That folder holds another run.
    assert cli("report", "nowhere").code == 2


@pytest.mark.slow
def test_a_new_report_removes_only_the_old_reports_files(tmp_path):
    results = run(
        models="normal_c", estimators="crude", n=[10, 20], m=30, out=tmp_path, report=True
    )
    of_any_study = {"box", "intervals", "zip", "running", "lollipop", "finding"}
    assert list_figures(tmp_path) == of_any_study | {"against_n"}
    assert list(pd.read_csv(tmp_path / "tables/verdict.csv").estimator) == ["crude"]
    (tmp_path / "figures" / "mine.png").touch()
    simstudy.write_report(results.select(n=10), formats=["png"])
    assert list_figures(tmp_path) == of_any_study | {"mine"}


@pytest.mark.slow
def test_nelsons_figures_replace_the_usual_ones_and_the_digest_fits_one_screen(cli):
    called = cli("run", "study=figures", "out=run", "workers=1")
    assert len(called.out.splitlines()) < 25
    expected = {
        f"figure{number}.{ending}" for number in range(1, 7) for ending in ("pdf", "svg", "png")
    }
    assert {file.name for file in Path("run/figures").iterdir()} == expected


@pytest.mark.slow
def test_a_large_study_gets_an_overview_and_few_files(tmp_path):
    results = run(
        models="normal_a",
        estimators=["crude", "linear"],
        n=[10, 20, 30],
        q="each",
        m=30,
        out=tmp_path,
    )
    simstudy.write_report(results, formats=["png"])
    figures = list_figures(tmp_path)
    assert {"overview", "against_n", "against_q"} <= figures
    assert len(figures) < 10


def test_the_page_has_the_users_title_and_descriptions():
    def draw(rng):
        """Five <normal> values.

        This line is left out.
        """
        return rng.normal(size=5)

    def centre(data):
        """The sample mean."""
        return data.mean()

    models = {"normal": simstudy.DataModel(draw, truth=0)}
    results = run(models=models, estimators=[centre, np.ptp], m=20, title="Means & <ranges>")
    contents = Contents(simstudy.load(results.path))
    page = render_page(contents, figures=[], notices=[])
    assert "<h1>Means &amp; &lt;ranges&gt;</h1>" in page
    assert "Five &lt;normal&gt; values; θ = 0" in page
    rows = [list(row) for row in contents.design[0].tables[0].rows]
    assert ["estimator", "centre", "The sample mean"] in rows
    assert "crude" not in str(rows)  # The default reference does not apply to this model.


@pytest.fixture(scope="module")
def retitled(tmp_path_factory):
    """The contents of a run that was made, and then resumed under another title."""
    study = {"models": "mm1", "estimators": ["crude", "linear"], "n": 10, "m": 20}
    folder = tmp_path_factory.mktemp("run")
    run(**study, out=folder, title="First")
    return Contents(run(**study, out=folder, title="A title is no part of a run's identity"))


def test_the_design_has_no_row_that_only_repeats_a_name(retitled):
    rows = [list(row) for row in retitled.design[0].tables[0].rows]
    assert ["estimators", "", "crude, linear"] in rows
    assert ["run", "reference", "crude"] in rows


def test_a_resumed_run_may_have_a_new_title(retitled):
    assert "<h1>A title is no part" in render_page(retitled, figures=[], notices=[])
