"""Steps, scores, and truths that differ from one data set to the next."""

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
    """This step does not depend on the data, so it runs once per scenario."""
    return spread * rng.normal(size=n)


def sample(rng, centres):
    return centres + rng.normal(size=len(centres))


def ranks(data, rng):
    """This step runs once per data set, and has random numbers of its own."""
    return np.sort(data + 1e-3 * rng.random())


def median(ranks):
    return np.median(ranks)


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5}


def loss(result, truth):
    return abs((result["estimate"] if isinstance(result, dict) else result) - truth)


def true_mean(centres):
    return centres.mean()


def run_study(**keys):
    defaults = {"models": {"own": DataModel(sample, truth=true_mean)}, "steps": [centres, ranks]}
    return run(**defaults | {"estimators": [mean, median], "n": 5, "m": 50} | keys)


def redraw_data_sets(results, m):
    """Return an array with a row for each of a run's first m data sets."""
    return np.array([simstudy.data_set(results, replication=i) for i in range(m)])


@pytest.fixture(scope="module")
def scored_run():
    """Return a run with the score `mae`, in which a data set's truth is its first value."""
    model = DataModel(sample, truth=lambda data: data[0])
    return run_study(models={"own": model}, scores={"mae": Score(loss, "low")}, reference="mean")


def test_scores_and_errors_equal_a_direct_calculation(scored_run):
    data = redraw_data_sets(scored_run, 50)
    truths = data[:, 0]
    errors = data.mean(axis=1) - truths
    rows = scored_run.replications(estimator="mean")
    np.testing.assert_allclose(rows[["truth", "mae"]].T, [truths, abs(errors)])
    mae = row(scored_run, "mean", "mae")
    assert (mae.value, mae.mcse, mae.m) == pytest.approx((rows.mae.mean(), rows.mae.sem(), 50))
    assert row(scored_run, "mean", "variance").value == pytest.approx(errors.var(ddof=1))


def test_summarizing_the_stored_replications_gives_the_same_summary(scored_run):
    stored = pd.read_parquet(scored_run.path / "replications")
    columns = {name: name for name in ("estimate", "variance", "lower", "upper", "truth")}
    imported = simstudy.summarize(
        stored,
        **columns,
        method="estimator",
        replication="replication",
        reference="mean",
        scores="mae",
    )
    both = scored_run.summary.merge(imported.summary, on=["estimator", "measure"])
    assert len(both) == len(scored_run.summary)
    np.testing.assert_allclose(both[["value_x", "mcse_x"]], both[["value_y", "mcse_y"]], atol=1e-12)


def test_a_step_runs_once_if_needed_and_its_time_is_charged_to_its_users():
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
    # There are 4 scenarios of 5 data sets, and `population` depends only on the 2 spreads.
    # Two of the scenarios are computed again at the end, to see that they can be repeated.
    assert pd.Series(calls).value_counts().to_dict() == {"slow": 20 + 10, "population": 2 + 2}
    costs = results.cost.groupby("estimator").own_cost.min()
    assert costs["mean"] < 0.01 <= min(costs["first"], costs["last"])


def test_no_function_can_change_what_another_sees():
    def overwrite(data, ranks, centres):
        data[:] = ranks[:] = centres[:] = 0
        return np.zeros(2)

    def overwriting_score(result, data, ranks):
        result[:] = data[:] = ranks[:] = 7
        return 0

    def intact(result, data):
        return np.sum(result) == 0 and data[0] != 0

    together = run_study(estimators=[overwrite, median], scores=[overwriting_score, intact])
    alone = run_study(estimators=[median])
    assert row(together, "overwrite", "intact").value == 1
    assert row(together, "median", "mse") == pytest.approx(row(alone, "median", "mse"), nan_ok=True)


def test_a_failing_step_fails_only_the_estimators_that_need_it_on_that_data_set():
    def ranks(data):
        warnings.warn("a remark", stacklevel=1)
        return data if data[0] < 0.5 else 1 / 0

    results = run_study(
        steps=[centres, ranks],
        models={"own": DataModel(sample, truth=0)},
        m=200,
        grid={"spread": [0]},
    )
    failures = (redraw_data_sets(results, 200)[:, 0] >= 0.5).sum()
    assert [row(results, name, "bias").failed for name in ("mean", "median")] == [0, failures]
    assert results.notes.set_index("message")["count"].to_dict() == {
        "in step ranks: UserWarning: a remark": 200,
        "in step ranks: ZeroDivisionError: division by zero": failures,
    }


