"""`estimate` and `summarize` give the right numbers for a user's own data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, EXAMPLES, SIX, row, run

import simstudy
from simstudy import InputError

QUEUE = pd.read_csv(EXAMPLES / "data" / "queue.csv")
MEANS = {"arrivals": 11.11, "service": 9}


def test_the_command_and_the_function_both_give_the_worked_case(cli):
    case = json.loads((DATA / "worked_cases.json").read_text())[2]
    pd.DataFrame(case["controls"], columns=list("abcd")).assign(y=case["y"]).to_csv("f.csv")
    np.savetxt("cov.txt", case["covariance"])
    controls = [
        f"--control={name}={mean}" for name, mean in zip("abcd", case["means"], strict=True)
    ]
    command = ["estimate", "f.csv", "--response", "y", *controls, "--covariance", "cov.txt"]
    result = json.loads(cli(*command, "--json").out)
    assert list(result) == ["n", "recommended", "estimators", "warnings", "advice"]
    assert (result["n"], result["recommended"], result["warnings"]) == (30, "splitting", [])
    from_arrays = simstudy.estimate(
        case["y"], case["controls"], case["means"], covariance=case["covariance"]
    )
    for name in SIX:
        outputs = result["estimators"][name]
        halfwidth = (outputs["upper"] - outputs["lower"]) / 2
        actual = [outputs["estimate"], outputs["variance"], halfwidth]
        assert actual == pytest.approx(list(case["expected"][name].values()))
        assert from_arrays.table.estimate[name] == pytest.approx(outputs["estimate"])
    assert "Recommended: splitting, because" in cli(*command).out
    assert "too few batches" in cli(*command, "--batches", "3").err


@pytest.mark.parametrize(
    ("table", "controls", "message"),
    [
        (QUEUE[:12], MEANS, "no interval is to be trusted"),
        (QUEUE, MEANS | {"service": 5}, "mean of service"),
        (QUEUE.assign(delay=QUEUE.run % 2), {"run": 20.5}, "too weak"),
        (
            QUEUE.assign(service=QUEUE.service.mask(QUEUE.run == 7)),
            MEANS,
            "1 of 40 rows for a missing value (row 7)",
        ),
    ],
)
def test_estimate_warns_about_doubtful_data(table, controls, message):
    assert message in " ".join(simstudy.estimate(table, controls, response="delay").warnings)


@pytest.mark.parametrize(
    ("extra", "message"),
    [(0.1, "'x' is constant"), (2 * QUEUE.service + 1, "'x' is collinear with 'service'. ")],
)
def test_a_useless_control_is_named(extra, message):
    with pytest.raises(InputError, match=message):
        simstudy.estimate(QUEUE.assign(x=extra), MEANS | {"x": 1}, response="delay")


COLUMNS = {"estimate": "b", "se": "se", "truth": 1, "method": "method", "replication": "id"}


def make_results_table():
    """Return 60 rows for each n and method, whose labels could pass for numbers or for a footer."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([["01", "1"], ["A", "mean"], range(60)]).to_frame(
        name=["n", "method", "id"], index=False
    )
    return table.assign(b=rng.normal(1, 1, 240), se=rng.uniform(0.8, 1.2, 240))


def test_summarize_equals_the_engine_whatever_the_row_order():
    simulated = run(models="normal_a", n=10, m=300, keep="all")
    table = simulated.replications().sample(frac=1, random_state=0)
    table["se"] = table.variance**0.5
    names = {name: name for name in ("estimate", "se", "lower", "upper", "replication")}
    imported = simstudy.summarize(table, **names, truth=0, method="estimator", reference="crude")
    actual, expected = (
        results.summary.set_index(["estimator", "measure"]).sort_index()[["value", "mcse", "m"]]
        for results in (imported, simulated)
    )
    pd.testing.assert_frame_equal(actual, expected)


