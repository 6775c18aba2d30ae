import numpy as np
import pytest
from scipy.signal import lfilter
from support import CASES

import simstudy
from simstudy.estimators.diagnostics import carrying_rows, serial_dependence


def test_a_chain_is_told_to_batch_and_its_control_is_not_blamed():
    found = simstudy.estimate(CASES / "one_chain.csv", {"score": 0}, response="y")
    (warning,) = found.warnings
    assert "serially correlated" in warning
    assert "--batches" in warning
    assert found.recommended == "batch"
    shifted = simstudy.estimate(CASES / "one_chain.csv", {"score": -0.15}, response="y")
    assert shifted.warnings == found.warnings


def test_a_rare_event_is_named():
    found = simstudy.estimate(CASES / "rare_event.csv", {"geom": 0.0750408}, response="arith")
    assert ["6 of 500 rows carry" in warning for warning in found.warnings] == [True]


def test_a_weak_dependence_that_lasts_is_seen():
    rng = np.random.default_rng(0)
    drift = lfilter([0.02], [1, -0.995], rng.normal(size=20_000))
    assert serial_dependence((drift + rng.normal(size=20_000))[None]).lag_one < 0.1


@pytest.mark.parametrize("n", [15, 40, 300])
@pytest.mark.parametrize("kind", ["normal", "exponential", "lognormal", "poisson"])
def test_ordinary_rows_are_warned_of_once_in_100_at_most(kind, n):
    samples = getattr(np.random.default_rng(0), kind)(size=(1000, 3, n))
    warned = [serial_dependence(x) is not None or carrying_rows(x[0]) is not None for x in samples]
    assert np.mean(warned) <= 0.01


def test_two_rare_events_in_a_row_are_no_dependence():
    y = np.zeros(500)
    y[[3, 4, 90, 200, 333, 480]] = 1
    assert serial_dependence(y[None]) is None
