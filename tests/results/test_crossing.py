"""The statistics of `solve`, on points that are drawn directly from a known curve."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import Z

from simstudy.results import crossing, search


def compute_power(n):
    """Return the power of a two-sample t test at 0.05 for an effect of 0.5."""
    df = 2 * n - 2
    return stats.nct.sf(stats.t.isf(0.025, df), df, 0.5 * np.sqrt(n / 2))


def follow(problem, precision, draw):
    """Search until the answer is precise, and return it with the number of data sets used."""
    request = search.plan_first_round(problem.lowest, problem.highest, precision)
    rounds, used = [], 0
    while True:
        x = np.array(request.values, dtype=float)
        rounds.append([x, *draw(x, request.m), np.full(len(x), request.m)])
        used += request.m * len(x)
        columns = np.hstack(rounds)
        found = crossing.find_crossing(problem, crossing.Points(*columns, np.eye(columns.shape[1])))
        if search.is_precise(found, precision):
            return found, used
        request = search.plan_next_round(problem, found, precision, used)


def test_the_interval_for_a_t_test_covers_at_its_level():
    rng, searches = np.random.default_rng(0), 400
    powers = compute_power(np.arange(10, 501))

    def draw(n, m):
        share = rng.binomial(m, powers[n.astype(int) - 10]) / m
        return share, np.sqrt(share * (1 - share) / m)

    exact = optimize.brentq(lambda n: compute_power(n) - 0.8, 10, 500)
    problem = crossing.Problem(0.8, 10, 500, crossing.SQUARE_ROOT, crossing.PROBIT)
    outcomes = [follow(problem, search.Precision(0.02, True), draw) for _ in range(searches)]
    coverage = np.mean([found.low <= exact <= found.high for found, _ in outcomes])
    assert abs(coverage - 0.95) < Z * np.sqrt(0.95 * 0.05 / searches)
    assert np.quantile([used for _, used in outcomes], 0.95) < 30_000


@pytest.mark.parametrize(
    "curve", [lambda x: x**3, lambda x: 16.0 * (x > 2)], ids=["smooth", "step"]
)
def test_a_curve_without_noise_is_bracketed(curve):
    problem = crossing.Problem(8, -5.0, 9.0, crossing.IDENTITY, crossing.IDENTITY)
    found, _ = follow(problem, search.Precision(0.001, False), lambda x, m: (curve(x), 0 * x))
    assert 1.99 < found.low <= 2 <= found.high < 2.01


def test_an_error_that_all_points_share_does_not_average_out():
    x = np.linspace(0.99, 1.01, 8)
    x[[0, -1]] = 0.5, 1.5
    problem = crossing.Problem(1, 0.5, 1.5, crossing.IDENTITY, crossing.IDENTITY)
    points = crossing.Points(x, x, np.full(8, 0.01), np.full(8, 200), np.ones((8, 8)))
    found = crossing.find_crossing(problem, points)
    assert (found.low, found.high) == pytest.approx((1 - 0.0196, 1 + 0.0196), abs=1e-5)
