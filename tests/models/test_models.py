"""Models against their declared moments, and against plain one-at-a-time simulations."""

import heapq

import numpy as np
import pytest
from scipy import stats
from support import Z, assert_mean, model

from simstudy import InputError, catalog

EDGES = [
    ("plackett_uniform", {"odds_ratio": 1}),
    ("plackett_exponential", {"odds_ratio": 0.05}),
    ("mm1", {"arrival_rate": 3, "service_rate": 2}),
    ("mm1", {"customer": 2}),
    ("mm1", {"customer": 1000}),
    ("machine_repair", {"machines": 1}),
    ("machine_repair", {"failures": 1}),
    ("machine_repair", {"machines": 12, "failures": 4, "repair_rate": 0.3}),
    ("inventory", {"reorder_point": 5, "order_up_to": 5, "periods": 1}),
    ("inventory", {"reorder_point": -3, "order_up_to": 9, "demand": 2.5}),
    ("activity_network", {"rates": [1, 0.2, 3, 0.5, 2]}),
    (
        "kl_bivariate_1",
        {"covariance": [[2, 1], [1, 3]], "psi": [1, -1], "quadratic": [[1, 2], [0, 0]]},
    ),
    ("pearson7_a", {"shape": 9, "mean": 4}),
]


@pytest.mark.parametrize(("name", "parameters"), [(x, {}) for x in catalog.names("models")] + EDGES)
def test_declared_moments(name, parameters):
    m = model(name, **parameters)
    size = 100 if parameters.get("customer") == 1000 else 1000
    y, c = m.draw(np.random.default_rng(1), 100, size)
    assert (y.shape, c.shape) == ((100, size), (m.q, 100, size))
    y, c = y.ravel(), c.reshape(m.q, -1)
    if m.estimand == "mean":
        assert_mean(y, m.truth)
    if m.means is not None:
        assert_mean(c, m.means)
    if m.means is not None and m.theory_facts.get("moments_below", np.inf) > 4:
        centred = c - m.means[:, None]
        assert_mean(centred[:, None] * centred[None], m.covariance)
    if m.variance is not None and m.theory_facts.get("moments_below", np.inf) > 4:
        assert_mean((y - m.truth) ** 2, m.variance)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("mm1", 2.195003437014),
        ("machine_repair", 1.783490605000),
        ("inventory", 114.1762804484),
        ("activity_network", 83 / 24),
        ("kl_quadratic_b", 0),
    ],
)
def test_truth(name, truth):
    assert model(name).truth == pytest.approx(truth, rel=0, abs=1e-10)


@pytest.mark.parametrize("name", ["pearson7_a", "pearson7_c"])
def test_pearson_is_a_scaled_t_on_four_degrees_of_freedom(name):
    y, _ = model(name).draw(np.random.default_rng(2), 100, 1000)
    cuts = stats.t.ppf([0.01, 0.2, 0.6, 0.99], 4) * 0.5**0.5
    assert_mean(y.ravel() < cuts[:, None], [0.01, 0.2, 0.6, 0.99])


def test_plackett_has_its_odds_ratio_everywhere():
    v, (u,) = model("plackett_uniform").draw(np.random.default_rng(3), 100, 1000)
    for a, b in [(0.5, 0.5), (0.2, 0.4), (0.9, 0.7)]:
        s = 1 + 29 * (a + b)
        assert_mean(((u < a) & (v < b)).ravel(), (s - (s * s - 4 * 30 * 29 * a * b) ** 0.5) / 58)


def test_lognormal_pair_and_logistic():
    f, (g,) = model("lognormal_negative").draw(np.random.default_rng(4), 100, 1000)
    assert_mean(np.array([f, (f - 2) * (g - 1)]).reshape(2, -1), [2, -0.6 * 1 * 0.5])
    y, (x,) = model("logistic").draw(np.random.default_rng(4), 100, 1000)
    assert (x.sum(axis=0) == 30).all()
    assert_mean(y[x == 1], 1 / (1 + np.e / 2))


def queue(rng):
    gaps, services = rng.exponential(1 / 0.9, 10), rng.exponential(1, 9)
    arrivals, free = gaps.cumsum(), 0
    for arrival, service in zip(arrivals, services, strict=False):
        free = max(free, arrival) + service
    return max(0, free - arrivals[-1]), gaps.sum(), services.sum(), gaps[-1], services[-1]


def repair(rng):
    first, later, repairs = rng.exponential(5, 5), rng.exponential(5, 9), rng.exponential(1, 10)
    due, free, down = sorted(first), 0, []
    for i in range(10):
        failed = heapq.heappop(due)
        free = max(free, failed) + repairs[i]
        down.append(free - failed)
        if i < 9:
            heapq.heappush(due, free + later[i])
    return np.mean(down), repairs.sum(), first.sum(), later.sum()


def stock(rng):
    level, cost, demands = 40, 0, rng.poisson(25, 30).tolist()
    for demand in demands:
        if level < 20:
            cost, level = cost + 32 + 3 * (40 - level), 40
        level -= demand
        cost += level if level > 0 else -5 * level
    return cost / 30, sum(demands), demands[-1]


def network(rng):
    a, b, c, d, e = rng.exponential(size=5)
    return max(a + d, max(a + c, b) + e), a + c + e, a + d, b + e


def skew_quadratic(rng):
    c = rng.normal(size=5)
    return -5 + c @ [1, 2, 3, 4, 5] + c @ c + c.sum() * (rng.exponential() - 1), *c


@pytest.mark.parametrize(
    ("name", "plain"),
    [
        ("mm1", queue),
        ("machine_repair", repair),
        ("inventory", stock),
        ("activity_network", network),
        ("kl_quadratic_a_skew", skew_quadratic),
    ],
)
def test_against_a_plain_simulation(name, plain):
    m, rng = model(name), np.random.default_rng(5)
    y, c = m.draw(rng, 100, 500)
    samples = (
        np.vstack([y.ravel(), c.reshape(m.q, -1)]),
        np.array([plain(rng) for _ in range(8000)]).T,
    )
    centred = [x - np.array([m.truth, *m.means])[:, None] for x in samples]
    ours, theirs = (np.vstack([x, x * x[0], x[0] ** 3]) for x in centred)
    error = np.hypot(stats.sem(ours, axis=1), stats.sem(theirs, axis=1))
    assert np.all(np.abs(ours.mean(axis=1) - theirs.mean(axis=1)) < Z * error)


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("normal_c", {"covariance": [[1, 0.2], [0.3, 1]]}, "not symmetric"),
        ("normal_c", {"covariance": [[1, 1], [1, 1]]}, "not positive definite"),
        ("normal_c", {"covariance": [[1, 0], [0]]}, "square matrix"),
        ("pearson7_c", {"shape": 2}, "no covariance"),
        ("mm1", {"customer": 1}, "customer"),
        ("mm1", {"service_rate": 0}, "service_rate"),
        ("inventory", {"order_up_to": 10}, "order_up_to"),
        ("kl_linear_a", {"psi": [1, 2]}, "psi"),
        ("lognormal_negative", {"correlation": -0.95}, "between -0.800 and 1.000"),
    ],
)
def test_refusals(name, parameters, words):
    with pytest.raises(InputError, match=words):
        model(name, **parameters)
