"""The vectorised closed forms agree with literal refits of one data set at a time."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import DATA, SIX, estimator, model, on_one, output_rows

from simstudy.estimators import bootstrap
from simstudy.estimators.apply import apply_estimator
from simstudy.estimators.data import Data, Memo, first_controls

CLASSICAL_ESTIMATORS = [*SIX, "bootstrap", "bootstrap_percentile", "pilot", "group_splitting"]


def draw_sample(seed=0, n=23, q=3):
    rng = np.random.default_rng(seed)
    controls = rng.exponential(size=(n, q))
    return controls.sum(axis=1) ** 1.5 + rng.normal(size=n), controls, np.ones(q)


def fit_least_squares(y, controls, means):
    return np.linalg.lstsq(np.column_stack([np.ones(len(y)), controls - means]), y)[0]


def t_interval(values):
    mean, variance = np.mean(values), np.var(values, ddof=1) / len(values)
    halfwidth = stats.t.ppf(0.975, len(values) - 1) * variance**0.5
    return mean, variance, mean - halfwidth, mean + halfwidth


@pytest.mark.parametrize("case", json.loads((DATA / "worked_cases.json").read_text()))
@pytest.mark.parametrize("name", SIX)
def test_the_worked_cases_are_matched(case, name):
    options = {"batches": case["batches"]} if name == "batch" else {}
    data = [case[key] for key in ("y", "controls", "means", "covariance")]
    estimate, variance, lower, upper = on_one(name, *data, **options)
    actual = {"estimate": estimate, "variance": variance, "halfwidth": (upper - lower) / 2}
    assert actual == pytest.approx(case["expected"][name], rel=0, abs=1e-9)


def test_jackknife_and_splitting_equal_n_refits():
    y, controls, means = draw_sample()
    n = len(y)
    fits = np.array(
        [fit_least_squares(np.delete(y, i), np.delete(controls, i, 0), means) for i in range(n)]
    )
    pseudovalues = n * fit_least_squares(y, controls, means)[0] - (n - 1) * fits[:, 0]
    corrected = y - ((controls - means) * fits[:, 1:]).sum(axis=1)
    assert on_one("jackknife", y, controls, means) == pytest.approx(t_interval(pseudovalues))
    assert on_one("splitting", y, controls, means) == pytest.approx(t_interval(corrected))
    assert on_one("group_splitting", y, controls, means, groups=n) == pytest.approx(
        t_interval(corrected)
    )


def test_pilot_and_groups_equal_refits():
    y, controls, means = draw_sample()
    rest = y[11:] - (controls[11:] - means) @ fit_least_squares(y[:11], controls[:11], means)[1:]
    assert on_one("pilot", y, controls, means) == pytest.approx(t_interval(rest))
    parts = [
        y[group]
        - (controls[group] - means)
        @ fit_least_squares(np.delete(y, group), np.delete(controls, group, 0), means)[1:]
        for group in np.array_split(np.arange(23), 3)
    ]
    expected = t_interval(np.concatenate(parts))
    assert on_one("group_splitting", y, controls, means, groups=3) == pytest.approx(expected)


@pytest.mark.parametrize(("n", "q"), [(30, 3), (10, 5)])
def test_bootstrap_equals_refits_of_the_same_resamples(n, q):
    y, controls, means = draw_sample(n=n, q=q)
    resamples = np.random.default_rng(0).integers(n, size=(200, n))
    kept = np.sort(
        [
            fit_least_squares(y[rows], controls[rows], means)[0]
            for rows in resamples
            if len(set(rows)) > q
        ]
    )
    assert (len(kept) < 200) == (n == 10)
    mean, variance = kept.mean(), kept.var(ddof=1)
    halfwidth = stats.norm.ppf(0.975) * variance**0.5
    assert on_one("bootstrap", y, controls, means) == pytest.approx(
        [mean, variance, mean - halfwidth, mean + halfwidth]
    )
    ends = kept[len(kept) * 25 // 1000], kept[len(kept) * 975 // 1000]
    assert on_one("bootstrap_percentile", y, controls, means) == pytest.approx(
        [mean, variance, *ends]
    )
    notes = apply_estimator(
        estimator("bootstrap"), Data(y[:, None], controls.T[:, :, None], means)
    ).notes
    assert sum(note.times for note in notes) == 200 - len(kept)


def test_bootstrap_does_not_depend_on_its_memory_bound(monkeypatch):
    y, controls = model("mm1").draw(np.random.default_rng(1), 15, 9)
    whole = output_rows(estimator("bootstrap"), Data(y, controls, model("mm1").means))
    monkeypatch.setattr(bootstrap, "_VALUES_PER_CHUNK", 1000)
    assert output_rows(
        estimator("bootstrap"), Data(y, controls, model("mm1").means)
    ) == pytest.approx(whole)


def test_the_ratio_estimators_equal_their_textbook_formulas():
    f, g, _ = draw_sample(q=1)
    n, denominator = len(f), g[:, 0]
    sample_means = [f.mean(), denominator.mean()]
    ratio = f.mean() / denominator.mean()
    cov = (
        np.cov(f, denominator) / np.outer(sample_means, sample_means) / n
    )  # It is relative to the means.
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

    y, exposure = model("logistic").draw(np.random.default_rng(0), 100, 1)
    y, exposure = y[:, 0], exposure[:, :, 0].T
    fitted = sm.Logit(y, sm.add_constant(exposure)).fit(disp=False)
    expected = [fitted.params[1], fitted.bse[1] ** 2, *fitted.conf_int()[1]]
    assert on_one("logistic_mle", y, exposure, None) == pytest.approx(expected)
    assert np.isnan(on_one("logistic_mle", y * (1 - exposure[:, 0]), exposure, None)).all()


@pytest.mark.parametrize("name", CLASSICAL_ESTIMATORS)
@given(
    seed=st.integers(0, 10**6), powers=st.lists(st.sampled_from([-8, 0, 8]), min_size=3, max_size=3)
)
def test_units_and_offsets_change_nothing(name, seed, powers):
    y, controls, means = draw_sample(seed)
    original = on_one(name, y, controls, means, np.eye(3))
    scale = 10.0 ** np.array(powers)
    shift = [1e6, 0, 0]
    assert on_one(name, y, controls * scale, means * scale, np.diag(scale**2)) == pytest.approx(
        original, rel=1e-9
    )
    # At 1e6 the inputs themselves are rounded to 1e-10.
    assert on_one(name, y, controls + shift, means + shift, np.eye(3)) == pytest.approx(
        original, abs=1e-7
    )
    moved = on_one(name, y + 1e6, controls, means, np.eye(3)) - np.array([1e6, 0, 1e6, 1e6])
    assert moved == pytest.approx(original, abs=1e-7)


def test_a_bad_data_set_fails_alone():
    y, controls = model("normal_a").draw(np.random.default_rng(0), 20, 4)
    clean = {
        name: output_rows(estimator(name), Data(y, controls.copy(), np.zeros(5), np.eye(5)))
        for name in CLASSICAL_ESTIMATORS
    }
    controls[1, :, 0] = 0.1  # constant
    controls[2, :, 1] = controls[0, :, 1] - 3 * controls[1, :, 1]  # collinear
    controls[0, :, 2] = np.arange(20) == 4  # leverage 1
    data = Data(y, controls, np.zeros(5), np.eye(5))
    failing = {
        "crude": [],
        "linear": [0, 1],
        "known": [0, 1],
        "jackknife": [0, 1, 2],
        "splitting": [0, 1, 2],
    }
    for name, expected in failing.items():
        outcome = apply_estimator(estimator(name), data)
        assert list(np.flatnonzero(np.isnan(output_rows(estimator(name), data)[0]))) == expected
        assert sum(note.times for note in outcome.notes) == len(expected)
    for name in CLASSICAL_ESTIMATORS:
        assert output_rows(estimator(name), data)[:, 3] == pytest.approx(clean[name][:, 3])


def test_a_smaller_q_takes_the_first_controls():
    y, controls, means = draw_sample()
    data = Data(y[:, None], controls.T[:, :, None], means)
    apply_estimator(estimator("linear"), data)
    shared = output_rows(estimator("splitting"), first_controls(data, 2))[:, 0]
    assert list(shared) == list(on_one("splitting", y, controls[:, :2], means[:2]))


def test_shared_work_runs_once_and_is_charged_to_each_estimator_that_uses_it(monkeypatch):
    clock, memo = [0], Memo()
    monkeypatch.setattr("simstudy.estimators.data.perf_counter", lambda: clock[0])

    def work(seconds, *uses):
        for name in uses:
            memo.get(name, lambda: work(10))
        clock[0] += seconds

    memo.get("a", lambda: work(1, "fit", "fit"))
    memo.get("b", lambda: work(2, "fit"))
    memo.get("c", lambda: work(3))
    assert [memo.seconds(key) for key in "abc"] == [11, 12, 3]
    assert clock[0] == 16
