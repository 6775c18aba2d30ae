"""Steps, scores, and a truth for each data set."""

import time
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from support import QUICK, finish, row, run, start, summary_bytes, write

import simstudy
from simstudy import DataModel, InputError, RunError, Score


def centres(rng, n, spread=1):
    return spread * rng.normal(size=n)


def sample(rng, centres):
    return centres + rng.normal(size=len(centres))


def ranks(data, rng):
    return np.sort(data + 1e-3 * rng.random())


def median(ranks):
    return np.median(ranks)


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5}


def loss(result, truth):
    return abs((result["estimate"] if isinstance(result, dict) else result) - truth)


def true_mean(centres):
    return centres.mean()


def study(**keys):
    defaults = {"models": {"own": DataModel(sample, truth=true_mean)}, "steps": [centres, ranks]}
    return run(**defaults | {"estimators": [mean, median], "n": 5, "m": 50} | keys)


def test_scores_and_errors_equal_a_direct_calculation():
    model = DataModel(sample, truth=lambda data: data[0])
    results = study(models={"own": model}, scores={"mae": Score(loss, "low")}, reference="mean")
    data = np.array([simstudy.data_set(results, replication=i) for i in range(50)])
    errors, rows = data.mean(axis=1) - data[:, 0], results.replications(estimator="mean")
    np.testing.assert_allclose(rows[["truth", "mae"]].T, [data[:, 0], abs(errors)])
    mae = row(results, "mean", "mae")
    assert (mae.value, mae.mcse, mae.m) == pytest.approx((rows.mae.mean(), rows.mae.sem(), 50))
    assert row(results, "mean", "variance").value == pytest.approx(errors.var(ddof=1))
    stored = pd.read_parquet(results.path / "replications")
    columns = {name: name for name in ("estimate", "variance", "lower", "upper", "truth")}
    imported = simstudy.summarize(
        stored,
        **columns,
        method="estimator",
        replication="replication",
        reference="mean",
        scores="mae",
    )
    both = results.summary.merge(imported.summary, on=["estimator", "measure"])
    assert len(both) == len(results.summary)
    np.testing.assert_allclose(both[["value_x", "mcse_x"]], both[["value_y", "mcse_y"]], atol=1e-12)


def test_each_step_runs_once_only_if_needed_and_is_charged_to_its_users():
    calls = []

    def slow(data):
        calls.append("slow")
        time.sleep(0.01)
        return data

    def population(rng, spread):
        calls.append("population")
        return rng.normal(size=5)

    def unused(data):
        calls.append("unused")

    model = DataModel(lambda rng, population, shift: population + rng.normal(shift), truth=0)
    users = {"first": lambda slow: slow[0], "last": lambda data, slow: slow[-1]}
    grid = {"shift": [0, 1], "spread": [1, 2]}
    results = run(
        models={"own": model},
        steps=[slow, population, unused],
        estimators=[users, mean],
        grid=grid,
        m=5,
    )
    assert pd.Series(calls).value_counts().to_dict() == {"slow": 20, "population": 2}
    costs = results.cost.groupby("estimator").own_cost.min()
    assert costs["mean"] < 0.01 <= min(costs["first"], costs["last"])


def test_no_consumer_can_change_what_another_sees():
    def vandal(data, ranks, centres):
        data[:] = ranks[:] = centres[:] = 0
        return np.zeros(2)

    def spoils(result, data, ranks):
        result[:] = data[:] = ranks[:] = 7
        return 0

    scores = [spoils, {"intact": lambda result, data: np.sum(result) == 0 and data[0] != 0}]
    together, alone = study(estimators=[vandal, median], scores=scores), study(estimators=[median])
    assert row(together, "vandal", "intact").value == 1
    assert row(together, "median", "mse") == pytest.approx(row(alone, "median", "mse"), nan_ok=True)


