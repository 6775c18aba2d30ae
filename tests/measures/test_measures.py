"""Each measure and its MCSE agree with a definition, with theory, or with repeated runs.

A standard deviation that is estimated from k values has a relative error of 1/√(2k). That sets the
tolerance wherever an MCSE is compared with a spread.
"""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import Z

import simstudy
from simstudy.common.outputs import Outputs
from simstudy.measures import tails
from simstudy.measures.definitions import MEASURES
from simstudy.measures.evaluation import evaluate
from simstudy.measures.features import Target
from simstudy.measures.moments import merge_moments
from simstudy.measures.record import Node, Record, append_node, record_outputs


def draw_replications(rng, m, offset=0.0):
    """Return the rows (estimate, variance, lower, upper), and a correlated reference's estimates.

    The estimates are skewed, and are biased for θ = 1 + offset.
    """
    noise = rng.gamma(4, size=m) / 4 - 1
    estimate, variance = offset + 1.1 + noise, rng.gamma(5, size=m) / 25
    halfwidth = 1.96 * variance**0.5
    outputs = np.array([estimate, variance, estimate - halfwidth, estimate + halfwidth])
    return outputs, offset + 1 + noise + rng.normal(size=m) / 2


def make_record(outputs, reference, truth=1.0):
    return record_outputs(Outputs(*outputs, reference=reference), Target(truth))


def compute_measures(outputs, reference, truth=1.0):
    return evaluate(make_record(outputs, reference, truth), truth_known=truth is not None)


def test_values_equal_their_definitions():
    outputs, reference = draw_replications(np.random.default_rng(0), 500)
    estimate, variance, lower, upper = outputs
    mse = np.mean((estimate - 1) ** 2)
    expected = {
        "mean": estimate.mean(),
        "bias": estimate.mean() - 1,
        "relative_bias": estimate.mean() - 1,
        "variance": estimate.var(ddof=1),
        "empirical_se": estimate.std(ddof=1),
        "mse": mse,
        "rmse": mse**0.5,
        "avg_variance": variance.mean(),
        "model_se": variance.mean() ** 0.5,
        "se_error": variance.mean() ** 0.5 / estimate.std(ddof=1) - 1,
        "halfwidth": np.mean(upper - lower) / 2,
        "coverage": np.mean((lower <= 1) & (upper >= 1)),
        "miss_low": np.mean(upper < 1),
        "miss_high": np.mean(lower > 1),
        "power": np.mean((lower > 0) | (upper < 0)),
        "relative_efficiency": np.mean((reference - 1) ** 2) / mse,
        "relative_precision": reference.var() / estimate.var(),
    }
    computed = compute_measures(outputs, reference)
    assert {name: each.value for name, each in computed.items()} == pytest.approx(expected)


@pytest.mark.slow
def test_each_mcse_matches_the_spread_over_independent_runs():
    rng = np.random.default_rng(1)
    runs = [compute_measures(*draw_replications(rng, 4000)) for _ in range(300)]
    for name in MEASURES:
        spread = np.std([run[name].value for run in runs], ddof=1)
        claimed = np.sqrt(np.mean([run[name].mcse ** 2 for run in runs]))
        assert abs(claimed / spread - 1) < Z / np.sqrt(2 * len(runs)), name


def test_the_mcse_of_relative_efficiency_matches_the_bootstrap():
    def divide_means(rows):
        return rows[:, 0].mean() / rows[:, 1].mean()

    outputs, reference = draw_replications(np.random.default_rng(2), 5000)
    squared_errors = np.column_stack([reference - 1, outputs[0] - 1]) ** 2
    by_bootstrap = simstudy.mcse(squared_errors, divide_means, resamples=1500)
    by_delta_method = compute_measures(outputs, reference)["relative_efficiency"].mcse
    assert abs(by_delta_method / by_bootstrap - 1) < Z / np.sqrt(2 * 1500)


@pytest.mark.parametrize("truth_known", [True, False])
@given(seed=st.integers(0, 10**6))
def test_an_offset_changes_no_variance_or_mcse(truth_known, seed):
    def compute_at(offset):
        outputs, reference = draw_replications(np.random.default_rng(seed), 300, offset)
        return compute_measures(outputs, reference, offset + 1 if truth_known else None)

    plain, moved = compute_at(0.0), compute_at(1e6)
    for name in ("variance", "empirical_se", "se_error", "relative_precision", "mse", "bias"):
        expected = plain[name].value, plain[name].mcse
        assert (moved[name].value, moved[name].mcse) == pytest.approx(
            expected, rel=1e-6, abs=1e-9, nan_ok=not truth_known
        )