def test_a_failing_per_scenario_step_stops_the_run():
    with pytest.raises(RunError, match=r"(?s)step centres raised.*ZeroDivisionError"):
        run_study(steps={"centres": lambda n: 1 / 0, "ranks": ranks})


def test_a_score_may_not_apply_may_fail_and_may_have_terms():
    def by_sign(data):
        if data[0] > data[1] + 1:
            raise ValueError("too far apart")
        return {"up" if data[2] > data[3] else "down": data[4], "never": np.nan}

    results = run_study(estimators=[mean], scores=[by_sign], m=200)
    data = redraw_data_sets(results, 200).T
    fails = data[0] > data[1] + 1
    is_up = ~fails & (data[2] > data[3])
    up = row(results, "mean", "by_sign", term="up")
    assert (up.m, up.failed) == (is_up.sum(), fails.sum())
    assert up.value == pytest.approx(data[4][is_up].mean())
    assert row(results, "mean", "by_sign", term="never").m == 0
    assert set(results.notes.message) == {"in score by_sign: ValueError: too far apart"}
    assert len(results.replications(term="up")) == 200


def counts(data):
    """Return the usual outputs, with a further key that only a score can read."""
    return mean(data) | {"iterations": 3}


def test_a_scored_estimator_may_return_anything_and_its_results_are_not_retained():
    class Fit:
        iterations = 3

    fits_in_memory = weakref.WeakSet()

    def fit(data):
        assert len(fits_in_memory) <= 1  # The run would count this as a failure.
        result = Fit()
        fits_in_memory.add(result)
        return result

    def iterations(result):
        if isinstance(result, dict):
            return result["iterations"]
        return getattr(result, "iterations", 3)

    results = run_study(
        estimators=[fit, counts, {"three": lambda data: data[:3] ** 2}], scores=[iterations]
    )
    measures = results.summary.groupby("estimator").measure.agg(set)
    assert measures["fit"] == measures["three"] == {"iterations"}
    assert measures["counts"] > {"iterations"}
    assert results.summary.failed.sum() == 0
    assert len(results.notes) == 0


def test_an_unknown_output_is_refused_if_no_score_reads_the_result():
    with pytest.raises(InputError, match="'iterations', which is not an output"):
        run_study(estimators=[counts], scores={"lead": lambda data: data[0]})


def test_a_varying_truth_may_name_terms():
    model = DataModel(sample, truth=lambda data: {"first": data[0], "last": data[-1]})
    ends = {"ends": lambda data: {"estimate": {"first": data[0] + 1, "other": 0, "last": data[-1]}}}
    biases = run_study(models={"own": model}, estimators=ends).select(measure="bias").summary
    bias_by_term = dict(zip(biases.term, biases.value, strict=True))
    assert bias_by_term == pytest.approx({"first": 1, "last": 0})


def test_a_model_of_rows_may_have_steps_scores_and_a_varying_truth():
    def one_row(rng, centres):
        return rng.choice(centres), [rng.normal()]

    rows = simstudy.FunctionModel(one_row, truth=lambda data: data.y.mean() - 2, means=[0])
    estimators = ["crude", {"of_step": lambda total, n: total / n}]
    steps = [centres, {"total": lambda data: data.y.sum()}]
    results = run_study(models={"rows": rows}, steps=steps, estimators=estimators, scores=[loss])
    # Both estimators give the sample mean, which is always 2 above the truth.
    for name, measure in (("crude", "bias"), ("of_step", "bias"), ("of_step", "loss")):
        assert row(results, name, measure).value == pytest.approx(2)


@pytest.mark.slow
def test_a_run_extends_by_a_score_and_by_m_but_cannot_drop_a_score_or_edit_a_step(here, in_workers):
    keys = {"grid": {"spread": [1, 2]}, "reference": "mean"}
    before = run_study(**keys, m=47, out="r").summary
    scored = run_study(**keys, m=47, scores=[loss], out="r").summary
    assert scored[scored.measure != "loss"].reset_index(drop=True).equals(before)

    extended = run_study(**keys, m=700, scores=[loss], out="r", workers=2)
    fresh = run_study(**keys, m=700, scores=[loss])
    assert summary_bytes("r") == summary_bytes(fresh.path)
    assert extended.replications().equals(fresh.replications())

    with pytest.raises(InputError, match="it has score loss"):
        run_study(**keys, m=700, out="r")
    edited_steps = [centres, {"ranks": lambda data: data}]
    with pytest.raises(InputError, match=r"steps\.ranks"):
        run_study(**keys, m=700, scores=[loss], steps=edited_steps, out="r")