def test_each_measure_has_its_own_m_and_grids_may_be_incomplete():
    table = make_results_table().query("not (n == '1' and method == 'A')").drop(index=[5, 6])
    # The reference lacks two rows. The other method lacks three standard errors and an estimate.
    table.loc[60:62, "se"] = np.nan
    table.loc[70, "b"] = np.nan
    results = simstudy.summarize(table, **COLUMNS, by="n", reference="A", df=4)
    counts = {
        measure: row(results, "mean", measure, n="01").m
        for measure in ("bias", "coverage", "relative_efficiency")
    }
    assert counts == {"bias": 59, "coverage": 56, "relative_efficiency": 57}
    assert row(results, "mean", "relative_efficiency", n="1").m == 0
    expected = stats.t.ppf(0.975, 4) * table.query("n == '1'").se.mean()
    assert row(results, "mean", "halfwidth", n="1").value == pytest.approx(expected)


def test_the_truth_may_be_a_column_and_bounds_need_no_standard_error():
    table = make_results_table()
    table = table.assign(t=table.id / 30, lo=table.b - 1, hi=table.b + 1)
    results = simstudy.summarize(table, estimate="b", lower="lo", upper="hi", truth="t")
    assert row(results, "b", "mse").value == pytest.approx(((table.b - table.t) ** 2).mean())
    assert row(results, "b", "coverage").value == ((table.b - table.t).abs() <= 1).mean()
    assert row(results, "b", "model_se").m == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"by": ()}, "row 121, column 'id': duplicate replication id '0'.*row 1"),
        ({"reference": "a"}, "Did you mean 'A'"),
        ({"se": "b"}, "negative"),
        ({"lower": "b"}, "needs both"),
    ],
)
def test_summarize_refuses_inconsistent_arguments(change, message):
    with pytest.raises(InputError, match=message):
        simstudy.summarize(make_results_table(), **COLUMNS | {"by": "n"} | change)


@pytest.mark.slow
def test_the_command_writes_a_folder_that_report_and_plan_accept(cli):
    # The factor m has the name of a column of the summary, and so becomes by_m.
    make_results_table().assign(m="x").to_csv("f.csv", index=False)
    columns = [f"--{key}={value}" for key, value in COLUMNS.items()]
    command = ["summarize", "f.csv", *columns, "--by", "n", "--by", "m"]
    assert cli(*command, "--reference", "nobody").code == 2
    assert not Path("outputs").exists()

    assert cli(*command, "--out", "r").code == 0
    assert Path("r/summary.csv").read_text().startswith("n,by_m,estimator,measure,value,mcse,m,")
    assert Path("r/report.html").exists()
    assert "not empty" in cli(*command, "--out", "r").err

    # The levels 01 and 1 stay apart in a filter and in a plan.
    assert "n = 1," not in cli("report", "r", "--where", "n=01", "--formats", "png").out
    planned = json.loads(cli("plan", "r", "--measure", "bias", "--mcse", "0.01", "--json").out)
    assert [entry["n"] for entry in planned] == ["01", "01", "1", "1"]

    # Beside imported results, a simulation is still compared with the paper's printed values.
    run(models="mm1", n=10, m=4000, out="simulated")
    both = cli("report", "r", "simulated", "--out", "both", "--formats", "png")
    assert "printed entries" in both.out


def test_the_spread_is_taken_about_each_rows_own_truth():
    table = pd.read_csv(DATA / "cases" / "truth_per_row.csv")
    results = simstudy.summarize(table, estimate="b", se="se", truth="truth")
    expected = {"se_error": 0.034, "bias_eliminated_coverage": 0.950, "empirical_se": 0.290}
    actual = {measure: row(results, "b", measure).value for measure in expected}
    assert actual == pytest.approx(expected, abs=5e-4)


def test_a_truth_for_each_row_gives_the_measures_of_the_errors():
    table = pd.read_csv(DATA / "cases" / "truth_per_row.csv")
    both = pd.concat([table.assign(way="a"), table.assign(way="b", b=table.b[::-1].to_numpy())])
    both["id"] = both.index
    keys = {"estimate": "b", "se": "se", "method": "way", "replication": "id", "reference": "a"}
    varying = simstudy.summarize(both, **keys, truth="truth").summary
    centred = simstudy.summarize(both.assign(b=both.b - both.truth), **keys, truth=0).summary
    # Only these two depend on where the truth lies.
    comparable = ~varying.measure.isin(["relative_bias", "power"])
    pd.testing.assert_frame_equal(varying[comparable], centred[comparable])
