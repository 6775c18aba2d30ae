"""Users' models and estimators."""

import functools
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, QUICK, Z, finish, row, run, start, summary_bytes, write

import simstudy
from simstudy import Estimate, FunctionEstimator, FunctionModel, InputError, RunError


def pair(rng, shift=0.0):
    c = rng.normal()
    return c + rng.normal() + shift, [c]


def mean(y, controls, means):
    return y.mean(), y.var(ddof=1) / len(y), len(y) - 1


def own(estimators, model=None, **keys):
    model = model or FunctionModel(pair, truth=0, means=[0], block=50)
    return run(**{"models": {"own": model}, "estimators": estimators, "n": 10, "m": 200, **keys})


def test_lambdas_work_in_workers_and_equal_the_built_in(in_workers):
    model = FunctionModel(lambda rng: pair(rng), truth=0, means=[0])
    results = own({"crude": {}, "mine": lambda y, c, mu: mean(y, c, mu)}, model, workers=2, m=100)
    assert row(results, "mine", "halfwidth").value == pytest.approx(
        row(results, "crude", "halfwidth").value
    )
    assert model.block_size(10) <= 5
    y, _, _ = simstudy.data_set(results, "own", 10, 57)
    assert y.mean() == pytest.approx(results.replications(estimator="mine").estimate[57])


def test_failures_and_warnings_are_counted_by_message():
    def moody(y, controls, means):
        if y[0] > 1:
            raise ValueError("too high")
        if y[1] > 1:
            warnings.warn("a bit high", stacklevel=1)
        return (np.nan, 1, 1) if y[0] < -1 else mean(y, controls, means)

    results = own({"crude": {}, "moody": moody})
    y = np.array([simstudy.data_set(results, "own", 10, i).y for i in range(200)]).T
    notes = results.notes.set_index("message")
    assert notes["count"]["ValueError: too high"] == (y[0] > 1).sum()
    assert notes["first"]["ValueError: too high"] == (y[0] > 1).argmax()
    assert "in moody" in notes.traceback["ValueError: too high"]
    assert notes["count"]["UserWarning: a bit high"] == ((y[0] <= 1) & (y[1] > 1)).sum()
    assert row(results, "moody", "bias").failed == (abs(y[0]) > 1).sum()
    assert row(results, "crude", "bias").failed == 0


def test_writing_into_the_input_harms_no_other():
    def vandal(y, controls, means):
        y[:], controls[:], means[:] = 0, 0, 99
        return 0, 1, 1

    with_it, without = own({"vandal": vandal, "linear": {}}), own("linear")
    pd.testing.assert_frame_equal(with_it.select(estimator="linear").summary, without.summary)


def test_the_vectorised_protocols():
    class Pair(simstudy.Model):
        truth, means = 0.0, (0.0,)

        def draw(self, rng, n, size):
            controls = rng.normal(size=(1, n, size))
            return controls[0] + rng.normal(size=(n, size)), controls

    class Picky(simstudy.Estimator):
        def estimate(self, data):
            if (data.y[0] > 2).any():
                raise ArithmeticError("no")
            return Estimate((data.y - data.controls[0]).mean(axis=0))

    results = own({"picky": Picky()}, Pair(), m=500)
    variance = row(results, "picky", "variance")
    assert variance.failed == results.notes["count"].sum() > 0
    assert abs(variance.value - 0.1) < Z * variance.mcse
    assert row(results, "picky", "coverage").m == 0


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda y, c, mu: 1 / 0, "(?s)failed on every one of .*ZeroDivisionError"),
        (lambda y, c, mu: (np.nan, 1, 1), "failed on every one of"),
        (lambda y, c, mu: (y.mean(), 1), "estimator bad: .*wrong shape"),
        (lambda y, c, mu: (y, 1, 1), "wrong shape"),
    ],
)
def test_a_hopeless_estimator_stops_the_run_early_and_can_be_mended(function, words, tmp_path):
    with pytest.raises(RunError, match=words):
        own({"crude": {}, "bad": function}, m=10**9, out=tmp_path)
    done = max(100, simstudy.load(tmp_path).summary.m.max())
    assert done < 10**5
    assert row(own({"crude": {}, "bad": mean}, m=done, out=tmp_path), "bad", "bias").failed == 0


