"""A function and a subclass of `Estimator` are read and checked alike."""

import random

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import run

import simstudy
from simstudy.calling.global_generators import only_calculates

KEYS = {"models": "mm1", "n": 10, "m": 40}


def make_class(function):
    class Own(simstudy.Estimator):
        def estimate(self, data):
            return function(data)

    return Own()


def test_an_impossible_p_value_fails_a_class_as_it_does_a_function():
    estimator = make_class(lambda data: simstudy.Estimate(data.y[0], p_value=np.full(data.size, 2)))
    with pytest.raises(simstudy.RunError, match=r"p-value outside \[0, 1\]"):
        run(**KEYS, estimators={"test": estimator})


def test_a_class_may_give_a_p_value_alone():
    estimators = {
        "class": make_class(
            lambda data: simstudy.Estimate(p_value=stats.ttest_1samp(data.y, 2).pvalue)
        ),
        "function": lambda y, controls, means: {"p_value": stats.ttest_1samp(y, 2).pvalue},
    }
    p_values = run(**KEYS, estimators=estimators).replications().p_value.to_numpy()
    np.testing.assert_allclose(p_values[:40], p_values[40:], equal_nan=False)


def sometimes_failing_test(y, controls, means):
    if y[0] > y[1] + 2:
        raise ValueError("too far apart")
    return np.nan if y[0] < y[1] - 2 else stats.ttest_1samp(y, 2)


def test_a_subclass_of_function_estimator_that_only_calls_super_changes_nothing():
    class Same(simstudy.FunctionEstimator):
        def estimate(self, data):
            return super().estimate(data)

    plain, same = (
        run(**KEYS, estimators={"test": kind(sometimes_failing_test)})
        for kind in (simstudy.FunctionEstimator, Same)
    )
    assert len(plain.notes) == 2
    pd.testing.assert_frame_equal(plain.replications(), same.replications())
    pd.testing.assert_frame_equal(plain.notes, same.notes)


def draw():
    return random.random()


@pytest.mark.parametrize(
    "function",
    [
        lambda: np.random.normal(),  # noqa: NPY002
        lambda: random.random(),
        lambda: draw(),
        lambda result: result.sample(),
        lambda result: [draw() for _ in result],
        lambda: __import__("random"),
        lambda inner=draw: inner(),
        np.mean,
    ],
)
def test_a_score_that_could_reach_a_generator_is_always_seeded(function):
    assert not only_calculates(function)


def test_a_score_of_a_result_that_draws_is_seeded_and_leaves_the_estimators_stream_alone():
    class Posterior:
        def mean(self):
            return np.random.normal()  # noqa: NPY002

    def fit(x):
        draws.append(np.random.normal())  # noqa: NPY002
        return Posterior()

    def list_draws(score):
        draws.clear()
        model = simstudy.DataModel(lambda rng: rng.normal())
        results = run(models={"x": model}, estimators=[fit], scores={"centre": score}, m=20)
        return draws[:20], results.replications()["centre"].tolist()

    draws, score = [], lambda result: result.mean()
    assert only_calculates(score)
    of_estimator, of_score = list_draws(score)
    assert of_estimator == list_draws(lambda result: 0)[0]
    assert of_score == list_draws(lambda result: np.random.normal())[1]  # noqa: NPY002


def test_a_score_gets_the_data_as_they_were_before_the_estimator_changed_them():
    def overwrite(x):
        x[:] = 0
        return 1.0

    model = simstudy.DataModel(lambda rng: np.ones(3))
    scores = {"total": lambda data: data.sum()}
    results = run(models={"x": model}, estimators=[overwrite], scores=scores, m=5)
    assert results.replications()["total"].tolist() == [3] * 5
