import numpy as np
import pandas as pd
import pytest
from support import CASES, run

import simstudy
from simstudy.report.contents import Contents
from simstudy.tables import terminal

COLUMNS = {"estimate": "b", "truth": 0, "method": "method", "replication": "rep"}
FRAGILE = pd.read_csv(CASES / "wins_by_failing.csv")


def finding(results):
    (section,) = Contents(results).best
    return " ".join(terminal.section(section).split())


@pytest.mark.parametrize("table", [FRAGILE, FRAGILE.dropna()], ids=["blank", "absent"])
def test_failing_on_the_hard_data_sets_wins_nothing(table):
    text = finding(simstudy.summarize(table, **COLUMNS))
    assert "steady has the lowest MSE, beyond" in text
    assert "194 data sets shared with fragile, 0.6775 against 0.7048" in text


def test_without_ids_failures_leave_the_cell_unranked():
    text = finding(simstudy.summarize(FRAGILE, **COLUMNS | {"replication": None}))
    assert "1 cell cannot be ranked" in text
    assert "--replication" in text


def test_the_same_in_a_run():
    def fragile(y, controls, means):
        return (1.05 * y.mean() if abs(y.mean()) < 0.5 else np.nan), 1, 9

    keys = {"models": "normal_c", "estimators": ["crude", {"fragile": fragile}], "n": 10, "m": 900}
    assert "crude has the lowest MSE, beyond" in finding(run(**keys))
    assert "cannot be ranked" in finding(run(**keys, keep=0))


def test_a_winners_failures_and_short_coverage_are_stated():
    errors = np.random.default_rng(0).normal(size=400)
    table = pd.concat(
        pd.DataFrame({"method": name, "rep": range(400), "b": scale * errors, "se": se})
        for name, scale, se in (("bold", 0.5, 0.2), ("safe", 1, 1))
    ).reset_index(drop=True)
    table.loc[:6, "b"] = np.nan
    text = finding(simstudy.summarize(table, **COLUMNS, se="se"))
    coverage = np.mean(np.abs(errors[7:]) <= 1.959964 * 0.4)
    assert "But bold failed on 7 of 400" in text
    assert f"covers only {coverage:.3f}" in text


def test_cells_left_out_are_counted():
    table = pd.concat([FRAGILE.assign(g=1), FRAGILE.query("method == 'steady'").assign(g=2)])
    text = finding(simstudy.summarize(table, **COLUMNS, by="g"))
    assert "1 cell cannot be ranked: fewer than two" in text
