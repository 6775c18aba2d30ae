"""`summarize` and `estimate` accept results in the shapes in which people keep them."""

import json

import numpy as np
import pandas as pd
import pytest
from support import CASES, row, write

import simstudy
from simstudy import InputError
from simstudy.common.errors import Notice

COLUMNS = {"estimate": "b", "se": "se", "truth": 0}


def summarize_case(name, **options):
    return simstudy.summarize(CASES / f"{name}.csv", **options)


def value_by_method(results, measure):
    rows = results.summary[results.summary.measure == measure]
    return dict(zip(rows.estimator, rows.value, strict=True))


def join_notes(results):
    return " ".join(results.notes.message)


def test_two_columns_name_a_method():
    results = summarize_case(
        "two_method_columns", estimate="b", truth=0, method=["variant", "family"]
    )
    assert sorted(value_by_method(results, "bias").values()) == pytest.approx(
        [-0.302, -0.006, 0.288], abs=6e-4
    )


def test_a_blank_in_a_column_of_methods_is_a_level_of_its_own():
    options = {"method": ["method", "imps"], "replication": "rep", "reference": "cca"}
    results = summarize_case("blank_level", **COLUMNS, **options)
    assert len(value_by_method(results, "bias")) == 3
    assert np.isfinite(list(value_by_method(results, "relative_efficiency").values())).all()


@pytest.mark.slow
def test_a_wide_table_has_a_pair_of_columns_for_each_method(cli):
    options = "--estimate b1 --estimate b2 --se se1 --se se2 --truth 0 --reference b1 --out s"
    assert cli("summarize", CASES / "wide.csv", *options.split()).code == 0
    results, table = simstudy.load("s"), pd.read_csv(CASES / "wide.csv")
    assert value_by_method(results, "model_se") == pytest.approx({"b1": 0.1, "b2": 0.4})
    efficiency = (table.b1**2).mean() / (table.b2**2).mean()
    assert value_by_method(results, "relative_efficiency")["b2"] == pytest.approx(efficiency)


@pytest.mark.parametrize("name", ["df_missing", "df_inf"])
def test_df_that_is_missing_or_infinite_gives_a_normal_interval(name):
    results = summarize_case(name, **COLUMNS, df="df", method="method")
    assert value_by_method(results, "coverage")["ml"] == pytest.approx(0.92)
    assert "intervals are normal" in join_notes(results)


def test_an_unbounded_interval_counts_for_coverage_but_not_for_the_halfwidth():
    results = summarize_case("unbounded", estimate="b", lower="lo", upper="hi", truth=0)
    table, coverage = pd.read_csv(CASES / "unbounded.csv"), row(results, "b", "coverage")
    assert (coverage.value, coverage.m) == (pytest.approx(0.973, abs=5e-4), 300)
    assert row(results, "b", "halfwidth").m == np.isfinite(table.hi - table.lo).sum() < 300
    assert "unbounded" in join_notes(results)


def test_p_values_alone_give_the_power():
    power = value_by_method(summarize_case("p_values", method="test", p_value="p"), "power")
    assert list(power.values()) == pytest.approx([0.2])


def test_variances_may_be_given_for_standard_errors():
    results = summarize_case("variances", estimate="b", variance="var", truth=0)
    assert value_by_method(results, "model_se")["b"] == pytest.approx(0.2)


def test_jobs_are_read_as_a_list_a_pattern_or_one_concatenation(here):
    files = [CASES / "job1.csv", CASES / "job2.csv"]
    write("both.csv", "".join(file.read_text() for file in files))
    for data in (files, CASES / "job*.csv", "both.csv"):
        rmse = row(simstudy.summarize(data, **COLUMNS), "b", "rmse")
        assert (rmse.m, rmse.value) == (60, pytest.approx(1.0743, abs=5e-5))


