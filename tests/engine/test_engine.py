"""Streams, identity, skipping, limits and the stopping rule."""

import numpy as np
import pandas as pd
import pytest
from support import Z, model, on_one, row, run, summary_bytes

import simstudy
from simstudy import InputError
from simstudy.engine import schedule

SMALL = {"models": ["normal_a", "mm1"], "n": [10, 60], "m": 9001, "keep": 4500}


def test_the_bytes_depend_on_neither_workers_nor_task_sizes(monkeypatch, in_workers):
    one, two = run(**SMALL), run(**SMALL, workers=2)
    monkeypatch.setattr(schedule, "_TASK_SECONDS", 0)
    monkeypatch.setattr(schedule, "CHECKPOINT_SECONDS", 0)
    three = run(**SMALL)
    assert summary_bytes(one.path) == summary_bytes(two.path) == summary_bytes(three.path)
    pd.testing.assert_frame_equal(one.replications(), two.replications(), check_exact=True)


def test_a_cell_does_not_depend_on_the_rest_of_the_study():
    names = ["splitting", "bootstrap"]
    alone = run(models="mm1", estimators=names, n=12, q=3, m=300)
    crowd = ["bootstrap_percentile", "crude", "pilot", *names]
    among = run(models=["normal_b", "mm1"], estimators=crowd, n=[30, 12], q="each", m=300)
    chosen = among.select(model="mm1", n=12, q=3, estimator=names)
    pd.testing.assert_frame_equal(alone.summary, chosen.summary, check_exact=True)


def test_a_larger_m_extends_a_smaller_and_a_seed_changes_all():
    keys = {"models": "mm1", "estimators": "bootstrap", "n": 12}
    short, long = (run(**keys, m=m).replications().estimate for m in (70, 200))
    assert list(short) == pytest.approx(list(long[:70]), rel=1e-10)
    assert not np.isin(run(**keys, m=70, seed=1).replications().estimate, long).any()


def test_a_parameter_sweep_shares_its_random_numbers():
    slow, fast = (run(models={"mm1": {"service_rate": x}}, n=10, m=5) for x in (1, 2))
    services = [simstudy.data_set(x, "mm1", 10, 3).controls[:, 1] for x in (slow, fast)]
    assert services[0] == pytest.approx(2 * services[1])


def test_the_summary_agrees_with_the_stored_replications(tmp_path):
    results = run(models="mm1", n=10, m=5321, keep="all", out=tmp_path / "r")
    stored = pd.read_parquet(tmp_path / "r" / "replications")
    assert " ".join(stored) == "model n q estimator replication estimate variance lower upper"
    own = stored[stored.estimator == "jackknife"]
    assert list(own.replication) == list(range(5321))
    squares = (own.estimate - model("mm1").truth) ** 2
    found = row(results, "jackknife", "mse")
    assert (found.value, found.mcse) == pytest.approx((squares.mean(), squares.sem()))
    holds = own.lower.le(own.estimate.mean()) & own.upper.ge(own.estimate.mean())
    assert row(results, "jackknife", "bias_eliminated_coverage").value == holds.mean()
    again = on_one("jackknife", *simstudy.data_set(tmp_path / "r", "mm1", 10, 5100))
    assert again[0] == pytest.approx(own.estimate.iloc[5100])


def test_keep_zero_still_opens(tmp_path):
    results = run(models="mm1", n=10, m=50, keep=0, out=tmp_path / "r", report=True)
    assert pd.read_parquet(tmp_path / "r" / "replications").empty
    assert row(results, "crude", "bias_eliminated_coverage").m == 0


def test_long_data_sets_get_small_blocks_and_the_same_arithmetic():
    assert model("normal_a").block_size(10**6) == 1
    results = run(models="normal_b", n=20_001, m=7)
    y, controls, means = simstudy.data_set(results, "normal_b", 20_001, 6)
    expected = np.linalg.lstsq(np.column_stack([np.ones(len(y)), controls - means]), y)[0][0]
    assert results.replications(estimator="linear").estimate[6] == pytest.approx(expected)


def test_what_cannot_be_computed_is_skipped_with_its_reason():
    results = run(
        models="mm1", estimators={"crude": {}, "batch": {"batches": 5}}, n=[4, 10], q=[1, 4, 5], m=9
    )
    reasons = results.skipped.set_index(["n", "q", "estimator"]).reason
    assert "above the model's 4" in reasons[10, 5, "crude"]
    assert "too few batches" in reasons[10, 4, "batch"]
    assert "too few rows" in reasons[4, 1, "batch"]
    assert len(results.cost) + len(reasons) == 12


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"n": 10**8}, "10,000,000"),
        ({"m": 10**13}, "1,000,000,000,000"),
        ({"n": range(10, 5000)}, "19,960 cells"),
        ({"m": 10**12, "keep": "all"}, "GB of disk"),
        ({"models": {"normal_a": {"covariance": np.eye(101)}}, "n": 10**7}, "250,000,000"),
    ],
)
def test_limits(keys, words):
    with pytest.raises(InputError, match=words):
        run(**keys)


def test_a_declared_cost_replaces_the_measured_one():
    results = run(models={"normal_a": {"cost": 10.0}}, n=[10, 60], m=2000)
    cost = results.cost.set_index(["n", "estimator"])
    assert cost.draw_cost[60, "linear"] == 600
    crude = cost.xs("crude", level="estimator")
    assert np.all(
        (crude.efficiency - 0.1).abs() < Z * crude.efficiency_mcse
    )  # 1/(σ²·cost), at any n
    plain = row(results, "linear", "relative_efficiency", n=60).value
    assert cost.relative_efficiency[60, "linear"] == pytest.approx(plain, rel=1e-3)


UNTIL = {"models": "normal_a", "n": 10, "q": [1, 5], "m": 10**6, "keep": "all"}


def test_until_stops_each_cell_at_its_own_point_whatever_the_workers(in_workers):
    keys = UNTIL | {"until": {"measure": "coverage", "mcse": 0.002}}
    one, two = run(**keys), run(**keys, workers=2)
    assert summary_bytes(one.path) == summary_bytes(two.path)
    assert (one.precision.status == "met").all()
    assert (one.precision.mcse <= 0.002).all()
    stops = one.precision.groupby("q").m.max()
    worst = one.select(measure="coverage").summary.groupby("q").value.min()
    assert np.all(stops - model("normal_a").block_size(10) < worst * (1 - worst) / 0.002**2 * 1.1)
    assert stops[1] < stops[5]
    assert len(two.replications()) == 6 * stops.sum()


def test_until_reports_the_cap_and_heavy_tails():
    until = {"measure": "mse", "relative": 0.5}
    found = run(models="pearson7_a", estimators=["linear", "known"], n=60, m=6000, until=until)
    assert list(found.precision.status) == ["met", "heavy-tailed"]
    assert list(found.precision.m) == [6000, 6000]
    capped = run(models="normal_c", n=60, m=2000, until={"measure": "bias", "mcse": 1e-6})
    assert set(capped.precision.status) == {"hit the cap"}


def test_a_run_with_no_miss_yet_does_not_stop():
    until = {"measure": "coverage", "mcse": 1e-4}
    found = run(models="normal_c", estimators="crude", n=60, level=1 - 1e-9, until=until)
    assert found.precision.mcse[0] == 0
    assert found.precision.m[0] > 2**0.5 / 1e-4
