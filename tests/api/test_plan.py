"""`plan` predicts the number of macroreplications that a precision needs."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import row, run

import simstudy

CELL = {"models": "normal_a", "estimators": ["crude", "linear"], "n": 30}


@pytest.fixture(scope="module")
def pilot():
    return run(**CELL, m=10_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "target"), [("mse", 3e-5), ("coverage", 0.001), ("relative_efficiency", 0.05)]
)
def test_a_run_at_the_predicted_m_reaches_the_target(pilot, measure, target):
    needed = simstudy.plan(pilot, measure, mcse=target).needed[1]
    reached = row(run(**CELL, m=needed, seed=2, keep=0), "linear", measure).mcse
    assert reached == pytest.approx(target, rel=0.15)


def test_the_projected_mcse_of_a_quantile_agrees_with_theory(pilot):
    planned = simstudy.plan(pilot.select(estimator="crude"), quantile=0.75, at=10**6)
    # The mean of 30 normal rows is normal, and a p-quantile has the error √(p(1 − p)/m)/density.
    theory = np.sqrt(0.75 * 0.25 / 10**6 / 30) / stats.norm.pdf(stats.norm.ppf(0.75))
    assert planned.projected_mcse[0] == pytest.approx(theory, rel=0.15)


def test_the_command_prints_the_plan_and_draws_its_figure(cli):
    run(models="pearson7_c", estimators=["linear", "known"], n=30, m=500, out="r")
    called = cli("plan", "r", "--measure", "mse", "--mcse", "0.0005", "--at", "1e6", "--json")
    linear, known = json.loads(called.out)
    by_square_root_law = 0.0005 * (linear["needed"] / 1e6) ** 0.5
    assert linear["projected_mcse"] == pytest.approx(by_square_root_law, rel=1e-3)
    assert linear["seconds"] == linear["needed"] * simstudy.load("r").cost.cost[0]
    assert (known["needed"], known["note"]) == (None, "heavy tail")
    assert Path("r/figures/bgp_mse.png").exists()
    assert "few events" in cli("plan", "r", "--quantile", "0.999", "--mcse", "0.1").out
    assert cli("plan", "r", "--measure", "mse").code == 2
    assert "Did you mean 'mse'" in cli("plan", "r", "--measure", "msee", "--at", "10").err
