"""The fits of large libraries are read as their own summaries show them, at any level."""

import numpy as np
import pandas as pd
import pytest
from support import run

import simstudy
from simstudy import InputError, RunError

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.slow]
OUTPUTS = ["estimate", "se", "p_value", "lower", "upper"]
at_two_levels = pytest.mark.parametrize("level", [0.95, 0.8])


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 120))
    time = rng.weibull(1.5, 120) * np.exp(-0.3 * x)
    columns = {"firm": np.arange(120) // 6, "year": np.arange(120) % 6, "x": x, "z": z}
    columns |= {"w": z + noise, "y": 0.2 * x + noise + rng.normal(size=120)}
    return pd.DataFrame(columns | {"count": rng.poisson(2, 120), "time": time, "event": time < 1.5})


def read(returned, **keys):
    """Return what a run keeps of this result, with a row for each term."""
    models = {"none": simstudy.DataModel(lambda rng: rng.random())}
    results = run(models=models, estimators={"it": lambda data: returned}, m=2, **keys)
    assert "failure" not in set(results.notes.get("kind", ()))
    kept = results.replications().query("replication == 0")
    kept = kept.assign(se=np.sqrt(kept.variance)) if "variance" in kept else kept
    return (kept.set_index("term") if "term" in kept else kept).reindex(columns=OUTPUTS)


def assert_read_as(returned, level, table):
    found = read(returned, level=level)
    assert list(found.index) == [str(term) for term in table.index]
    np.testing.assert_allclose(found, table, rtol=1e-9)


@at_two_levels
@pytest.mark.parametrize("family", ["panel", "instruments", "system"])
def test_linearmodels(data, family, level):
    library = pytest.importorskip("linearmodels")
    if family == "panel":
        panel = data.set_index(["firm", "year"])
        model = library.PanelOLS.from_formula("y ~ x + z + EntityEffects", panel)
        fit = model.fit(cov_type="clustered", cluster_entity=True)
    elif family == "instruments":
        fit = library.IV2SLS.from_formula("y ~ 1 + x + [w ~ z]", data).fit()
    else:
        fit = library.SUR.from_formula({"first": "y ~ x", "second": "w ~ z"}, data).fit()
    table = pd.concat([fit.params, fit.std_errors, fit.pvalues, fit.conf_int(level)], axis=1)
    assert_read_as(fit, level, table)
    if level == 0.95 and family != "system":
        printed = pd.DataFrame(fit.summary.tables[1].data[1:])[[1, 2, 4, 5, 6]].astype(float)
        np.testing.assert_allclose(read(fit), printed, atol=1e-4)
    assert read(fit, null_value=1).p_value.isna().all()


def test_a_test_of_linearmodels_gives_its_p_value(data):
    library = pytest.importorskip("linearmodels")
    test = library.IV2SLS.from_formula("y ~ 1 + x + [w ~ z]", data).fit().wu_hausman()
    assert read(test).p_value.item() == test.pval


@pytest.mark.parametrize("level", [0.95, 0.8, 0.995])
@pytest.mark.parametrize("formula", ["y ~ x + z | firm", "y ~ x | w ~ z", "count ~ x + z | firm"])
def test_pyfixest(data, formula, level):
    library = pytest.importorskip("pyfixest")
    estimate = library.fepois if formula.startswith("count") else library.feols
    fit = estimate(formula, data, vcov={"CRV1": "firm"})
    table = fit.tidy(alpha=1 - level)
    for returned in (fit, table, table.reset_index()):
        assert_read_as(returned, level, table.drop(columns="t value"))
    assert read(fit, null_value=1).p_value.isna().all()
    with pytest.raises(InputError, match="alpha=1 - level"):
        read(table, level=0.9)


def test_several_fits_of_pyfixest_stop_the_run(data):
    fits = pytest.importorskip("pyfixest").feols("y + w ~ x", data)
    with pytest.raises(RunError, match=r"cannot read the FixestMulti.*'estimate'"):
        read(fits)


def fit_lifelines(name, data, alpha):
    fitter = getattr(pytest.importorskip("lifelines"), name)(alpha=alpha)
    if name == "WeibullFitter":
        return fitter.fit(data["time"], data["event"])
    return fitter.fit(data[["time", "event", "x", "z"]], "time", "event")


@at_two_levels
@pytest.mark.parametrize("name", ["CoxPHFitter", "WeibullAFTFitter", "WeibullFitter"])
def test_lifelines(data, name, level):
    summary = fit_lifelines(name, data, 1 - level).summary
    bounds = [f"coef {side} {100 * level:g}%" for side in ("lower", "upper")]
    table = summary.assign(p=summary["p"].where(summary["cmp to"] == 0))
    at_another_level = fit_lifelines(name, data, 0.3)
    for returned in (at_another_level, summary, summary.reset_index()):
        assert_read_as(returned, level, table[["coef", "se(coef)", "p", *bounds]])
    with pytest.raises(InputError, match=r"'coef lower 70%'.*alpha=1 - level"):
        read(at_another_level.summary, level=level)


def test_the_p_values_of_a_weibull_fit_test_1(data):
    fit = fit_lifelines("WeibullFitter", data, 0.05)
    assert read(fit).p_value.isna().all()
    assert list(read(fit, null_value=1).p_value) == list(fit.summary["p"])


def test_a_log_rank_test_gives_its_p_value_under_no_effect(data):
    statistics = pytest.importorskip("lifelines.statistics")
    test = statistics.multivariate_logrank_test(data["time"], data["x"] > 0, data["event"])
    assert read(test).p_value.item() == read(test.summary).p_value.item() == test.p_value
    with pytest.raises(InputError, match="only a test of no effect"):
        read(test, null_value=0.5)


def test_a_curve_of_lifelines_stops_the_run(data):
    curve = pytest.importorskip("lifelines").KaplanMeierFitter().fit(data["time"], data["event"])
    with pytest.raises(RunError, match=r"cannot read the KaplanMeierFitter.*'estimate'"):
        read(curve)


def test_polars():
    polars = pytest.importorskip("polars")
    columns = {"estimate": [1, 2], "std.error": [0.5, 0.25], "p.value": [0.1, None]}
    table = polars.DataFrame({"term": ["a", "b"], **columns, "5%": [0, 1], "95%": [2, 3]})
    assert_read_as(table, 0.9, table.to_pandas().set_index("term"))
    assert list(read(table.select("estimate")).index) == ["0", "1"]
