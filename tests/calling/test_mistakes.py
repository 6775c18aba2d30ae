"""Mistakes in vectorising are caught, and correct functions are not accused."""

import warnings

import numpy as np
import pytest
from scipy import stats
from support import run

from simstudy import DataModel, RunError, vectorized


def samples(rng, size, n):
    return rng.normal(0.3, 1, (size, n))


def study(function=samples, block=None, **keys):
    model = DataModel(vectorized(function), truth=0.3, block=block)
    return run(**{"models": {"x": model}, "n": 8, "m": 20, **keys})


def resample(x, rng, count=100):
    size, n = x.shape
    return np.take_along_axis(x[:, None], rng.integers(n, size=(size, count, n)), axis=-1)


MISTAKES = {
    "no axis": lambda x: x.mean(),
    "no axis inside": lambda x: ((x - x.mean()) ** 2).mean(axis=-1),
    "a pooled sd": lambda x: x.mean(axis=-1) / x.std(),
    "the wrong axis": lambda x: x.mean(axis=0),
    "no keepdims": lambda x: ((x - x.mean(axis=-1)) ** 2).mean(axis=-1),
    "len for n": lambda x: {"estimate": x[:, 0], "se": x.std(axis=-1) / len(x) ** 0.5},
    "len in df": lambda x: {"estimate": x[:, 0], "se": x.std(axis=-1), "df": len(x) + 1},
    "sorted across": lambda x: np.sort(x, axis=0)[:, 0],
    "in a SciPy test": lambda x: stats.ttest_1samp(x - x.mean(), 0, axis=-1),
    "beside rng": lambda x, rng: {"estimate": x.sum(axis=-1) / len(x), "se": rng.random(len(x))},
    "a pooled quantile": lambda x, rng: (
        x[:, 0] + np.quantile(resample(x - x.mean(axis=-1, keepdims=True), rng).mean(axis=-1), 0.9)
    ),
    "len in a bootstrap": lambda x, rng: resample(x, rng).std(axis=(1, 2)) / len(x) ** 0.5,
}


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, 8])
@pytest.mark.parametrize("name", MISTAKES)
def test_a_mistake_in_an_estimator_stops_the_run(name, block):
    with pytest.raises(RunError, match=r"estimator wrong.*axis"):
        study(block=block, estimators={"wrong": vectorized(MISTAKES[name])})


@pytest.mark.parametrize("block", [1, 3])
@pytest.mark.parametrize("name", ["the wrong axis", "len for n", "len in df"])
def test_a_mistake_is_caught_in_tiny_batches(name, block):
    with pytest.raises(RunError, match=r"estimator wrong.*axis"):
        study(block=block, estimators={"wrong": vectorized(MISTAKES[name])})


def test_a_mistake_in_a_step_a_truth_or_a_score_stops_the_run():
    wrong, mean = vectorized(lambda data: data[:, 0] / len(data)), {"mean": np.mean}
    with pytest.raises(RunError, match="step scaled: its result"):
        study(steps={"scaled": wrong}, estimators={"e": lambda scaled: scaled})
    with pytest.raises(RunError, match="score scaled: its result"):
        study(scores={"scaled": wrong}, estimators=mean)
    with pytest.raises(RunError, match="the truth: its result"):
        run(models={"x": DataModel(vectorized(samples), truth=wrong)}, estimators=mean, m=20)


def test_a_draw_that_an_estimator_shares_among_its_data_sets_stops_the_run():
    noisy = vectorized(lambda x, rng: x.mean(axis=-1) + 3 * rng.laplace())
    with pytest.raises(RunError, match="Draw once for each data set"):
        study(estimators={"noisy": noisy})


def test_a_relation_between_arrays_that_is_drawn_once_for_a_batch_brings_a_warning():
    def pairs(rng, size, n):
        rho, (x, noise) = rng.uniform(-0.5, 0.5), rng.normal(size=(2, size, n))
        return x, rho * x + (1 - rho**2) ** 0.5 * noise

    with pytest.warns(UserWarning, match="once for each data set"):
        study(pairs, estimators={"e": vectorized(lambda data: data[0][:, 0])})


