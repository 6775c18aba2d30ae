"""`Results.assert_valid` passes correct methods, and never passes for lack of evidence."""

import re

import numpy as np
import pytest
from scipy import stats
from support import run

import simstudy
from simstudy.results.evidence import count_needed

NORMAL = simstudy.DataModel(lambda rng: rng.normal(), truth=0)


def exact(z):
    return {"estimate": z, "se": 1}


def narrow(z):
    """Its interval covers 0.90."""
    return {"estimate": z, "se": 1.644854 / 1.959964}


def simulate(*estimators, model=NORMAL, m=1000, **keys):
    return run(models={"x": model}, estimators=list(estimators), m=m, **keys)


def read_needed_m(results, **options):
    with pytest.raises(AssertionError, match="m is too small") as caught:
        results.assert_valid(**options)
    return int(re.search(r"Give m = ([\d,]+)", str(caught.value))[1].replace(",", ""))


def test_only_the_selected_estimators_are_judged_and_the_error_holds_the_finding():
    results = simulate(exact, narrow)
    results.assert_valid(estimator="exact")
    results.select(estimator="exact").assert_valid()
    with pytest.raises(AssertionError, match=r"(?s)^narrow is not valid.*narrow is seriously low"):
        results.assert_valid()


@pytest.mark.slow
@pytest.mark.parametrize("level", [0.95, 0.99])
def test_a_short_run_fails_and_the_m_that_it_asks_for_passes(level):
    def fragile(z, rng):
        return exact(z) if rng.random() < 0.8 else np.nan

    needed = read_needed_m(simulate(fragile, m=200, level=level), max_failed=0.5)
    simulate(fragile, m=needed, level=level).assert_valid(max_failed=0.5)


@pytest.mark.parametrize("checks", [1, 2, 10, 100, 10_000])
@pytest.mark.parametrize("nominal", [0.01, 0.05, 0.1, 0.2])
def test_from_the_needed_m_on_both_kinds_of_error_are_below_one_percent(nominal, checks):
    m = count_needed(nominal, checks) + np.arange(300)
    # This is the most errors that are either not significant or not serious.
    allowed = np.maximum(
        stats.binom.isf(0.01 / 2 / checks, m, nominal), np.floor(1.5 * nominal * m)
    )
    assert stats.binom.cdf(allowed, m, 2 * nominal).max() < 0.01
    assert checks * stats.binom.sf(allowed, m, nominal).max() < 0.01


@pytest.mark.slow
def test_a_liberal_test_fails_and_a_conservative_one_passes():
    def make_test(scale):
        return lambda z: {"p_value": 2 * stats.norm.sf(scale * abs(z))}

    results = simulate({"liberal": make_test(1.3), "timid": make_test(0.7)}, keep=0)
    results.assert_valid(estimator="timid")
    with pytest.raises(AssertionError, match="type I error of liberal is seriously high"):
        results.assert_valid()


@pytest.mark.parametrize(
    ("estimator", "truth", "message"),
    [
        (exact, None, "nothing to check for x"),
        (lambda z: {"p_value": 0.5}, 1, "nothing to check for x"),
        (lambda z: 0, 1, "x cannot be checked"),
        (lambda z: 1 / z, 0, "x cannot be checked"),
    ],
    ids=["no truth", "no null", "a constant", "a heavy tail"],
)
def test_nothing_to_check_is_no_pass(estimator, truth, message):
    results = simulate({"x": estimator}, model=simstudy.DataModel(NORMAL.function, truth=truth))
    with pytest.raises(AssertionError, match=message):
        results.assert_valid()


@pytest.mark.slow
@pytest.mark.parametrize("spoiled", [np.nan, {"p_value": np.nan}], ids=["the fit", "one output"])
def test_failures_are_limited_by_max_failed(spoiled):
    def fragile(z, rng):
        result = exact(z) | {"p_value": 2 * stats.norm.sf(abs(z))}
        if rng.random() < 0.9:
            return result
        return result | spoiled if isinstance(spoiled, dict) else spoiled

    results = simulate(fragile, m=1500)
    results.assert_valid(max_failed=0.2)
    with pytest.raises(AssertionError, match=r"more than max_failed = 0\.01"):
        results.assert_valid()
    with pytest.raises(simstudy.InputError, match="Give a share below 1"):
        results.assert_valid(max_failed=20)


def test_a_cell_in_which_every_fit_failed_is_no_pass():
    z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    table = {"b": np.append(z, z * np.nan), "n": np.repeat([10, 20], 1000)}
    results = simstudy.summarize(table, estimate="b", truth=0, by="n")
    results.assert_valid(n=10)
    with pytest.raises(AssertionError, match="on 1,000 of 1,000 data sets in the cell n = 20"):
        results.assert_valid()


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (lambda n: {"se": np.nan if n == 5 else n**-0.5}, "gave no interval in the cell"),
        (lambda n: {"se": np.nan}, "gave NaN for every standard error"),
        (lambda n: {"p_value": 1e-4}, "p-values of mean cannot be checked"),
    ],
)
def test_an_unbiased_estimate_does_not_vouch_for_other_outputs(outputs, message):
    model = simstudy.DataModel(lambda rng, n: rng.normal(1, 1, n), truth=1)
    estimators = {"mean": lambda x, n: {"estimate": x.mean(), **outputs(n)}}
    results = simstudy.run(models={"x": model}, estimators=estimators, n=[5, 9], m=1000, workers=1)
    with pytest.raises(AssertionError, match=message):
        results.assert_valid()