def test_failing_in_one_cell_only_stops_nothing():
    results = own({"x": lambda y, c, mu: mean(y, c, mu) if len(y) > 5 else 1 / 0}, n=[5, 10])
    assert [row(results, "x", "bias", n=n).failed for n in (5, 10)] == [200, 0]


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda rng: (1, [1, 2]), "2 controls where 1"),
        (lambda rng: 1, "wrong shape"),
        (lambda rng: [][0], "IndexError"),
    ],
)
def test_a_broken_model_stops_the_run(function, words):
    with pytest.raises(RunError, match=words):
        own("crude", FunctionModel(function, means=[0]))


def test_wrong_declared_means_are_warned_of():
    with pytest.warns(UserWarning) as caught:
        own("linear", FunctionModel(pair, params={"shift": 1}, truth=0, means=[0.5]))
    assert ["response" in str(x.message) for x in caught] == [True, False]
    assert "control 1" in str(caught[1].message)
    assert own("linear").notes.empty


def test_without_truth_or_means():
    results = own(["crude", "linear"], FunctionModel(pair))
    assert {"bias", "mse", "coverage"}.isdisjoint(results.summary.measure)
    assert {"mean", "variance", "power"} <= set(results.summary.measure)
    assert "known mean" in results.skipped.reason[0]


def test_a_changed_closure_is_refused(tmp_path):
    def scaled(factor):
        return FunctionEstimator(lambda y, c, mu: (factor * y.mean(), 1, 1))

    own({"x": scaled(1)}, out=tmp_path)
    own({"x": scaled(1)}, out=tmp_path, m=300)
    with pytest.raises(InputError, match="source"):
        own({"x": scaled(2)}, out=tmp_path, m=300)


def test_only_the_source_that_is_used_counts(cli):
    source = "import helper\nK = 2\ndef f(y, c, mu):\n    return K * helper.g(y), 1, 1\n"
    write("mine.py", source)
    write("helper.py", "def g(y):\n    return y.mean()\n")
    write("conf/estimators/f.yaml", "f: {_target_: simstudy.FunctionEstimator, function: mine.f}")
    command = ["run", "--config-dir", "conf", "models=mm1", "estimators=f", "m=20", "out=r", *QUICK]
    assert cli(*command).code == 0
    write("mine.py", f"# a comment\n{source}def unrelated():\n    pass\n")
    assert cli(*command).code == 0
    write("mine.py", source.replace("K = 2", "K = 3"))
    assert "the source of mine.f" in cli(*command).err
    write("mine.py", source)
    write("helper.py", "def g(y):\n    return y.max()\n")
    assert cli(*command).code == 2
    write("mine.py", "raise SystemExit('reading a run must not import this')")
    assert cli("report", "r").code == 0


def test_the_simpy_example_in_real_workers(cli, here):
    shutil.copytree(EXAMPLES / "bank", here, dirs_exist_ok=True)
    keys = ["m=150", "report=false"]
    code, _, err = finish(
        start("run", "--config-dir", "conf", "study=mine", "workers=2", "out=r", *keys)
    )
    assert (code, err) == (0, "")
    results = simstudy.load("r")
    for rate in (1.0, 1.6):
        bias = row(results, "splitting", "bias", arrival_rate=rate)
        assert abs(bias.value) < Z * bias.mcse
    assert cli("run", "--config-dir", "r", "out=again", "workers=1").code == 0
    assert summary_bytes("again") == summary_bytes("r")


def test_a_contradicted_truth_names_estimand_and_gets_no_exact_value():
    with pytest.warns(UserWarning, match="`truth`.*`estimand`"):
        results = own(["crude", "splitting"], FunctionModel(pair, truth=1, means=[0]))
    assert results.summary.exact.isna().all()
    assert row(own("splitting"), "splitting", "bias").exact == 0


def test_parameters_reach_a_function_by_their_names():
    def plain(rng, a, b=20, c=300, *, d):
        return a + b + c + d, []

    @functools.wraps(plain)
    def wrapped(rng, **params):
        return plain(rng, **params)

    for function in (plain, wrapped, functools.partial(plain, b=20)):
        model = simstudy.FunctionModel(function, params={"d": 4000, "c": 500, "a": 1})
        assert model.draw(None, 1, 1)[0].item() == 4521
