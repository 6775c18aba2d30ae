"""Every model and estimator in conf/, through the engine, against every exact value."""

import doctest
import inspect

import numpy as np
import pytest
from support import Z, estimator, model, row, run

import simstudy
from simstudy.common import catalog
from simstudy.design.expand import expand_study
from simstudy.design.study import build_study


@pytest.mark.parametrize("name", catalog.list_names("models"))
def test_every_estimator_fits_or_is_skipped_and_meets_its_exact_values(name):
    estimators = {
        x: {"resamples": 10} if "bootstrap" in x else {} for x in catalog.list_names("estimators")
    }
    sizes = {"n": 40, "m": 4000} if model(name).q <= 5 else {"n": 120, "m": 500}
    results = run(models=name, estimators=estimators, **sizes, keep=200)
    summary = results.summary
    fitting = {x for x in estimators if estimator(x).estimand == model(name).estimand}
    assert set(summary.estimator) == fitting
    assert set(results.skipped.estimator) == set(estimators) - fitting
    assert summary[summary.measure.isin(["mse", "coverage", "halfwidth"])].mcse.notna().all()
    known = summary.dropna(subset="exact").query("not heavy_tail")
    known = known[known.measure != "bias_eliminated_coverage"]
    if name.startswith("pearson"):  # with no fourth moment, a variance has no MCSE to go by
        known = known[known.measure == "bias"]
    assert np.all((known.value - known.exact).abs() <= Z * known.mcse + 1e-12), known


def test_normal_theory_at_small_n():
    results = run(models="normal_a", n=10, q=[2, 5], m=40_000, keep=0)
    assert row(results, "linear", "variance", q=5).exact == pytest.approx(8 / 3 * 0.12 / 10)
    assert row(results, "known", "mse", q=5).exact == pytest.approx((8 * 0.12 + 6) / 90)
    assert row(results, "linear", "variance", q=2).exact == pytest.approx(8 / 6 * 0.26 / 10)
    known = results.summary.dropna(subset=["exact", "value"])
    assert np.all((known.value - known.exact).abs() <= Z * known.mcse + 1e-12)


def test_the_quadratic_bias_is_stated_only_with_all_controls():
    results = run(models="kl_quadratic_a", n=10, q=[4, 5], m=10)
    assert row(results, "linear", "bias", q=5).exact == -1
    assert np.isnan(row(results, "linear", "bias", q=4).exact)


def test_known_on_pearson_is_flagged_at_any_m():
    assert row(run(models="pearson7_a", n=60, m=20), "known", "mse").heavy_tail


@pytest.mark.parametrize("name", catalog.list_names("study"))
def test_every_study_expands_with_nothing_skipped(name):
    design = expand_study(build_study(catalog.read_study(name)))
    assert design.units
    # The paper's estimators cannot take the many controls of `remedies` at a small n.
    assert not [skipped for skipped in design.skipped if skipped.q <= 5]


@pytest.mark.parametrize("name", simstudy.__all__)
def test_every_public_name_is_documented_and_its_examples_run(here, name):
    public, runner = getattr(simstudy, name), doctest.DocTestRunner()
    assert public.__doc__
    if inspect.isfunction(public):
        assert "Parameters:" in public.__doc__
        assert ">>>" in public.__doc__
    for example in doctest.DocTestFinder().find(public, globs={}):
        assert not runner.run(example).failed
