"""`simstudy.solve` and its command."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import Z, snapshot, write

import simstudy
from simstudy.common.errors import Notice


def two_groups(rng, n, effect):
    """Draw the difference of the means and the pooled variance, which is all that a t test uses."""
    return rng.normal(effect, math.sqrt(2 / n)), rng.chisquare(2 * n - 2) / (2 * n - 2)


def t_test(data, n):
    difference, variance = data
    return {"estimate": difference, "se": math.sqrt(2 * variance / n), "df": 2 * n - 2}


def fragile(data, n, rng):
    if rng.random() < max(0.4, 10 / n):
        raise ValueError("no convergence")
    return t_test(data, n)


def compute_power(n, effect):
    df = 2 * n - 2
    return stats.nct.sf(stats.t.isf(0.025, df), df, effect * np.sqrt(n / 2))


def find_exact_n(effect):
    return optimize.brentq(lambda n: compute_power(n, effect) - 0.8, 2, 200)


def solve(measure="power", target=0.8, **keys):
    defaults = {
        "over": "n",
        "between": (10, 500),
        "tolerance": 0.1,
        "models": {"groups": simstudy.DataModel(two_groups, truth=lambda effect: effect)},
        "estimators": [t_test],
        "grid": {"effect": [0.5]},
        "workers": 1,
    }
    return simstudy.solve(measure, target, **defaults | keys)


def assert_near(row, exact):
    """The interval spans about 2 × 1.96 standard errors."""
    assert abs((row.low + row.high) / 2 - exact) < Z * (row.high - row.low) / (2 * 1.96)


@pytest.mark.slow
def test_it_finds_the_size_of_a_t_test_to_two_per_cent():
    found = solve(tolerance=0.02)
    assert list(found.table) == ["effect", "estimator", "n", "low", "high", "m", "note"]
    (row,) = found.table.itertuples()
    assert_near(row, find_exact_n(0.5))
    assert row.low <= row.n <= row.high < 1.05 * row.low
    assert row.m == found.results.select(measure="power").summary.m.sum() <= 30_000
    (ax,) = found.plot().axes
    (band,) = ax.patches
    assert band.get_x() == pytest.approx(row.low)


def test_fractional_bounds_give_a_fraction_for_each_size():
    found = solve(over="effect", between=(0.0, 2.0), grid=None, n=[20, 64])
    assert list(found.table.n) == [20, 64]
    for row in found.table.itertuples():
        assert_near(row, optimize.brentq(lambda d, n=row.n: compute_power(n, d) - 0.8, 0.1, 1))


@pytest.mark.parametrize(("goal", "expected"), [("low", 34), ("high", 33)])
def test_an_integer_is_rounded_towards_meeting_the_target(goal, expected):
    score = simstudy.Score(lambda n: 1 / n, goal=goal)
    found = solve("inverse", 0.03, scores={"inverse": score}, between=(10, 80), tolerance=0.001)
    assert list(found.table.n) == [expected]


def test_a_factor_may_change_the_number_of_controls():
    study = {"models": "mm1", "estimators": "crude", "grid": None, "n": 10}
    found = solve("mse", 0.2, over="customer", between=(2, 12), **study)
    assert found.results.summary.q.nunique() == 2
    assert list(found.table.note) == [""]


@pytest.mark.slow
def test_a_boolean_score_can_stand_in_for_power():
    def rejects(result):
        return abs(result["estimate"] / result["se"]) > stats.norm.isf(0.025)

    (row,) = solve("rejects", scores=[rejects]).table.itertuples()

    def compute_gap(n):
        return stats.nct.sf(stats.norm.isf(0.025), 2 * n - 2, 0.5 * np.sqrt(n / 2)) - 0.8

    assert_near(row, optimize.brentq(compute_gap, 10, 200))


def test_failed_fits_do_not_pass_for_low_power():
    with pytest.warns(
        Notice, match="For fragile.* gave no result, and power is that of the others"
    ):
        (row,) = solve(estimators=[fragile]).table.itertuples()
    assert_near(row, find_exact_n(0.5))


def test_an_estimator_that_fails_where_another_has_its_answer_does_not_stop_the_search():
    with pytest.warns(Notice, match="beyond that too few data sets gave a result"):
        found = solve(estimators=[t_test, fragile], grid={"effect": [1.6]}, between=(3, 200))
    robust, _ = found.table.itertuples()
    assert_near(robust, find_exact_n(1.6))


def test_a_target_outside_the_range_is_reported_and_not_extrapolated():
    with pytest.warns(Notice, match="all the way from n = 10 to 30"):
        table = solve(grid={"effect": [0.3, 3]}, between=(10, 30)).table
    assert table[["n", "low", "high"]].isna().all(axis=None)
    assert [note.split()[2] for note in table.note] == ["below", "above"]


def test_the_cap_is_kept_and_reported():
    with pytest.warns(Notice, match="cap of m = 3,500"):
        (row,) = solve(tolerance=0.01, m=3500).table.itertuples()
    assert row.m <= 3500


def test_a_measure_that_is_not_monotone_is_refused():
    with pytest.raises(simstudy.InputError, match="power is not monotone in effect for t_test"):
        solve(over="effect", between=(-1.0, 1.0), n=30)


@pytest.mark.slow
def test_an_interrupted_search_resumes_to_the_same_answer(tmp_path):
    calls = []

    def interrupted(data, n):
        calls.append(n)
        if len(calls) == 2000:
            raise KeyboardInterrupt
        return t_test(data, n)

    keys = {"estimators": {"t_test": lambda data, n: interrupted(data, n)}, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        solve(**keys)
    first_round = snapshot(tmp_path / "round-01" / "checkpoints")
    pd.testing.assert_frame_equal(solve(**keys).table, solve().table)
    assert snapshot(tmp_path / "round-01" / "checkpoints") == first_round
    assert "seed" in simstudy.load(tmp_path).keys
    with pytest.raises(simstudy.InputError, match="holds the rounds of another search"):
        solve(between=(20, 500), **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"measure": "powr"}, "Did you mean 'power'"),
        ({"target": 80}, "target: got 80"),
        ({"between": (500, 10)}, "lowest value and then the highest"),
        ({"over": "efect", "between": (0.0, 1.0)}, "Did you mean 'effect'"),
        ({"over": "effect", "between": (0, 1)}, "Write 0.0 and 1.0"),
        ({"estimators": {"point": lambda data: data[0]}}, "no estimator gave"),
    ],
)
def test_bad_input_is_explained(keys, message):
    with pytest.raises(simstudy.InputError, match=message):
        solve(**keys)


@pytest.mark.slow
def test_the_command_solves_a_users_study_and_ignores_its_m(cli, here):
    write("conf/study/own.yaml", "models: {normal_c: {}}\nestimators: [crude]\nm: 10\n")
    question = [
        "--measure=mse",
        "--target=0.02",
        "--over=n",
        "--between",
        10,
        200,
        "--tolerance=.1",
    ]
    arguments = ["solve", "-cd", "conf", "study=own", "workers=1", "out=rounds", *question]
    called = cli(*arguments, "--csv", "--plot", "curve.svg")
    assert called.code == 0, called.err
    (row,) = pd.read_csv(io.StringIO(called.out)).itertuples()
    assert_near(row, 50)  # The MSE of a mean is 1/n.
    assert "Round 2: m = " in called.err
    assert (here / "curve.svg").exists()
    assert "The n at which mse reaches 0.02" in cli(*arguments).out
    assert "1400 or more" in cli(*arguments, "m=10").err


def draw_design(rng, n):
    return rng.normal(size=n)


def fit_slope(data, draw_design):
    x = draw_design
    return {"estimate": x @ data / (x @ x), "se": (x @ x) ** -0.5}


@pytest.mark.slow
def test_every_round_sees_the_design_that_a_run_draws(tmp_path):
    def response(rng, draw_design, effect):
        return effect * draw_design + rng.normal(size=len(draw_design))

    study = {
        "models": {"line": simstudy.DataModel(response, truth=lambda effect: effect)},
        "steps": [draw_design],
        "estimators": [fit_slope],
        "n": 10,
        "seed": 5,
        "workers": 1,
    }
    se = simstudy.run(**study, grid={"effect": [0.0]}, m=2).replications().variance[0] ** 0.5
    solution = simstudy.solve(
        "power", 0.8, over="effect", between=(0.0, 3.0), tolerance=0.05, **study
    )
    assert solution.results.replications().variance.to_numpy() == pytest.approx(se**2)
    answer = solution.table.iloc[0]
    exact = (stats.norm.ppf(0.975) + stats.norm.ppf(0.8)) * se
    assert abs(answer.effect - exact) < Z * (answer.high - answer.low) / 2 / 1.96


@pytest.mark.slow
def test_a_type_one_error_is_rounded_to_where_it_meets_its_target():
    def z(x):
        return {"estimate": x.mean(axis=1), "se": x.std(axis=1, ddof=1) / x.shape[1] ** 0.5}

    sizes = 2 * stats.t.sf(stats.norm.ppf(0.975), [2, 3])
    assert sizes[0] > 0.166 > sizes[1]
    samples = simstudy.vectorized(lambda rng, size, n: rng.normal(size=(size, n)))
    study = {"models": {"x": simstudy.DataModel(samples, truth=0)}, "workers": 1}
    solution = simstudy.solve(
        "power", 0.166, over="n", between=(2, 20), estimators=[simstudy.vectorized(z)], **study
    )
    assert solution.table["n"].item() == 4