def iterate(x):
    """Huber's estimate, which goes on until every data set of the batch has converged."""
    centre, step = np.median(x, axis=-1), np.inf
    while np.max(np.abs(step)) > 1e-3:
        step = np.clip(x - centre[:, None], -1.3, 1.3).mean(axis=-1)
        centre = centre + step
    return centre


def reuse_array(x, buffer=np.empty(1000)):  # noqa: B008
    return x.mean(axis=-1, out=buffer[: len(x)])


CORRECT = {
    "iterative": iterate,
    "reuses its array": reuse_array,
    "changes its data": lambda x: x.sort(axis=-1) or x[:, 0],
    "single precision": lambda x: x.astype("f4") @ np.ones(x.shape[1], "f4"),
    "only rounding": lambda x: (x - x.mean(axis=-1, keepdims=True)) @ np.ones(x.shape[1]),
    "sometimes NaN": lambda x: np.where(x[:, 0] > 1, np.nan, x[:, 1]),
    "bootstrap": lambda x, rng: resample(x, rng, 20).mean(axis=-1).std(axis=-1),
    "shared resamples": lambda x, rng: (
        x[:, rng.integers(8, size=(20, 8))].mean(axis=-1).std(axis=-1)
    ),
    "rare decision": lambda x, rng: rng.random(len(x)) < 0.02,
    "rare decision by np.random": lambda x: np.random.random(len(x)) < 0.02,  # noqa: NPY002
    "draws that depend on the data": lambda x, rng: rng.poisson(np.exp(x[:, 0])),
    "twice as many draws as the data say": lambda x, rng: (
        rng.poisson(np.exp(x[:, 0])) + rng.gamma(np.exp(x[:, 1]))
    ),
    "a generator of its own": lambda x: x[:, 0] + np.random.default_rng().normal(size=len(x)),
    "SciPy's bootstrap": lambda x, rng: stats.bootstrap(
        (x,), np.mean, n_resamples=20, axis=-1, method="basic", rng=rng
    ),
    "heavy tails": lambda x, rng: x[:, 0] + rng.standard_cauchy(len(x)),
    "Mann-Whitney": lambda x: stats.mannwhitneyu(x[:, :4], x[:, 4:], axis=-1),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*a generator of its own gives other results")
@pytest.mark.parametrize("block", [None, 1, 3, 8])
def test_correct_functions_are_not_accused(block):
    estimators = {name: vectorized(function) for name, function in CORRECT.items()}
    for seed in range(5):
        results = study(block=block, estimators=estimators, seed=seed)
        assert set(results.summary.estimator) == set(CORRECT)


def list_warnings(function, **keys):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study(function, estimators={"e": vectorized(lambda x: x[:, 0])}, **keys)
    return [str(each.message) for each in caught]


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, 3, 8])
@pytest.mark.parametrize(
    "function",
    [
        lambda rng, size, n: rng.normal() + rng.normal(size=(size, n)),
        lambda rng, size, n: np.broadcast_to(rng.normal(size=n), (size, n)),
        lambda rng, size, n: rng.lognormal(0, 2) * rng.normal(size=(size, n)),
    ],
)
def test_a_quantity_that_is_drawn_once_for_a_batch_brings_a_warning(function, block):
    (message,) = list_warnings(function, block=block)
    assert "once for each data set" in message


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        lambda rng, size, n: rng.normal(size=(size, 1)) + rng.normal(size=(size, n)),
        lambda rng, size, n: rng.random((size, n)) < 0.002,
        lambda rng, size, n: rng.standard_cauchy((size, n)),
        lambda rng, size, n: rng.permuted(np.tile(np.arange(n) / 3, (size, 1)), axis=1),
    ],
)
def test_independent_data_sets_bring_no_warning(function):
    messages = [message for seed in range(5) for message in list_warnings(function, seed=seed)]
    assert not [message for message in messages if "once for each data set" in message]
