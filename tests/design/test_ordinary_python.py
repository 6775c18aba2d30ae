"""What users set is respected, and ordinary Python is neither refused nor a traceback."""

import functools
import operator

import numpy as np
import pytest
from support import QUICK, row, run, summary_bytes, write

import simstudy
from simstudy import DataModel


def sample(rng, n):
    return rng.normal(size=n)


def run_study(estimators, model=None, **keys):
    models = {"normal": model or DataModel(sample, truth=0)}
    return run(**{"models": models, "estimators": estimators, "n": 20, "m": 30, **keys})


def read_first_estimate(results):
    return results.replications().estimate.iloc[0]


@pytest.mark.parametrize("decorate", [lambda function: function, functools.cache])
def test_an_estimators_bound_arguments_are_kept(decorate):
    bound = decorate(functools.partial(lambda z, n, level: n + level, n=500, level=0.8))
    model = DataModel(lambda rng, n: rng.normal(), truth=0)
    assert read_first_estimate(run_study({"bound": bound}, model)) == 500.8


def test_a_models_and_a_truths_bound_arguments_are_kept():
    model = DataModel(functools.partial(sample, n=7), truth=functools.partial(lambda n: n, n=3))
    results = run_study([len], model)
    # The estimate is the length of the sample, 7, and the truth is 3.
    assert row(results, "len", "bias", n=7).value == 7 - 3


@pytest.mark.parametrize("function", [np.ndarray.mean, np.mean, operator.methodcaller("mean")])
def test_any_callable_is_an_estimator(function):
    results = run_study({"mean": function})
    assert read_first_estimate(results) == simstudy.data_set(results).mean()


def test_numpys_types_and_any_collection_serve_as_settings():
    plain = run_study([np.mean], DataModel(sample, params={"n": 10}, truth=0), measures=["mse"])
    model = DataModel(sample, params={"n": np.int64(10)}, truth=np.float32(0))
    keys = {"report": np.False_, "m": np.int32(30), "measures": np.array(["mse"])}
    unusual = run_study({"mean": np.mean}.values(), model, **keys)
    assert summary_bytes(unusual.path) == summary_bytes(plain.path)


def test_quoted_numbers_in_yaml_are_numbers(cli):
    write("conf/study/own.yaml", "{models: mm1, n: ['10'], m: '200', keep: '50', level: '0.9'}")
    assert cli("run", "-cd", "conf", "study=own", *QUICK, "out=r").code == 0
    expected = run(models="mm1", n=10, m=200, keep=50, level=0.9)
    assert summary_bytes("r") == summary_bytes(expected.path)


def test_keys_that_were_given_as_generators_can_be_repeated_from_the_folder(cli):
    keys = {"n": iter([10]), "q": (q for q in (1, 2)), "measures": iter(["mse"])}
    run(models="mm1", estimators="linear", m=20, out="first", **keys)
    assert cli("run", "--config-dir", "first", "out=second", "workers=1").code == 0
    assert simstudy.load("second").summary.equals(simstudy.load("first").summary)
