"""Without a truth to name the terms, every term that an estimator gives is kept."""

import numpy as np
import pytest
from support import row, run, summary_bytes

import simstudy

NORMAL = {"normal": simstudy.DataModel(lambda rng: rng.normal(size=4))}


def study(estimators, **keys):
    return run(**{"models": NORMAL, "estimators": estimators, "m": 50, "keep": "all", **keys})


def selects(x):
    """Give a term for each value above 2.5, so that most terms first come late."""
    return {"estimate": {"first": x[0]} | {f"x{i}": x[i] for i in np.flatnonzero(x > 2.5)}}


def test_terms_may_depend_on_a_factor_of_the_estimator():
    def polynomial(x, degree):
        return {"estimate": {f"b{i}": x[i] for i in range(degree + 1)}}

    results = study([polynomial], grid={"degree": [1, 3]})
    assert list(results.select(degree=1).summary.term.unique()) == ["b0", "b1"]
    assert list(results.select(degree=3).summary.term.unique()) == ["b0", "b1", "b2", "b3"]


def test_terms_that_first_come_late_are_kept_and_extend_to_the_same_bytes(here, in_workers):
    def everything(x):
        return {"estimate": {f"x{i}": x[i] for i in range(4)}}

    fresh, values = study([selects], m=1500), study([everything], m=1500)
    for term in ("x0", "x1", "x2", "x3"):
        estimates = values.replications(term=term).estimate
        found = row(fresh, "selects", "mean", term=term)
        assert found.m == (estimates > 2.5).sum() > 0
        assert found.value == pytest.approx(estimates[estimates > 2.5].mean())
    assert study([selects], m=30, out="grown").summary.term.nunique() < 5
    study([selects], m=1500, workers=2, out="grown")
    assert summary_bytes("grown") == summary_bytes(fresh.path)


def test_an_estimator_that_fails_on_the_first_data_sets_keeps_its_terms():
    results = study({"rare": lambda x: selects(x) if x[0] > 1.5 else None}, m=200)
    assert row(results, "rare", "mean", term="first").m > 0


def test_a_plain_number_keeps_its_value_whatever_terms_another_estimator_gives():
    alone = row(study([np.mean], m=600), "mean", "mean").value
    one_term = study({"mean": np.mean, "named": lambda x: {"estimate": {"mu": x[0]}}}, m=600)
    assert row(one_term, "mean", "mean", term="mu").value == alone
    assert row(study([np.mean, selects], m=600), "mean", "mean", term="").value == alone
