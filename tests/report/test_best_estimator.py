"""What the report says about which estimator did best."""

import numpy as np
import pandas as pd
import pytest
from support import CASES, run

import simstudy
from simstudy.report.contents import Contents
from simstudy.tables import terminal

COLUMNS = {"estimate": "b", "truth": 0, "method": "method", "replication": "rep"}
# The method `fragile` has the lower MSE here only because it fails on the hard data sets.
WINS_BY_FAILING = pd.read_csv(CASES / "wins_by_failing.csv")


def read_finding(results):
    """Return the section on the best estimator, on one line."""
    (section,) = Contents(results).best
    return " ".join(terminal.section(section).split())


def tabulate_method(method, estimates, se=1.0):
    return pd.DataFrame({"method": method, "rep": range(len(estimates)), "b": estimates, "se": se})


@pytest.mark.parametrize(
    "table", [WINS_BY_FAILING, WINS_BY_FAILING.dropna()], ids=["blank rows", "absent rows"]
)
def test_failing_on_the_hard_data_sets_wins_nothing(table):
    text = read_finding(simstudy.summarize(table, **COLUMNS))
    assert "steady has the lowest MSE, beyond" in text
    assert "194 data sets shared with fragile, 0.6775 against 0.7048" in text


def test_without_ids_failures_leave_the_cell_unranked():
    text = read_finding(simstudy.summarize(WINS_BY_FAILING, **COLUMNS | {"replication": None}))
    assert "1 cell cannot be ranked" in text
    assert "--replication" in text


def test_failing_wins_nothing_in_a_simulation_either():
    def fragile(y, controls, means):
        estimate = 1.05 * y.mean() if abs(y.mean()) < 0.5 else np.nan
        return estimate, 1, 9

    study = {"models": "normal_c", "estimators": ["crude", {"fragile": fragile}], "n": 10, "m": 900}
    assert "crude has the lowest MSE, beyond" in read_finding(run(**study))
    assert "cannot be ranked" in read_finding(run(**study, keep=0))


def test_a_winners_failures_and_undercoverage_are_stated():
    errors = np.random.default_rng(0).normal(size=400)
    bold_estimates = 0.5 * errors
    bold_estimates[:7] = np.nan
    table = pd.concat(
        [tabulate_method("bold", bold_estimates, se=0.2), tabulate_method("safe", errors)],
        ignore_index=True,
    )
    text = read_finding(simstudy.summarize(table, **COLUMNS, se="se"))
    coverage = np.mean(np.abs(bold_estimates[7:]) <= 1.959964 * 0.2)
    assert "But bold failed on 7 of 400" in text
    assert f"covers only {coverage:.3f}" in text


def test_cells_that_cannot_be_ranked_are_counted():
    one_method = WINS_BY_FAILING.query("method == 'steady'")
    table = pd.concat([WINS_BY_FAILING.assign(group=1), one_method.assign(group=2)])
    text = read_finding(simstudy.summarize(table, **COLUMNS, by="group"))
    assert "1 cell cannot be ranked: fewer than two" in text


def test_a_small_lead_is_clear_only_if_the_estimates_are_paired():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=400)

    def compare_with(rival_errors):
        table = pd.concat([tabulate_method("x", errors), tabulate_method("y", rival_errors)])
        return read_finding(simstudy.summarize(table, **COLUMNS, se="se"))

    assert "but not" not in compare_with(1.01 * errors)
    assert "but not" in compare_with(1.01 * rng.permutation(errors))