@pytest.mark.parametrize("by_method", [False, True])
def test_ids_that_restart_in_each_file_are_paired_correctly(here, by_method):
    rng = np.random.default_rng(1)
    of_reference = rng.normal(size=40)
    ids = pd.DataFrame({"job": np.arange(40) // 20, "rep": np.arange(40) % 20})
    correlated = of_reference + rng.normal(size=40)
    table = pd.concat([ids.assign(m="a", b=of_reference), ids.assign(m="z", b=correlated)])
    for key, part in table.groupby(["m", "job"] if by_method else ["job"]):
        part.drop(columns="job").sample(frac=1, random_state=rng).to_csv(f"{key}.csv", index=False)
    options = {"estimate": "b", "truth": 0, "method": "m", "replication": "rep", "reference": "a"}
    results = simstudy.summarize("*.csv", **options)
    with_unique_ids = simstudy.summarize(table.assign(rep=table.rep + 20 * table.job), **options)
    actual = row(results, "z", "relative_efficiency")
    expected = row(with_unique_ids, "z", "relative_efficiency")
    assert (actual.m, actual.value, actual.mcse) == pytest.approx(
        (40, expected.value, expected.mcse)
    )


@pytest.mark.slow
def test_each_term_has_its_truth(cli):
    write("t.csv", "term,b\n" + "x,1\nx,3\nz,10\nz,14\n(Intercept),5\n(Intercept),6\n")
    options = "--estimate b --term term --truth x=1 --truth z=10 --measure median_bias --out s"
    called = cli("summarize", "t.csv", *options.split())
    for measure in ("bias", "median_bias"):
        results = simstudy.load("s").select(measure=measure).summary
        assert dict(zip(results.term, results.value, strict=True)) == {"x": 1, "z": 2}
    assert "(Intercept)" in called.out + called.err


def test_a_cell_without_the_reference_says_so():
    table = {"g": [1] * 6 + [2] * 3, "m": list("aaabbbbbb"), "r": [1, 2, 3] * 3, "b": range(9)}
    options = {"method": "m", "replication": "r", "reference": "a", "by": "g"}
    notes = simstudy.summarize(table, estimate="b", truth=0, **options).notes
    assert list(notes[notes.message.str.contains("reference")].g) == ["2"]


@pytest.mark.slow
def test_an_option_given_twice_is_noticed(cli):
    options = "--estimate b --truth 1 --truth 0 --level 0.5 --level 0.9 --out s"
    called = cli("summarize", CASES / "job1.csv", *options.split())
    assert "--truth is given twice" in called.err
    assert "--level is given twice" in called.err
    bias = row(simstudy.load("s"), "b", "bias").value
    assert bias == pytest.approx(pd.read_csv(CASES / "job1.csv").b.mean())


@pytest.mark.parametrize(
    "wrong",
    [{"estimate": 3}, {"se": {"a"}}, {"truth": [1]}, {"level": "x"}, {"by": 3}, {"sheet": 1},
     {"term": ["a"]}, {"reference": ["a"]}, {"out": [3]}, {"df": {}}, {"measure": 1}, {"shet": 1}],
)  # fmt: skip
def test_a_wrong_type_is_an_input_error(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        summarize_case("job1", **COLUMNS | wrong)


def test_several_responses_give_one_json_object_each(cli):
    options = ["--response", "wait", "--response", "util", "--json"]
    results = json.loads(cli("estimate", CASES / "two_responses.csv", *options).out)
    means = {name: result["estimators"]["crude"]["estimate"] for name, result in results.items()}
    assert means == pytest.approx({"wait": 3.041, "util": 0.699}, abs=5e-4)


def test_estimate_refuses_a_long_table_and_says_that_it_is_one():
    with pytest.raises(InputError, match="long"):
        simstudy.estimate(CASES / "long.csv", {"Arrivals": 1}, response="Value")


def test_levels_that_look_alike_are_listed_in_the_notes():
    with pytest.warns(Notice):
        results = simstudy.summarize(
            {"m": ["cc", "cc", "CC"], "b": [1, 2, 3]}, estimate="b", method="m"
        )
    assert "'cc' and 'CC'" in join_notes(results)
