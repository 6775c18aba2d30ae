"""Users' own models of rows and their estimators, including those that fail or are misdeclared."""

import functools
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, QUICK, Z, finish, row, run, start, summary_bytes, write

import simstudy
from simstudy import Estimate, FunctionEstimator, FunctionModel, InputError, RunError


def draw_row(rng, shift=0.0):
    """Return a response with the mean `shift`, and one control with the mean 0."""
    control = rng.normal()
    return control + rng.normal() + shift, [control]


def sample_mean(y, controls, means):
    """Return the estimate, its variance and its degrees of freedom."""
    return y.mean(), y.var(ddof=1) / len(y), len(y) - 1


def run_study(estimators, model=None, **keys):
    model = model or FunctionModel(draw_row, truth=0, means=[0], block=50)
    return run(**{"models": {"own": model}, "estimators": estimators, "n": 10, "m": 200, **keys})


@pytest.mark.slow
def test_lambdas_work_in_workers_and_agree_with_the_packaged_estimator(in_workers):
    model = FunctionModel(lambda rng: draw_row(rng), truth=0, means=[0])
    estimators = {"crude": {}, "mine": lambda y, c, mu: sample_mean(y, c, mu)}
    results = run_study(estimators, model, workers=2, m=100)
    expected = row(results, "crude", "halfwidth").value
    assert row(results, "mine", "halfwidth").value == pytest.approx(expected)
    assert model.block_size(10) <= 5
    y, _, _ = simstudy.data_set(results, "own", 10, 57)
    assert y.mean() == pytest.approx(results.replications(estimator="mine").estimate[57])


@pytest.mark.slow
def test_failures_and_warnings_are_counted_by_message():
    def unreliable(y, controls, means):
        if y[0] > 1:
            raise ValueError("too high")
        if y[1] > 1:
            warnings.warn("a bit high", stacklevel=1)
        return (np.nan, 1, 1) if y[0] < -1 else sample_mean(y, controls, means)

    results = run_study({"crude": {}, "unreliable": unreliable})
    # Row j holds the j-th response of every data set.
    y = np.array([simstudy.data_set(results, "own", 10, i).y for i in range(200)]).T
    notes = results.notes.set_index("message")
    assert notes["count"]["ValueError: too high"] == (y[0] > 1).sum()
    assert notes["first"]["ValueError: too high"] == (y[0] > 1).argmax()
    assert "in unreliable" in notes.traceback["ValueError: too high"]
    assert notes["count"]["UserWarning: a bit high"] == ((y[0] <= 1) & (y[1] > 1)).sum()
    assert row(results, "unreliable", "bias").failed == (abs(y[0]) > 1).sum()
    assert row(results, "crude", "bias").failed == 0


def test_an_estimator_that_overwrites_its_data_affects_no_other():
    def overwrite(y, controls, means):
        y[:], controls[:], means[:] = 0, 0, 99
        return 0, 1, 1

    together, alone = run_study({"overwrite": overwrite, "linear": {}}), run_study("linear")
    pd.testing.assert_frame_equal(together.select(estimator="linear").summary, alone.summary)


def test_a_vectorised_estimator_that_raises_fails_only_some_data_sets():
    class VectorisedModel(simstudy.Model):
        truth, means = 0.0, (0.0,)

        def draw(self, rng, n, size):
            controls = rng.normal(size=(1, n, size))
            return controls[0] + rng.normal(size=(n, size)), controls

    class Difference(simstudy.Estimator):
        def estimate(self, data):
            if (data.y[0] > 2).any():
                raise ArithmeticError("too high")
            return Estimate((data.y - data.controls[0]).mean(axis=0))

    results = run_study({"difference": Difference()}, VectorisedModel(), m=500)
    variance = row(results, "difference", "variance")
    assert variance.failed == results.notes["count"].sum() > 0
    # The estimate is the mean of 10 standard normal errors.
    assert abs(variance.value - 0.1) < Z * variance.mcse
    assert row(results, "difference", "coverage").m == 0


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y, c, mu: 1 / 0, "(?s)failed on every one of .*ZeroDivisionError"),
        (lambda y, c, mu: (np.nan, 1, 1), "failed on every one of"),
        (lambda y, c, mu: (y.mean(), 1), "estimator bad: .*wrong shape"),
        (lambda y, c, mu: (y, 1, 1), "wrong shape"),
    ],
)
def test_an_estimator_that_always_fails_stops_the_run_and_can_be_fixed(function, message, tmp_path):
    with pytest.raises(RunError, match=message):
        run_study({"crude": {}, "bad": function}, m=10**9, out=tmp_path)
    m_reached = max(100, simstudy.load(tmp_path).summary.m.max())
    assert m_reached < 10**5
    fixed = run_study({"crude": {}, "bad": sample_mean}, m=m_reached, out=tmp_path)
    assert row(fixed, "bad", "bias").failed == 0