def test_a_score_works_wherever_a_measure_does():
    scores = {"mae": Score(loss, goal="low"), "ends": lambda data: {"first": data[0]}}
    until = {"measure": "mae", "mcse": 0.02, "minimum": 100}
    results = run_study(scores=scores, until=until, m=10_000, measures="mae")
    assert set(results.precision.status) == {"met"}
    assert results.summary.m.min() == results.summary.m.max() < 1000
    assert "mae" in str(results.table(mark="best")).lower()
    # A mean needs variance / mcse² data sets.
    needed_m = simstudy.plan(results, "mae", mcse=0.01).needed[0]
    variance = results.replications(term="").mae[:100].var()
    assert needed_m == pytest.approx(variance / 0.01**2, rel=0.6)
    for kind in ("lollipop", "running"):
        assert results.plot(kind, measure="mae").axes


@pytest.mark.parametrize(
    ("keys", "message"),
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
def test_mistakes_are_named_before_any_long_work(keys, message):
    with pytest.raises((InputError, RunError), match=message):
        run_study(**keys, m=10**9)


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


@pytest.mark.slow
def test_a_study_from_yaml_repeats_on_dask_and_has_a_report(cli):
    write("mine.py", SOURCE)
    write("conf/study/own.yaml", CONFIG)
    called = cli("run", "-cd", "conf", "study=own", "workers=1", "out=r")
    assert called.code == 0, called.err
    assert "mae" in called.out
    code, _, err = finish(start("run", "-cd", "r", "backend=dask", *QUICK, "out=dask"))
    assert code == 0, err
    assert summary_bytes("dask") == summary_bytes("r")
    assert len(simstudy.data_set("r", spread=2, replication=30)) == 3


def test_a_file_of_scores_needs_no_estimate(cli):
    write("file.csv", "rule,fdp\nbh,0.1\nbh,0.3\nbh,\nholm,0\nholm,0.1\n")
    called = cli("summarize", "file.csv", "--score", "fdp=low", "--method", "rule", "--out", "s")
    assert called.code == 0, called.err
    summary = simstudy.load("s").summary
    # The blank means that the score does not apply, so bh has the values 0.1 and 0.3.
    bh = summary.iloc[0]
    assert [bh.value, bh.mcse, bh.m, bh.failed] == pytest.approx([0.2, 0.1, 2, 0])
    assert list(summary.measure) == ["fdp", "fdp"]


def test_a_step_may_return_the_same_object_every_time():
    shared = {"per data set": np.zeros(1), "per scenario": np.zeros(1)}

    def first(data):
        shared["per data set"][0] = data[0]
        return shared["per data set"]

    def centres(spread):
        shared["per scenario"][0] = spread
        return shared["per scenario"]

    results = run_study(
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
    unscored, scored = run_study(**keys), run_study(**keys, scores=scores)
    assert row(scored, "resample", "mse").value == row(unscored, "resample", "mse").value
    # Each score draws the same uniform numbers for every estimator.
    for name in scores:
        uniform = row(scored, "resample", name)
        assert uniform.value == row(scored, "median", name).value
        assert abs(uniform.value - 0.5) < 4 * uniform.mcse


@pytest.mark.parametrize("nothing", [None, np.nan])
def test_a_missing_result_is_not_scored(nothing):
    estimators = {"half": lambda data: 1.0 if data[0] > data[1] else nothing}
    results = run_study(estimators=estimators, scores={"is_one": lambda result: result == 1})
    scored, failed = row(results, "half", "is_one"), row(results, "half", "bias").failed
    assert (scored.value, scored.m) == (1, 50 - failed)
    assert failed > 0


def test_a_truth_with_terms_may_be_a_plain_nan():
    model = DataModel(sample, truth=lambda data: {"a": 0} if data[0] > data[1] else np.nan)
    results = run_study(
        models={"own": model}, estimators={"x": lambda data: {"estimate": {"a": 1}}}
    )
    assert set(results.summary.term) == {"a"}
    assert set(results.notes.message) == {"the truth is NaN or infinite"}


def test_one_scores_terms_leave_no_empty_panels_in_another_scores_figure():
    scores = {"loss": Score(loss, "low"), "ends": lambda data: {"a": data[0], "b": data[-1]}}
    results = run_study(scores=scores, grid={"spread": [1, 2]}, measures="loss")
    assert len(results.plot("trend", x="spread").axes) == 1
    assert len(results.plot("trend", measure="ends", x="spread").axes) == 2
