"""The closed forms against literal refits, one data set at a time."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, SIX, estimator, model, on_one, output_rows

from simstudy.estimators import bootstrap
from simstudy.estimators.apply import apply
from simstudy.estimators.data import Data, Memo, first_controls

ALL = [*SIX, "bootstrap", "bootstrap_percentile", "pilot", "group_splitting"]


def sample(seed=0, n=23, q=3):
    rng = np.random.default_rng(seed)
    controls = rng.exponential(size=(n, q))
    return controls.sum(axis=1) ** 1.5 + rng.normal(size=n), controls, np.ones(q)


def fit(y, controls, means):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), controls - means]), y)[0]


def t_interval(values):
    mean, variance = np.mean(values), np.var(values, ddof=1) / len(values)
    half = stats.t.ppf(0.975, len(values) - 1) * variance**0.5
    return mean, variance, mean - half, mean + half


@pytest.mark.parametrize("case", json.loads((DATA / "worked_cases.json").read_text()))
@pytest.mark.parametrize("name", SIX)
def test_worked_cases(case, name):
    options = {"batches": case["batches"]} if name == "batch" else {}
    data = [case[key] for key in ("y", "controls", "means", "covariance")]
    b, v, lower, upper = on_one(name, *data, **options)
    got = {"estimate": b, "variance": v, "halfwidth": (upper - lower) / 2}
    assert got == pytest.approx(case["expected"][name], rel=0, abs=1e-9)


def test_jackknife_and_splitting_equal_n_refits():
    y, c, mu = sample()
    n = len(y)
    fits = np.array([fit(np.delete(y, i), np.delete(c, i, 0), mu) for i in range(n)])
    pseudovalues = n * fit(y, c, mu)[0] - (n - 1) * fits[:, 0]
    corrected = y - ((c - mu) * fits[:, 1:]).sum(axis=1)
    assert on_one("jackknife", y, c, mu) == pytest.approx(t_interval(pseudovalues))
    assert on_one("splitting", y, c, mu) == pytest.approx(t_interval(corrected))
    assert on_one("group_splitting", y, c, mu, groups=n) == pytest.approx(t_interval(corrected))


def test_pilot_and_groups_equal_refits():
    y, c, mu = sample()
    rest = y[11:] - (c[11:] - mu) @ fit(y[:11], c[:11], mu)[1:]
    assert on_one("pilot", y, c, mu) == pytest.approx(t_interval(rest))
    parts = [
        y[g] - (c[g] - mu) @ fit(np.delete(y, g), np.delete(c, g, 0), mu)[1:]
        for g in np.array_split(np.arange(23), 3)
    ]
    expected = t_interval(np.concatenate(parts))
    assert on_one("group_splitting", y, c, mu, groups=3) == pytest.approx(expected)


@pytest.mark.parametrize(("n", "q"), [(30, 3), (10, 5)])
def test_bootstrap_equals_refits_of_the_same_resamples(n, q):
    y, c, mu = sample(n=n, q=q)
    picks = np.random.default_rng(0).integers(n, size=(200, n))
    kept = np.sort([fit(y[i], c[i], mu)[0] for i in picks if len(set(i)) > q])
    assert (len(kept) < 200) == (n == 10)
    mean, variance = kept.mean(), kept.var(ddof=1)
    half = stats.norm.ppf(0.975) * variance**0.5
    assert on_one("bootstrap", y, c, mu) == pytest.approx(
        [mean, variance, mean - half, mean + half]
    )
    ends = kept[len(kept) * 25 // 1000], kept[len(kept) * 975 // 1000]
    assert on_one("bootstrap_percentile", y, c, mu) == pytest.approx([mean, variance, *ends])
    notes = apply(estimator("bootstrap"), Data(y[:, None], c.T[:, :, None], mu)).notes
    assert sum(note.times for note in notes) == 200 - len(kept)


def test_bootstrap_does_not_depend_on_its_memory_bound(monkeypatch):
    y, c = model("mm1").draw(np.random.default_rng(1), 15, 9)
    whole = output_rows(estimator("bootstrap"), Data(y, c, model("mm1").means))
    monkeypatch.setattr(bootstrap, "_VALUES_AT_ONCE", 1000)
    assert output_rows(estimator("bootstrap"), Data(y, c, model("mm1").means)) == pytest.approx(
        whole
    )


def test_ratio_formulas():
    f, g, _ = sample(q=1)
    n, g1 = len(f), g[:, 0]
    ratio, cov = f.mean() / g1.mean(), np.cov(f, g1) / np.outer(*[[f.mean(), g1.mean()]] * 2) / n
    variances = {
        "ratio_delta": cov[0, 0] - 2 * cov[0, 1] + cov[1, 1],
        "ratio_independent": cov[0, 0] + cov[1, 1],
        "ratio_worst": (cov[0, 0] ** 0.5 + cov[1, 1] ** 0.5) ** 2,
    }
    for name, relative in variances.items():
        assert on_one(name, f, g, None)[:2] == pytest.approx([ratio, ratio**2 * relative])
    corrected = ratio * (1 - cov[1, 1] + cov[0, 1])
    assert on_one("ratio_corrected", f, g, None)[0] == pytest.approx(corrected)


def test_logistic_mle_equals_newton_and_fails_on_an_empty_cell():
    import statsmodels.api as sm

    y, x = model("logistic").draw(np.random.default_rng(0), 100, 1)
    y, x = y[:, 0], x[:, :, 0].T
    fitted = sm.Logit(y, sm.add_constant(x)).fit(disp=False)
    expected = [fitted.params[1], fitted.bse[1] ** 2, *fitted.conf_int()[1]]
    assert on_one("logistic_mle", y, x, None) == pytest.approx(expected)
    assert np.isnan(on_one("logistic_mle", y * (1 - x[:, 0]), x, None)).all()


@pytest.mark.parametrize("name", ALL)
@given(
    seed=st.integers(0, 10**6), powers=st.lists(st.sampled_from([-8, 0, 8]), min_size=3, max_size=3)
)
def test_units_and_offsets_change_nothing(name, seed, powers):
    y, c, mu = sample(seed)
    plain, scale, shift = on_one(name, y, c, mu, np.eye(3)), 10.0 ** np.array(powers), [1e6, 0, 0]
    assert on_one(name, y, c * scale, mu * scale, np.diag(scale**2)) == pytest.approx(
        plain, rel=1e-9
    )
    # At 1e6 the inputs themselves are rounded to 1e-10.
    assert on_one(name, y, c + shift, mu + shift, np.eye(3)) == pytest.approx(plain, abs=1e-7)
    moved = on_one(name, y + 1e6, c, mu, np.eye(3)) - np.array([1e6, 0, 1e6, 1e6])
    assert moved == pytest.approx(plain, abs=1e-7)


def test_a_bad_data_set_fails_alone():
    y, c = model("normal_a").draw(np.random.default_rng(0), 20, 4)
    clean = {x: output_rows(estimator(x), Data(y, c.copy(), np.zeros(5), np.eye(5))) for x in ALL}
    c[1, :, 0] = 0.1  # constant
    c[2, :, 1] = c[0, :, 1] - 3 * c[1, :, 1]  # collinear
    c[0, :, 2] = np.arange(20) == 4  # leverage 1
    data = Data(y, c, np.zeros(5), np.eye(5))
    failing = {
        "crude": [],
        "linear": [0, 1],
        "known": [0, 1],
        "jackknife": [0, 1, 2],
        "splitting": [0, 1, 2],
    }
    for name, expected in failing.items():
        outcome = apply(estimator(name), data)
        assert list(np.flatnonzero(np.isnan(output_rows(estimator(name), data)[0]))) == expected
        assert sum(note.times for note in outcome.notes) == len(expected)
    for name in ALL:
        assert output_rows(estimator(name), data)[:, 3] == pytest.approx(clean[name][:, 3])


def test_a_smaller_q_takes_the_first_controls():
    y, c, mu = sample()
    data = Data(y[:, None], c.T[:, :, None], mu)
    apply(estimator("linear"), data)
    shared = output_rows(estimator("splitting"), first_controls(data, 2))[:, 0]
    assert list(shared) == list(on_one("splitting", y, c[:, :2], mu[:2]))


def test_shared_work_runs_once_and_is_charged_to_each_user(monkeypatch):
    clock, memo = [0], Memo()
    monkeypatch.setattr("simstudy.estimators.data.perf_counter", lambda: clock[0])

    def work(seconds, *uses):
        for name in uses:
            memo.get(name, lambda: work(10))
        clock[0] += seconds

    memo.get("a", lambda: work(1, "fit", "fit"))
    memo.get("b", lambda: work(2, "fit"))
    memo.get("c", lambda: work(3))
    assert [memo.seconds(x) for x in "abc"] == [11, 12, 3]
    assert clock[0] == 16
