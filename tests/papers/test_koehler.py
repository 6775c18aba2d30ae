"""Reproducing Table 1 of Koehler, Brown and Haneuse."""

import numpy as np
import pytest
from support import Z, row, run

import simstudy


def test_the_run_agrees_with_their_table_and_with_the_exact_values(cli):
    called = cli("run", "study=koehler", "m=100000", "keep=2000", "out=run", "workers=1")
    assert "of the 36 printed means" in called.out
    results = simstudy.load("run")

    def get_exact(measure):
        return row(results, "logistic_mle", measure).exact

    assert get_exact("relative_bias") == pytest.approx(0.009054, abs=5e-6)
    assert get_exact("coverage") == pytest.approx(0.95284, abs=5e-6)
    assert get_exact("power") == pytest.approx(0.33005, abs=5e-6)
    assert 100 * get_exact("empirical_se") / np.log(2) == pytest.approx(68.362, abs=5e-4)

    comparison, rounding = results.comparison, 0.05
    assert np.all((comparison.value - comparison.paper).abs() < rounding + Z * comparison.mcse)
    assert (results.path / "figures" / "five_runs.png").exists()


def test_their_estimator_is_judged_wherever_it_stands_in_the_list(tmp_path):
    theirs = {"logistic_mle": {}}
    mine = {"mine": lambda y, controls, means: (y.mean(), 1, 9)}
    for folder, estimators in {"first": theirs | mine, "second": mine | theirs}.items():
        results = run("koehler", estimators=estimators, m=200, out=tmp_path / folder)
        simstudy.write_report(results, formats=["png"])
    for file in ("tables/koehler.md", "figures/five_runs.png"):
        assert (tmp_path / "first" / file).read_bytes() == (tmp_path / "second" / file).read_bytes()
