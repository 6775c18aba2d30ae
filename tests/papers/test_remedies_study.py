import numpy as np
import pytest
from support import QUICK, row

import simstudy
from simstudy.papers.remedies.advice import advise


def test_the_scores_are_those_of_the_summary(cli):
    models = "[normal_a,kl_bivariate_2,kl_linear_a,normal_weak]"
    keys = [f"models={models}", "estimators=[crude,linear,ridge,quadratic]", "n=[10,30]", "m=200"]
    called = cli("run", "study=remedies", *keys, *QUICK, "out=r")
    results = simstudy.load("r")
    mse = results.select(measure="mse").summary
    mse = mse[(mse.order != "strongest") & (mse.q <= 5)]
    mse = mse.pivot(index=["model", "n", "q"], columns="estimator", values="value")
    lines = called.out.partition("as the models list them")[2].splitlines()
    for name, exact in (("ridge", 0), ("quadratic", 2)):
        ratios = np.sort(mse[name] / mse[["crude", "linear"]].min(axis=1))
        fields = next(line for line in lines if line.startswith(name)).split()
        assert fields[1:3] == [str(len(ratios)), str(exact)]
        assert float(fields[3]) == pytest.approx(np.exp(np.log(ratios[exact:]).mean()), abs=0.006)
        assert float(fields[5]) == pytest.approx(ratios[-1], abs=0.06)
    assert row(results, "ridge", "coverage", model="normal_weak", n=10).m == 200


@pytest.mark.parametrize(
    ("n", "q", "computed", "advised"),
    [
        (10, 3, ["ridge", "cautious"], ("ridge", "cautious")),
        (60, 3, ["ridge", "cautious", "quadratic"], ("quadratic", "ridge")),
        (60, 30, ["ridge", "cautious", "quadratic"], ("ridge", "ridge")),
        (3, 1, ["crude"], ("crude", "crude")),
    ],
)
def test_our_advice(n, q, computed, advised):
    assert advise(n, q, computed)[:2] == advised
