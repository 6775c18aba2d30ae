"""A truth that is a list or an array numbers its terms, and lets estimators return arrays."""

import numpy as np
import pandas as pd
import pytest
from support import row, run, write

import simstudy
from simstudy import InputError, RunError, vectorized

MEANS = [0.5, 1.0, 2.0]


def draw(rng):
    return rng.normal(MEANS, size=(8, 3))


def by_name(values):
    return dict(enumerate(values))


def study(truth, estimator, m=30, **keys):
    models = {"normal": simstudy.DataModel(draw, truth=truth)}
    return run(models=models, estimators={"it": estimator}, m=m, **keys)


def assert_same(first, second):
    tables = [x.select(measure=["bias", "mse", "coverage"]).summary for x in (first, second)]
    assert set(tables[0].term) == {"0", "1", "2"}
    pd.testing.assert_frame_equal(*(x[["term", "measure", "value", "m"]] for x in tables))


def named(data):
    return {"estimate": by_name(data.mean(0)), "se": by_name(data.std(0) / 7**0.5), "df": 7}


def arrays(data):
    return {"estimate": data.mean(axis=-2), "se": data.std(axis=-2) / 7**0.5, "df": 7}


def triple(data):
    return data.mean(0), list(data.var(0) / 7), 7


@pytest.mark.slow
@pytest.mark.parametrize("truth", [MEANS, tuple(MEANS), np.array(MEANS), lambda: MEANS])
@pytest.mark.parametrize("estimator", [arrays, triple, vectorized(arrays)])
def test_arrays_give_what_named_terms_give(truth, estimator):
    assert_same(study(truth, estimator), study(by_name(MEANS), named))


@pytest.mark.parametrize("shape", [np.array, list, np.atleast_2d])
def test_three_coefficients_are_not_a_triple(shape):
    results = study(MEANS, lambda data: shape([1.5, 3.0, 5.0]))
    assert [row(results, "it", "bias", term=term).value for term in "012"] == [1, 2, 3]


@pytest.mark.slow
@pytest.mark.parametrize("m", [3, 30])
@pytest.mark.parametrize("truth", [lambda data: list(data[0]), vectorized(lambda data: data[:, 0])])
@pytest.mark.parametrize("estimator", [arrays, vectorized(arrays)])
def test_each_data_set_may_have_its_own_array(truth, estimator, m):
    assert_same(study(truth, estimator, m), study(lambda data: by_name(data[0]), named, m))


@pytest.mark.parametrize(
    ("truth", "steps"),
    [(MEANS, {}), (lambda data: MEANS, {}), (lambda means: means, {"means": lambda: MEANS})],
)
def test_a_score_gets_the_truth_as_an_array(truth, steps):
    def total(result, truth):
        return (2 * truth + result).sum() + (2 * truth).size

    results = study(truth, lambda data: np.ones(3), scores=[total], steps=steps)
    assert row(results, "it", "total").value == 13
    assert row(results, "it", "bias", term="2").value == -1


def test_a_score_can_index_with_a_truth_of_booleans():
    scores = {"hits": lambda result, truth: result[truth].sum()}
    results = study(
        lambda data: np.array([True, False, True]), lambda data: np.arange(3), scores=scores
    )
    assert row(results, "it", "hits").value == 2


@pytest.mark.parametrize("result", [np.ones(3, bool), np.arange(3), np.ones(5)])
def test_decisions_and_other_arrays_are_left_to_the_scores(result):
    results = study(MEANS, lambda data: result, scores={"total": lambda result: result.sum()})
    assert row(results, "it", "total").value == result.sum()
    assert "bias" not in set(results.summary.dropna(subset="value").measure)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda data: data.mean(0),
        lambda data: {"estimate": data[0, :2], "variance": np.eye(2)},
        vectorized(lambda data: data.mean(1)),
    ],
)
def test_an_array_of_another_length_is_refused(estimator):
    with pytest.raises(InputError, match="`truth` has the length 2"):
        study([0.5, 1.0], estimator)


@pytest.mark.parametrize("truth", [by_name(MEANS), lambda data: by_name(MEANS)])
def test_a_mapping_with_numbers_as_keys_is_not_an_array(truth):
    with pytest.raises(InputError, match="names none"):
        study(truth, lambda data: np.abs(data.mean(0)))


def test_an_array_without_such_a_truth_is_told_of_it():
    with pytest.raises(RunError, match="only if `truth` is a list or an array"):
        study(None, lambda data: data[0, :2])


@pytest.mark.parametrize("truth", [[], [[1, 2], [3, 4]], [1, "a"], [1, np.nan], [[1], 2]])
def test_a_bad_truth_is_refused(truth):
    with pytest.raises(InputError, match=r"models.normal.truth"):
        study(truth, arrays)


@pytest.mark.slow
def test_a_list_in_yaml_is_such_a_truth_and_its_run_can_be_extended(cli):
    write("mine.py", "def draw(rng): return rng.normal(size=2)\ndef same(data): return data")
    write(
        "conf/study/mine.yaml",
        """
        models: {normal: {_target_: simstudy.DataModel, function: mine.draw, truth: [0, 1e-3]}}
        estimators: [mine.same]
        measures: [bias]
        """,
    )
    command = ["run", "--config-dir", "conf", "study=mine", "workers=1", "report=false"]
    for out, m in [("twice", 20), ("twice", 40), ("once", 40)]:
        assert cli(*command, f"out={out}", f"m={m}").code == 0
    bias = [simstudy.load(out).select(measure="bias").summary for out in ("once", "twice")]
    assert list(bias[0].term) == ["0", "1"]
    assert list(bias[0].value) == list(bias[1].value)