def test_an_estimator_that_always_fails_in_one_cell_does_not_stop_the_run():
    def needs_six_rows(y, controls, means):
        return sample_mean(y, controls, means) if len(y) > 5 else 1 / 0

    results = run_study([needs_six_rows], n=[5, 10])
    assert [row(results, "needs_six_rows", "bias", n=n).failed for n in (5, 10)] == [200, 0]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rng: (1, [1, 2]), "2 controls where 1"),
        (lambda rng: 1, "wrong shape"),
        (lambda rng: [][0], "IndexError"),
    ],
)
def test_a_broken_model_stops_the_run(function, message):
    with pytest.raises(RunError, match=message):
        run_study("crude", FunctionModel(function, means=[0]))


def test_wrongly_declared_means_bring_a_warning_and_right_ones_do_not():
    with pytest.warns(UserWarning) as caught:
        run_study("linear", FunctionModel(draw_row, params={"shift": 1}, truth=0, means=[0.5]))
    assert ["response" in str(warning.message) for warning in caught] == [True, False]
    assert "control 1" in str(caught[1].message)
    assert run_study("linear").notes.empty


def test_what_needs_a_truth_or_known_means_is_left_out_without_them():
    results = run_study(["crude", "linear"], FunctionModel(draw_row))
    assert {"bias", "mse", "coverage"}.isdisjoint(results.summary.measure)
    assert {"mean", "variance", "power"} <= set(results.summary.measure)
    assert "known mean" in results.skipped.reason[0]


@pytest.mark.filterwarnings("ignore:.*check what it returns")  # Its variance is made up.
def test_a_changed_closure_is_refused(tmp_path):
    def scaled(factor):
        return FunctionEstimator(lambda y, c, mu: (factor * y.mean(), 1, 1))

    run_study({"x": scaled(1)}, out=tmp_path)
    run_study({"x": scaled(1)}, out=tmp_path, m=300)
    with pytest.raises(InputError, match="source"):
        run_study({"x": scaled(2)}, out=tmp_path, m=300)


SCALED_CENTRE = """
import helper
SCALE = 2
def f(y, controls, means):
    return SCALE * helper.centre(y), 1, 1
"""


@pytest.mark.slow
def test_only_an_edit_to_source_that_is_used_is_refused(cli):
    write("mine.py", SCALED_CENTRE)
    write("helper.py", "def centre(y):\n    return y.mean()\n")
    write("conf/estimators/f.yaml", "f: {_target_: simstudy.FunctionEstimator, function: mine.f}")
    command = ["run", "--config-dir", "conf", "models=mm1", "estimators=f", "m=20", "out=r", *QUICK]
    assert cli(*command).code == 0

    write("mine.py", f"# A comment.\n{SCALED_CENTRE}def unrelated():\n    pass\n")
    assert cli(*command).code == 0

    write("mine.py", SCALED_CENTRE.replace("SCALE = 2", "SCALE = 3"))
    assert "the source of mine.f" in cli(*command).err

    write("mine.py", SCALED_CENTRE)
    write("helper.py", "def centre(y):\n    return y.max()\n")
    assert cli(*command).code == 2

    write("mine.py", "raise SystemExit('reading a run must not import this')")
    assert cli("report", "r").code == 0


@pytest.mark.slow
def test_the_simpy_example_runs_in_workers_and_repeats_from_its_folder(cli, here):
    shutil.copytree(EXAMPLES / "bank", here, dirs_exist_ok=True)
    keys = ["study=mine", "m=150", "workers=2", "report=false", "out=r"]
    code, _, err = finish(start("run", "--config-dir", "conf", *keys))
    assert (code, err) == (0, "")
    results = simstudy.load("r")
    for rate in (1.0, 1.6):
        bias = row(results, "splitting", "bias", arrival_rate=rate)
        assert abs(bias.value) < Z * bias.mcse
    assert cli("run", "--config-dir", "r", "out=again", "workers=1").code == 0
    assert summary_bytes("again") == summary_bytes("r")


def test_a_truth_that_the_data_contradict_brings_a_warning_and_no_exact_values():
    with pytest.warns(UserWarning, match="`truth`.*`estimand`"):
        results = run_study(["crude", "splitting"], FunctionModel(draw_row, truth=1, means=[0]))
    assert results.summary.exact.isna().all()
    assert row(run_study("splitting"), "splitting", "bias").exact == 0


def test_parameters_reach_a_function_by_their_names():
    def plain(rng, a, b=20, c=300, *, d):
        return a + b + c + d, []

    @functools.wraps(plain)
    def wrapped(rng, **params):
        return plain(rng, **params)

    for function in (plain, wrapped, functools.partial(plain, b=20)):
        model = simstudy.FunctionModel(function, params={"d": 4000, "c": 500, "a": 1})
        y, _ = model.draw(None, 1, 1)
        assert y.item() == 4000 + 500 + 20 + 1
