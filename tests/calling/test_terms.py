"""Without a truth to name the terms, every term that an estimator gives is kept."""

import numpy as np
import pytest
from support import row, run, summary_bytes

import simstudy

NORMAL = {"normal": simstudy.DataModel(lambda rng: rng.normal(size=4))}


def run_study(estimators, **keys):
    return run(**{"models": NORMAL, "estimators": estimators, "m": 50, "keep": "all", **keys})


def select_large(x):
    """Give a term for each value above 2.5, so that most terms appear late in a run."""
    large = {f"x{i}": x[i] for i in np.flatnonzero(x > 2.5)}
    return {"estimate": {"first": x[0]} | large}


def test_terms_may_depend_on_a_factor_of_the_estimator():
    def polynomial(x, degree):
        return {"estimate": {f"b{i}": x[i] for i in range(degree + 1)}}

    results = run_study([polynomial], grid={"degree": [1, 3]})
    assert list(results.select(degree=1).summary.term.unique()) == ["b0", "b1"]
    assert list(results.select(degree=3).summary.term.unique()) == ["b0", "b1", "b2", "b3"]


@pytest.mark.slow
def test_terms_that_appear_late_are_kept_in_a_fresh_run_and_an_extended_one(here, in_workers):
    def select_all(x):
        return {"estimate": {f"x{i}": x[i] for i in range(4)}}

    fresh, unselected = run_study([select_large], m=1500), run_study([select_all], m=1500)
    for term in ("x0", "x1", "x2", "x3"):
        values = unselected.replications(term=term).estimate
        mean = row(fresh, "select_large", "mean", term=term)
        assert mean.m == (values > 2.5).sum() > 0
        assert mean.value == pytest.approx(values[values > 2.5].mean())

    short = run_study([select_large], m=30, out="extended")
    assert short.summary.term.nunique() < 5
    run_study([select_large], m=1500, workers=2, out="extended")
    assert summary_bytes("extended") == summary_bytes(fresh.path)


def test_an_estimator_that_fails_on_the_first_data_sets_keeps_its_terms():
    results = run_study({"rare": lambda x: select_large(x) if x[0] > 1.5 else None}, m=200)
    assert row(results, "rare", "mean", term="first").m > 0


@pytest.mark.slow
def test_a_plain_number_keeps_its_value_whatever_terms_another_estimator_gives():
    alone = row(run_study([np.mean], m=600), "mean", "mean").value
    # Beside a single named term, a plain number estimates that term too.
    one_term = run_study({"mean": np.mean, "named": lambda x: {"estimate": {"mu": x[0]}}}, m=600)
    assert row(one_term, "mean", "mean", term="mu").value == alone
    several_terms = run_study([np.mean, select_large], m=600)
    assert row(several_terms, "mean", "mean", term="").value == alone
