"""The scorecards of the study of our remedies, and the advice that follows from it."""

import numpy as np
import pytest
from support import QUICK, row

import simstudy
from simstudy.papers.remedies import advise


@pytest.mark.slow
def test_the_scorecards_follow_from_the_summary(cli):
    study = [
        "study=remedies",
        "models=[normal_a,kl_bivariate_2,kl_linear_a,normal_weak]",
        "estimators=[crude,linear,ridge,quadratic]",
        "n=[10,30]",
        "m=200",
    ]
    called = cli("run", *study, *QUICK, "out=run")
    results = simstudy.load("run")
    summary = results.select(measure="mse").summary
    in_given_order = summary[(summary.order != "strongest") & (summary.q <= 5)]
    mse = in_given_order.pivot(index=["model", "n", "q"], columns="estimator", values="value")
    better_baseline = mse[["crude", "linear"]].min(axis=1)

    lines = called.out.partition("as the models list them")[2].splitlines()
    # The geometric mean leaves out the exact fits, which have the smallest ratios.
    for estimator, exact_fits in (("ridge", 0), ("quadratic", 2)):
        ratios = np.sort(mse[estimator] / better_baseline)
        geometric_mean = np.exp(np.log(ratios[exact_fits:]).mean())
        line = next(line for line in lines if line.startswith(estimator))
        _name, shown_cells, shown_exact_fits, shown_mean, _mcse, shown_worst, *_ = line.split()
        assert shown_cells == str(len(ratios))
        assert shown_exact_fits == str(exact_fits)
        # The tolerances allow for the rounding of the printed values.
        assert float(shown_mean) == pytest.approx(geometric_mean, abs=0.006)
        assert float(shown_worst) == pytest.approx(ratios[-1], abs=0.06)
    assert row(results, "ridge", "coverage", model="normal_weak", n=10).m == 200


@pytest.mark.parametrize(
    ("n", "q", "computed", "estimate", "interval"),
    [
        (10, 3, ["ridge", "cautious"], "ridge", "cautious"),
        (60, 3, ["ridge", "cautious", "quadratic"], "quadratic", "ridge"),
        (60, 30, ["ridge", "cautious", "quadratic"], "ridge", "ridge"),
        (3, 1, ["crude"], "crude", "crude"),
    ],
)
def test_our_advice_depends_on_n_and_q(n, q, computed, estimate, interval):
    advice = advise(n, q, computed)
    assert (advice.estimate, advice.interval) == (estimate, interval)