def test_a_failing_step_fails_only_those_that_need_it_and_only_there():
    def ranks(data):
        warnings.warn("a remark", stacklevel=1)
        return data / (data[0] < 0.5).item() if data[0] < 0.5 else 1 / 0

    results = study(
        steps=[centres, ranks],
        models={"own": DataModel(sample, truth=0)},
        m=200,
        grid={"spread": [0]},
    )
    expected = sum(simstudy.data_set(results, replication=i)[0] >= 0.5 for i in range(200))
    assert [row(results, name, "bias").failed for name in ("mean", "median")] == [0, expected]
    assert results.notes.set_index("message")["count"].to_dict() == {
        "in step ranks: UserWarning: a remark": 200,
        "in step ranks: ZeroDivisionError: division by zero": expected,
    }
    with pytest.raises(RunError, match=r"(?s)step centres raised.*ZeroDivisionError"):
        study(steps={"centres": lambda n: 1 / 0, "ranks": ranks})


def test_a_score_may_not_apply_may_fail_and_may_have_terms():
    def by_sign(data):
        if data[0] > data[1] + 1:
            raise ValueError("too far apart")
        return {"up" if data[2] > data[3] else "down": data[4], "never": np.nan}

    results = study(estimators=[mean], scores=[by_sign], m=200)
    data = np.array([simstudy.data_set(results, replication=i) for i in range(200)]).T
    fails = data[0] > data[1] + 1
    up = row(results, "mean", "by_sign", term="up")
    assert (up.m, up.failed) == ((~fails & (data[2] > data[3])).sum(), fails.sum())
    assert up.value == pytest.approx(data[4][~fails & (data[2] > data[3])].mean())
    assert row(results, "mean", "by_sign", term="never").m == 0
    assert set(results.notes.message) == {"in score by_sign: ValueError: too far apart"}
    assert len(results.replications(term="up")) == 200


def test_with_scores_an_estimator_may_return_anything_and_is_not_retained():
    class Fit:
        iterations = 3

    fits = weakref.WeakSet()

    def fit(data):
        assert len(fits) <= 1
        fits.add(result := Fit())
        return result

    def counts(data):
        return mean(data) | {"iterations": 3}

    def iterations(result):
        return (
            result["iterations"] if isinstance(result, dict) else getattr(result, "iterations", 3)
        )

    results = study(
        estimators=[fit, counts, {"three": lambda data: data[:3] ** 2}], scores=[iterations]
    )
    measures = results.summary.groupby("estimator").measure.agg(set)
    assert measures["fit"] == measures["three"] == {"iterations"} < measures["counts"]
    assert (results.summary.failed.sum(), len(results.notes)) == (0, 0)
    with pytest.raises(InputError, match="'iterations', which is not an output"):
        study(estimators=[counts], scores={"lead": lambda data: data[0]})


def test_a_varying_truth_may_name_terms_and_serves_a_model_of_rows():
    model = DataModel(sample, truth=lambda data: {"first": data[0], "last": data[-1]})
    ends = {"ends": lambda data: {"estimate": {"first": data[0] + 1, "other": 0, "last": data[-1]}}}
    biases = study(models={"own": model}, estimators=ends).select(measure="bias").summary
    assert dict(zip(biases.term, biases.value, strict=True)) == pytest.approx(
        {"first": 1, "last": 0}
    )

    def one_row(rng, centres):
        return rng.choice(centres), [rng.normal()]

    rows = simstudy.FunctionModel(one_row, truth=lambda data: data.y.mean() - 2, means=[0])
    estimators = ["crude", {"of_step": lambda total, n: total / n}]
    steps = [centres, {"total": lambda data: data.y.sum()}]
    results = study(models={"rows": rows}, steps=steps, estimators=estimators, scores=[loss])
    for name, measure in (("crude", "bias"), ("of_step", "bias"), ("of_step", "loss")):
        assert row(results, name, measure).value == pytest.approx(2)


