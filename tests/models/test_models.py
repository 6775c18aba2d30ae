"""The models agree with their declared moments, and with plain one-at-a-time simulations."""

import heapq

import numpy as np
import pytest
from scipy import stats
from support import Z, assert_mean, model

from simstudy import InputError
from simstudy.common import catalog

EDGE_CASES = [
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


def assert_mean_products(rows, expected):
    """Apply the test of `assert_mean` to the products of all pairs of rows, in little memory."""
    count = rows.shape[1]
    means = rows @ rows.T / count
    variances = rows**2 @ rows.T**2 / count - means**2
    errors = np.sqrt(variances.clip(0) / count)
    assert np.all(np.abs(means - expected) <= Z * errors + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "parameters"), [(name, {}) for name in catalog.list_names("models")] + EDGE_CASES
)
def test_the_draws_have_the_declared_moments(name, parameters):
    built = model(name, **parameters)
    size = 100 if parameters.get("customer") == 1000 else 1000
    y, controls = built.draw(np.random.default_rng(1), 100, size)
    assert (y.shape, controls.shape) == ((100, size), (built.q, 100, size))
    y, controls = y.ravel(), controls.reshape(built.q, -1)
    if built.estimand == "mean":
        assert_mean(y, built.truth)
    if built.means is not None:
        assert_mean(controls, built.means)
    # A sample variance has a standard error only if there is a fourth moment.
    has_fourth_moment = built.theory_facts.get("moments_below", np.inf) > 4
    if built.means is not None and has_fourth_moment:
        assert_mean_products(controls - built.means[:, None], built.covariance)
    if built.variance is not None and has_fourth_moment:
        assert_mean((y - built.truth) ** 2, built.variance)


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
def test_the_truth_has_its_known_value(name, truth):
    assert model(name).truth == pytest.approx(truth, rel=0, abs=1e-10)


@pytest.mark.parametrize("name", ["pearson7_a", "pearson7_c"])
def test_pearson_is_a_scaled_t_on_four_degrees_of_freedom(name):
    y, _ = model(name).draw(np.random.default_rng(2), 100, 1000)
    probabilities = [0.01, 0.2, 0.6, 0.99]
    quantiles = stats.t.ppf(probabilities, 4) * 0.5**0.5  # This scales the variance from 2 to 1.
    assert_mean(y.ravel() < quantiles[:, None], probabilities)


def test_plackett_has_its_odds_ratio_everywhere():
    v, (u,) = model("plackett_uniform").draw(np.random.default_rng(3), 100, 1000)
    odds_ratio = 30
    for a, b in [(0.5, 0.5), (0.2, 0.4), (0.9, 0.7)]:
        # This is Plackett's copula, the chance that u < a and v < b.
        s = 1 + (odds_ratio - 1) * (a + b)
        root = (s * s - 4 * odds_ratio * (odds_ratio - 1) * a * b) ** 0.5
        assert_mean(((u < a) & (v < b)).ravel(), (s - root) / (2 * (odds_ratio - 1)))


def test_the_lognormal_model_has_its_mean_and_covariance():
    numerator, (denominator,) = model("lognormal_negative").draw(
        np.random.default_rng(4), 100, 1000
    )
    assert_mean(numerator.ravel(), 2)
    # The correlation is −0.6, and the standard deviations are 1 and 0.5.
    assert_mean(((numerator - 2) * (denominator - 1)).ravel(), -0.6 * 1 * 0.5)


def test_the_logistic_model_has_a_fixed_number_exposed_and_their_risk():
    y, (exposed,) = model("logistic").draw(np.random.default_rng(4), 100, 1000)
    assert (exposed.sum(axis=0) == 30).all()
    assert_mean(y[exposed == 1], 1 / (1 + np.e / 2))  # Their log odds are −1 + log 2.


# Each of these simulates one row plainly, and returns its response and then its controls.
def simulate_queue(rng):
    gaps, services = rng.exponential(1 / 0.9, 10), rng.exponential(1, 9)
    arrivals, free_at = gaps.cumsum(), 0
    for arrival, service in zip(arrivals, services, strict=False):
        free_at = max(free_at, arrival) + service
    return max(0, free_at - arrivals[-1]), gaps.sum(), services.sum(), gaps[-1], services[-1]


def simulate_repair(rng):
    first, later, repairs = rng.exponential(5, 5), rng.exponential(5, 9), rng.exponential(1, 10)
    failure_times, free_at, down = sorted(first), 0, []
    for i in range(10):
        failed = heapq.heappop(failure_times)
        free_at = max(free_at, failed) + repairs[i]
        down.append(free_at - failed)
        if i < 9:
            heapq.heappush(failure_times, free_at + later[i])
    return np.mean(down), repairs.sum(), first.sum(), later.sum()


def simulate_inventory(rng):
    level, cost, demands = 40, 0, rng.poisson(25, 30).tolist()
    for demand in demands:
        if level < 20:
            cost, level = cost + 32 + 3 * (40 - level), 40
        level -= demand
        cost += level if level > 0 else -5 * level
    return cost / 30, sum(demands), demands[-1]


def simulate_network(rng):
    x1, x2, x3, x4, x5 = rng.exponential(size=5)
    return max(x1 + x4, max(x1 + x3, x2) + x5), x1 + x3 + x5, x1 + x4, x2 + x5


def simulate_skew_quadratic(rng):
    controls = rng.normal(size=5)
    noise = controls.sum() * (rng.exponential() - 1)
    return -5 + controls @ [1, 2, 3, 4, 5] + controls @ controls + noise, *controls


@pytest.mark.parametrize(
    ("name", "simulate"),
    [
        ("mm1", simulate_queue),
        ("machine_repair", simulate_repair),
        ("inventory", simulate_inventory),
        ("activity_network", simulate_network),
        ("kl_quadratic_a_skew", simulate_skew_quadratic),
    ],
)
def test_the_draws_agree_with_a_plain_simulation(name, simulate):
    built, rng = model(name), np.random.default_rng(5)
    y, controls = built.draw(rng, 100, 500)

    def list_moments(rows):
        """Return what averages to the means, the covariances with the response, and its skew."""
        centred = rows - np.array([built.truth, *built.means])[:, None]
        return np.vstack([centred, centred * centred[0], centred[0] ** 3])

    vectorised = list_moments(np.vstack([y.ravel(), controls.reshape(built.q, -1)]))
    plain = list_moments(np.array([simulate(rng) for _ in range(8000)]).T)
    error = np.hypot(stats.sem(vectorised, axis=1), stats.sem(plain, axis=1))
    assert np.all(np.abs(vectorised.mean(axis=1) - plain.mean(axis=1)) < Z * error)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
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
def test_invalid_parameters_are_refused(name, parameters, message):
    with pytest.raises(InputError, match=message):
        model(name, **parameters)
