"""The statistics of `solve`, on points that are drawn directly from a known curve."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import Z

from simstudy.solving import crossing
from simstudy.solving import rounds as planning


def compute_power(n):
    """Return the power of a two-sample t test at 0.05 for an effect of 0.5."""
    df = 2 * n - 2
    return stats.nct.sf(stats.t.isf(0.025, df), df, 0.5 * np.sqrt(n / 2))


def follow(problem, precision, draw):
    """Search until the answer is precise, and return it with the number of data sets used."""
    request = planning.plan_first_round(problem.lowest, problem.highest, precision)
    rounds, used = [], 0
    while True:
        x = np.array(request.values, dtype=float)
        rounds.append([x, *draw(x, request.m), np.full(len(x), request.m)])
        used += request.m * len(x)
        columns = np.hstack(rounds)
        found = crossing.find_crossing(problem, crossing.Points(*columns, np.eye(columns.shape[1])))
        if planning.is_precise(found, precision):
            return found, used
        request = planning.plan_next_round(problem, found, precision, used)


def repeat_search(curve, count):
    """Solve for a power of 0.8 many times. Return the coverage, and what each search used."""
    rng, powers = np.random.default_rng(0), curve(np.arange(10, 501))

    def draw(n, m):
        share = rng.binomial(m, powers[n.astype(int) - 10]) / m
        return share, np.sqrt(share * (1 - share) / m)

    exact = optimize.brentq(lambda n: curve(n) - 0.8, 10, 500)
    problem = crossing.Problem(0.8, 10, 500, crossing.SQUARE_ROOT, crossing.PROBIT)
    outcomes = [follow(problem, planning.Precision(0.02, True), draw) for _ in range(count)]
    coverage = np.mean([found.low <= exact <= found.high for found, _ in outcomes])
    return coverage, [used for _, used in outcomes]


@pytest.mark.slow
def test_the_interval_for_a_t_test_covers_at_its_level_within_30000_data_sets():
    coverage, data_sets = repeat_search(compute_power, count=1000)
    assert abs(coverage - 0.95) < Z * np.sqrt(0.95 * 0.05 / 1000)
    assert max(data_sets) <= 30_000


@pytest.mark.slow
def test_the_interval_covers_when_the_power_levels_off_just_above_the_target():
    coverage, _ = repeat_search(lambda n: 0.85 * compute_power(n), count=600)
    assert abs(coverage - 0.95) < Z * np.sqrt(0.95 * 0.05 / 600)


def test_later_rounds_overturn_a_point_that_was_above_the_target_by_a_fluke():
    x = np.array([40.0, 50, 60, 63, 63, 70, 80])
    m = np.array([1000, 1000, 1000, 1000, 50_000, 1000, 1000])
    power = np.where(np.arange(7) == 3, 0.85, compute_power(x))
    points = crossing.Points(x, power, np.sqrt(power * (1 - power) / m), m, np.eye(7))
    problem = crossing.Problem(0.8, 10, 500, crossing.SQUARE_ROOT, crossing.PROBIT)
    found = crossing.find_crossing(problem, points)
    assert found.low < 63.77 < found.high


@pytest.mark.parametrize(
    "curve", [lambda x: x**3, lambda x: 16.0 * (x > 2)], ids=["smooth", "step"]
)
def test_a_curve_without_noise_is_bracketed(curve):
    problem = crossing.Problem(8, -5.0, 9.0, crossing.IDENTITY, crossing.IDENTITY)
    found, _ = follow(problem, planning.Precision(0.001, False), lambda x, m: (curve(x), 0 * x))
    assert 1.99 < found.low <= 2 <= found.high < 2.01


def test_an_error_that_all_points_share_does_not_average_out():
    x = np.linspace(0.99, 1.01, 8)
    x[[0, -1]] = 0.5, 1.5
    problem = crossing.Problem(1, 0.5, 1.5, crossing.IDENTITY, crossing.IDENTITY)
    points = crossing.Points(x, x, np.full(8, 0.01), np.full(8, 200), np.ones((8, 8)))
    found = crossing.find_crossing(problem, points)
    assert (found.low, found.high) == pytest.approx((1 - 0.0196, 1 + 0.0196), abs=1e-5)