def test_runs_extend_to_the_same_bytes_and_a_new_score_changes_nothing_else(here, in_workers):
    keys = {"grid": {"spread": [1, 2]}, "reference": "mean"}
    before = study(**keys, m=47, out="grown").summary
    scored = study(**keys, m=47, scores=[loss], out="grown").summary
    assert scored[scored.measure != "loss"].reset_index(drop=True).equals(before)
    grown = study(**keys, m=700, scores=[loss], out="grown", workers=2)
    fresh = study(**keys, m=700, scores=[loss])
    assert summary_bytes("grown") == summary_bytes(fresh.path)
    assert grown.replications().equals(fresh.replications())
    with pytest.raises(InputError, match="it has score loss"):
        study(**keys, m=700, out="grown")
    with pytest.raises(InputError, match=r"steps\.ranks"):
        study(
            **keys, m=700, scores=[loss], steps=[centres, {"ranks": lambda data: data}], out="grown"
        )


def test_a_score_works_wherever_a_measure_does():
    scores = {"mae": Score(loss, goal="low"), "ends": lambda data: {"first": data[0]}}
    until = {"measure": "mae", "mcse": 0.02, "minimum": 100}
    results = study(scores=scores, until=until, m=10_000, measures="mae")
    assert set(results.precision.status) == {"met"}
    assert results.summary.m.min() == results.summary.m.max() < 1000
    assert "mae" in str(results.table(mark="best")).lower()
    needed = simstudy.plan(results, "mae", mcse=0.01).needed[0]
    assert needed == pytest.approx(results.replications(term="").mae[:100].var() / 0.01**2, rel=0.6)
    for kind in ("lollipop", "running"):
        assert results.plot(kind, measure="mae").axes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"steps": {"centres": lambda ranks: 0, "ranks": lambda centres: 0}}, "cycle: .* needs"),
        ({"steps": {"centres": lambda data: 0, "ranks": ranks}}, "depends on `data`"),
        ({"steps": [centres, ranks, {"idle": lambda dta: 0}]}, "'dta'.*'data'"),
        ({"steps": [centres, centres]}, "two are called"),
        ({"steps": [centres, ranks, {"mean": ranks}]}, "also the name of an estimator"),
        ({"scores": {"mse": loss}}, "built-in measure"),
        ({"scores": {"lower": loss}}, "such a column"),
        ({"scores": {"s": lambda reslt: 0}}, "'reslt'.*'result'"),
        ({"scores": {"s": lambda data: data}}, "not one number"),
        ({"scores": {"s": {"function": loss, "goal": "small"}}}, "low, high"),
        ({"scores": [lambda result: 0]}, "no name"),
        ({"scores": {"s": lambda result: 1 / 0}}, "score s failed on every one"),
    ],
)
def test_mistakes_are_named_before_any_long_work(keys, words):
    with pytest.raises((InputError, RunError), match=words):
        study(**keys, m=10**9)


SOURCE = """
    def centre(rng, spread):
        return spread * rng.normal()
    def sample(rng, centre):
        return rng.normal(centre, size=3)
    def theta(centre):
        return centre
    def first(x):
        return x[:2]
    def error(result, truth):
        return abs(result.mean() - truth)
"""
CONFIG = """
    models:
      own: {_target_: simstudy.DataModel, function: mine.sample, truth: mine.theta}
    steps: [mine.centre]
    estimators: [mine.first]
    scores:
      mae: {function: mine.error, goal: low}
    grid: {spread: [1, 2]}
    m: 60
"""


def test_a_study_from_yaml_repeats_on_dask_and_has_a_report(cli):
    write("mine.py", SOURCE)
    write("conf/study/own.yaml", CONFIG)
    called = cli("run", "-cd", "conf", "study=own", "workers=1", "out=r")
    assert (called.code, "mae" in called.out) == (0, True), called.err
    code, _, err = finish(start("run", "-cd", "r", "backend=dask", *QUICK, "out=dask"))
    assert code == 0, err
    assert summary_bytes("dask") == summary_bytes("r")
    assert len(simstudy.data_set("r", spread=2, replication=30)) == 3