@given(seed=st.integers(0, 10**6), cuts=st.sets(st.integers(1, 199), max_size=8))
def test_merging_blocks_equals_one_pass(seed, cuts):
    rng, truth = np.random.default_rng(seed), 1001.0
    outputs, reference = draw_replications(rng, 200, offset=1e3)
    # Some replications fail, some have only an estimate, and some lack the reference.
    outputs[:, rng.random(200) < 0.3] = np.nan
    outputs[1:, rng.random(200) < 0.2] = np.nan
    reference[rng.random(200) < 0.2] = np.nan

    blocks = np.split(np.arange(200), sorted(cuts))
    records = [make_record(outputs[:, block], reference[block], truth) for block in blocks]
    moments = reduce(merge_moments, (record.moments() for record in records))
    extremes = reduce(tails.Extremes.merge, (record.extremes for record in records))
    merged = evaluate(Record(200, (Node(0, 1, moments),), extremes), truth_known=True)
    for name, in_one_pass in compute_measures(outputs, reference, truth).items():
        assert merged[name] == pytest.approx(in_one_pass, rel=1e-9)


@given(cuts=st.sets(st.integers(1, 22), max_size=6))
def test_how_blocks_are_grouped_into_tasks_changes_no_bit(cuts):
    rng = np.random.default_rng(3)
    blocks = [Node(i, 1, make_record(*draw_replications(rng, 5)).moments()) for i in range(23)]

    def record_task(block_numbers):
        return Record(1, reduce(append_node, (blocks[i] for i in block_numbers), ()))

    tasks = np.split(np.arange(23), sorted(cuts))
    in_many_tasks = reduce(Record.merge, map(record_task, tasks)).moments()
    in_one_task = record_task(range(23)).moments()
    assert in_many_tasks.products.tobytes() == in_one_task.products.tobytes()


@pytest.mark.parametrize("shape", [0.3, 1.5])
def test_hills_estimator_recovers_a_pareto_shape(shape):
    sample = np.random.default_rng(4).random(100_000) ** -shape
    # On the k largest values, Hill's estimator has a relative error of 1/√k.
    assert abs(tails._hill_shape(tails._take_tail(sample, 100_000)) / shape - 1) < Z / np.sqrt(300)


def test_a_heavy_tail_flags_only_what_depends_on_it():
    rng = np.random.default_rng(5)
    outputs, reference = draw_replications(rng, 50_000)
    outputs[0] = rng.standard_t(2, 50_000)  # These estimates have a mean, but no variance.
    computed = compute_measures(outputs, reference)
    flagged = {name for name, value in computed.items() if value.heavy_tail}
    ratios = {"se_error", "relative_efficiency", "relative_precision"}
    assert flagged == {"variance", "empirical_se", "mse", "rmse", *ratios}


NORMAL_SAMPLE = np.random.default_rng(6).normal(size=2000)


def test_every_method_gives_the_standard_error_of_a_mean():
    expected = stats.sem(NORMAL_SAMPLE)
    assert simstudy.mcse(NORMAL_SAMPLE, method="clt") == pytest.approx(expected)
    assert simstudy.mcse(NORMAL_SAMPLE, method="jackknife") == pytest.approx(expected)
    assert abs(simstudy.mcse(NORMAL_SAMPLE) / expected - 1) < Z / np.sqrt(2 * 1000)


def test_a_method_that_does_not_suit_a_median_says_so():
    with pytest.raises(simstudy.InputError, match="only to the mean"):
        simstudy.mcse(NORMAL_SAMPLE, np.median, method="clt")
    with pytest.warns(UserWarning, match="quantile"):
        simstudy.mcse(NORMAL_SAMPLE[:100], np.median, method="jackknife")


def test_mcse_refuses_failed_replications():
    with pytest.raises(simstudy.InputError, match="NaN"):
        simstudy.mcse([1, np.nan, 2])


def test_bgp_of_a_percentile_matches_theory():
    def upper_decile(values):
        return np.percentile(values, 90)

    rng = np.random.default_rng(7)
    predictions = [
        simstudy.bgp(rng.normal(size=4000), upper_decile, repeats=1, resamples=40)
        for _ in range(12)
    ]
    slopes = [prediction.slope for prediction in predictions]
    # The p-quantile of m values has the standard error √(p(1 − p)/m) over the density there.
    exact_slope = np.sqrt(0.9 * 0.1) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert abs(np.mean(slopes) - exact_slope) < Z * stats.sem(slopes)
    first = predictions[0]
    assert first.at(first.needed(0.001)) == pytest.approx(0.001, rel=1e-5)
