"""Everything in conf/ runs and agrees with its exact values, and each public name has docs."""

import doctest
import inspect

import numpy as np
import pytest
from support import Z, estimator, model, row, run

import simstudy
from simstudy.common import catalog
from simstudy.design.expand import expand_study
from simstudy.design.study import build_study


def assert_near_exact_values(rows):
    assert np.all((rows.value - rows.exact).abs() <= Z * rows.mcse + 1e-12), rows


@pytest.mark.slow
@pytest.mark.parametrize("model_name", catalog.list_names("models"))
def test_every_estimator_fits_or_is_skipped_and_meets_its_exact_values(model_name):
    built = model(model_name)
    estimators = {
        name: {"resamples": 10} if "bootstrap" in name else {}
        for name in catalog.list_names("estimators")
    }
    sizes = {"n": 40, "m": 4000} if built.q <= 5 else {"n": 120, "m": 500}
    results = run(models=model_name, estimators=estimators, **sizes, keep=200)
    summary = results.summary
    fitting = {name for name in estimators if estimator(name).estimand == built.estimand}
    assert set(summary.estimator) == fitting
    assert set(results.skipped.estimator) == set(estimators) - fitting
    assert summary[summary.measure.isin(["mse", "coverage", "halfwidth"])].mcse.notna().all()

    checkable = summary.dropna(subset="exact").query("not heavy_tail")
    checkable = checkable[checkable.measure != "bias_eliminated_coverage"]
    if model_name.startswith("pearson"):  # Without a fourth moment, a variance has no valid MCSE.
        checkable = checkable[checkable.measure == "bias"]
    assert_near_exact_values(checkable)


def test_the_exact_values_for_normal_rows_hold_at_a_small_n():
    """The model leaves 1 − R² = 0.26 with two controls, and 0.12 with five.

    The variance of `linear` is (n − 2)/(n − q − 2)·(1 − R²)/n, and the MSE of `known` is
    ((n − 2)(1 − R²) + q + 1)/(n(n − 1)).
    """
    results = run(models="normal_a", n=10, q=[2, 5], m=40_000, keep=0)
    assert row(results, "linear", "variance", q=5).exact == pytest.approx(8 / 3 * 0.12 / 10)
    assert row(results, "known", "mse", q=5).exact == pytest.approx((8 * 0.12 + 6) / 90)
    assert row(results, "linear", "variance", q=2).exact == pytest.approx(8 / 6 * 0.26 / 10)
    assert_near_exact_values(results.summary.dropna(subset=["exact", "value"]))


def test_the_quadratic_bias_is_stated_only_with_all_controls():
    results = run(models="kl_quadratic_a", n=10, q=[4, 5], m=10)
    assert row(results, "linear", "bias", q=5).exact == -1
    assert np.isnan(row(results, "linear", "bias", q=4).exact)


def test_a_variance_that_is_infinite_in_theory_is_flagged_at_any_m():
    assert row(run(models="pearson7_a", n=60, m=20), "known", "mse").heavy_tail


@pytest.mark.parametrize("name", catalog.list_names("study"))
def test_every_study_expands_with_nothing_skipped(name):
    design = expand_study(build_study(catalog.read_study(name), ()))
    assert design.units
    # The paper's estimators cannot take the many controls of `remedies` at a small n.
    assert not [skipped for skipped in design.skipped if skipped.q <= 5]


@pytest.mark.slow
@pytest.mark.parametrize("name", simstudy.__all__)
def test_every_public_name_is_documented_and_its_examples_run(here, name):
    public, runner = getattr(simstudy, name), doctest.DocTestRunner()
    assert public.__doc__
    if inspect.isfunction(public):
        assert "Parameters:" in public.__doc__
        assert ">>>" in public.__doc__
    for example in doctest.DocTestFinder().find(public, globs={}):
        assert not runner.run(example).failed