def test_a_file_of_scores_needs_no_estimate(cli):
    write("file.csv", "rule,fdp\nbh,0.1\nbh,0.3\nbh,\nholm,0\nholm,0.1\n")
    called = cli("summarize", "file.csv", "--score", "fdp=low", "--method", "rule", "--out", "s")
    assert called.code == 0, called.err
    summary = simstudy.load("s").summary
    assert summary[["value", "mcse", "m", "failed"]].iloc[0].tolist() == pytest.approx(
        [0.2, 0.1, 2, 0]
    )
    assert list(summary.measure) == ["fdp", "fdp"]


def test_a_step_may_return_the_same_object_every_time():
    shared = {"per data set": np.zeros(1), "per scenario": np.zeros(1)}

    def first(data):
        shared["per data set"][0] = data[0]
        return shared["per data set"]

    def centres(spread):
        shared["per scenario"][0] = spread
        return shared["per scenario"]

    results = study(
        models={"own": DataModel(sample, truth=lambda data: data[0])},
        steps=[centres, first],
        estimators={"copy": lambda first: first[0]},
        scores={"centre": lambda centres: centres[0]},
        grid={"spread": [1, 2]},
        m=2000,
    )
    for spread in (1, 2):
        assert row(results, "copy", "mse", spread=spread).value == 0
        assert row(results, "copy", "centre", spread=spread).value == spread


def test_the_truth_gets_a_step_in_place_of_the_models_default():
    model = DataModel(lambda rng, mu=0.0: mu + 0 * rng.random(), truth=lambda mu: mu)
    results = run(
        models={"own": model}, steps={"mu": lambda: 5.0}, estimators={"x": lambda data: data}, m=20
    )
    assert row(results, "x", "bias").value == 0


def test_a_scores_random_numbers_are_its_own():
    def resample(data):
        return np.random.choice(data)  # noqa: NPY002

    scores = {
        "global": lambda result: np.random.random(),  # noqa: NPY002
        "own": lambda rng: rng.random(),
    }
    keys = {"estimators": [resample, median], "m": 400}
    plain, scored = study(**keys), study(**keys, scores=scores)
    assert row(scored, "resample", "mse").value == row(plain, "resample", "mse").value
    for name in scores:
        uniform = row(scored, "resample", name)
        assert uniform.value == row(scored, "median", name).value
        assert abs(uniform.value - 0.5) < 4 * uniform.mcse


@pytest.mark.parametrize("nothing", [None, np.nan])
def test_a_missing_result_is_not_scored(nothing):
    estimators = {"half": lambda data: 1.0 if data[0] > data[1] else nothing}
    results = study(estimators=estimators, scores={"is_one": lambda result: result == 1})
    scored, failed = row(results, "half", "is_one"), row(results, "half", "bias").failed
    assert (scored.value, scored.m) == (1, 50 - failed)
    assert failed > 0


def test_a_truth_with_terms_may_be_a_plain_nan():
    model = DataModel(sample, truth=lambda data: {"a": 0} if data[0] > data[1] else np.nan)
    results = study(models={"own": model}, estimators={"x": lambda data: {"estimate": {"a": 1}}})
    assert set(results.summary.term) == {"a"}
    assert set(results.notes.message) == {"the truth is NaN or infinite"}


def test_one_scores_terms_leave_no_empty_panels_in_the_figures_of_another():
    scores = {"loss": Score(loss, "low"), "ends": lambda data: {"a": data[0], "b": data[-1]}}
    results = study(scores=scores, grid={"spread": [1, 2]}, measures="loss")
    assert len(results.plot("trend", x="spread").axes) == 1
    assert len(results.plot("trend", measure="ends", x="spread").axes) == 2
