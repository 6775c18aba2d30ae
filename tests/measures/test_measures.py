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


def replications(rng, m, offset=0.0):
    """Skew estimates of θ = 1 + offset, and a correlated reference."""
    noise = rng.gamma(4, size=m) / 4 - 1
    b, v = offset + 1.1 + noise, rng.gamma(5, size=m) / 25
    half = 1.96 * v**0.5
    return np.array([b, v, b - half, b + half]), offset + 1 + noise + rng.normal(size=m) / 2


def record_of(values, reference, target):
    return record_outputs(Outputs(*values, reference=reference), target)


def measured(values, reference, truth=1.0):
    return evaluate(record_of(values, reference, Target(truth)), truth is not None)


def test_values_equal_their_definitions():
    values, ref = replications(np.random.default_rng(0), 500)
    b, v, lower, upper = values
    mse = np.mean((b - 1) ** 2)
    expected = {
        "mean": b.mean(),
        "bias": b.mean() - 1,
        "relative_bias": b.mean() - 1,
        "variance": b.var(ddof=1),
        "empirical_se": b.std(ddof=1),
        "mse": mse,
        "rmse": mse**0.5,
        "avg_variance": v.mean(),
        "model_se": v.mean() ** 0.5,
        "se_error": v.mean() ** 0.5 / b.std(ddof=1) - 1,
        "halfwidth": np.mean(upper - lower) / 2,
        "coverage": np.mean((lower <= 1) & (upper >= 1)),
        "miss_low": np.mean(upper < 1),
        "miss_high": np.mean(lower > 1),
        "power": np.mean((lower > 0) | (upper < 0)),
        "relative_efficiency": np.mean((ref - 1) ** 2) / mse,
        "relative_precision": ref.var() / b.var(),
    }
    assert {k: x.value for k, x in measured(values, ref).items()} == pytest.approx(expected)


def test_each_mcse_matches_the_spread_over_independent_runs():
    rng, runs = np.random.default_rng(1), 300
    found = [measured(*replications(rng, 4000)) for _ in range(runs)]
    for name in MEASURES:
        spread = np.std([x[name].value for x in found], ddof=1)
        claimed = np.sqrt(np.mean([x[name].mcse ** 2 for x in found]))
        assert abs(claimed / spread - 1) < Z / np.sqrt(2 * runs), name


def test_the_mcse_of_relative_efficiency_matches_the_bootstrap():
    values, ref = replications(np.random.default_rng(2), 5000)
    losses = np.column_stack([ref - 1, values[0] - 1]) ** 2
    resampled = simstudy.mcse(losses, lambda x: x[:, 0].mean() / x[:, 1].mean(), resamples=1500)
    ours = measured(values, ref)["relative_efficiency"].mcse
    assert abs(ours / resampled - 1) < Z / np.sqrt(2 * 1500)


@pytest.mark.parametrize("known", [True, False])
@given(seed=st.integers(0, 10**6))
def test_an_offset_changes_no_variance_or_mcse(known, seed):
    plain = measured(*replications(np.random.default_rng(seed), 300), 1.0 if known else None)
    values, ref = replications(np.random.default_rng(seed), 300, 1e6)
    moved = measured(values, ref, 1e6 + 1 if known else None)
    for name in ("variance", "empirical_se", "se_error", "relative_precision", "mse", "bias"):
        assert moved[name][:2] == pytest.approx(
            plain[name][:2], rel=1e-6, abs=1e-9, nan_ok=not known
        )


@given(seed=st.integers(0, 10**6), cuts=st.sets(st.integers(1, 199), max_size=8))
def test_merging_blocks_equals_one_pass(seed, cuts):
    rng = np.random.default_rng(seed)
    values, ref = replications(rng, 200, 1e3)
    values[:, rng.random(200) < 0.3] = np.nan
    values[1:, rng.random(200) < 0.2] = np.nan
    ref[rng.random(200) < 0.2] = np.nan
    parts = [
        record_of(values[:, i], ref[i], Target(1001.0))
        for i in np.split(np.arange(200), sorted(cuts))
    ]
    node = Node(0, 1, reduce(merge_moments, (x.moments() for x in parts)))
    merged = evaluate(
        Record(200, (node,), reduce(tails.Extremes.merge, (x.extremes for x in parts))), True
    )
    for name, value in measured(values, ref, 1001.0).items():
        assert merged[name] == pytest.approx(value, rel=1e-9)


@given(cuts=st.sets(st.integers(1, 22), max_size=6))
def test_how_blocks_are_grouped_changes_no_bit(cuts):
    rng = np.random.default_rng(3)
    blocks = [
        Node(i, 1, record_of(*replications(rng, 5), Target(1.0)).moments()) for i in range(23)
    ]
    tasks = [
        reduce(append_node, (blocks[i] for i in x), ())
        for x in np.split(np.arange(23), sorted(cuts))
    ]
    grouped = reduce(Record.merge, (Record(1, nodes) for nodes in tasks)).moments()
    assert (
        grouped.products.tobytes()
        == Record(1, reduce(append_node, blocks, ())).moments().products.tobytes()
    )


@pytest.mark.parametrize("shape", [0.3, 1.5])
def test_hill_recovers_a_pareto_shape(shape):
    sample = np.random.default_rng(4).random(100_000) ** -shape
    assert abs(tails.estimate_shape(sample, 100_000) / shape - 1) < Z / np.sqrt(300)


def test_a_heavy_tail_flags_only_what_depends_on_it():
    rng = np.random.default_rng(5)
    values, ref = replications(rng, 50_000)
    values[0] = rng.standard_t(2, 50_000)
    flagged = {name for name, x in measured(values, ref).items() if x.heavy_tail}
    ratios = {"se_error", "relative_efficiency", "relative_precision"}
    assert flagged == {"variance", "empirical_se", "mse", "rmse", *ratios}


def test_mcse_of_any_statistic():
    x = np.random.default_rng(6).normal(size=2000)
    assert simstudy.mcse(x, method="clt") == pytest.approx(stats.sem(x))
    assert simstudy.mcse(x, method="jackknife") == pytest.approx(stats.sem(x))
    assert abs(simstudy.mcse(x) / stats.sem(x) - 1) < Z / np.sqrt(2 * 1000)
    with pytest.raises(simstudy.InputError, match="only the mean"):
        simstudy.mcse(x, np.median, method="clt")
    with pytest.warns(UserWarning, match="quantile"):
        simstudy.mcse(x[:100], np.median, method="jackknife")
    with pytest.raises(simstudy.InputError, match="NaN"):
        simstudy.mcse([1, np.nan, 2])


def test_bgp_of_a_percentile_matches_theory():
    rng = np.random.default_rng(7)
    fits = [
        simstudy.bgp(rng.normal(size=4000), lambda x: np.percentile(x, 90), repeats=1, resamples=40)
        for _ in range(12)
    ]
    slopes = [fit.slope for fit in fits]
    theory = np.sqrt(0.9 * 0.1) / stats.norm.pdf(stats.norm.ppf(0.9))
    assert abs(np.mean(slopes) - theory) < Z * stats.sem(slopes)
    assert fits[0].at(fits[0].needed(0.001)) == pytest.approx(0.001, rel=1e-5)
