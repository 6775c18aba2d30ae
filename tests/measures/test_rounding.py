"""Floating-point rounding never passes for a bias or a spread, at any scale of the data."""

import numpy as np
import pandas as pd
import pytest
from support import CASES, row, run

import simstudy
from simstudy.measures.definitions import MEASURES
from simstudy.tables.number_format import format_with_mcse


def test_a_constant_standard_error_gives_measures_with_an_mcse_of_zero():
    results = simstudy.summarize(CASES / "constant_se.csv", estimate="b", se="se", truth=0)
    rows = [row(results, "b", name) for name in ("avg_variance", "model_se", "halfwidth")]
    printed = [str(format_with_mcse(each.value, each.mcse)) for each in rows]
    assert printed == ["0.04 (0)", "0.2 (0)", "0.392 (0)"]


def test_an_exact_fit_has_no_bias_and_always_covers():
    # A single machine never waits, so the response is linear in the total time of repair.
    results = run(models={"machine_repair": {"machines": 1}}, n=10, m=3000)
    for name in ("linear", "jackknife", "splitting"):
        for measure, expected in {"bias": 0, "mse": 0, "halfwidth": 0, "coverage": 1}.items():
            found = row(results, name, measure)
            assert (found.value, found.mcse, found.heavy_tail) == (expected, 0, False)
        assert np.isnan(row(results, name, "relative_efficiency").value)
    assert row(results, "crude", "bias").mcse > 0
    assert results.notes.empty


def test_a_bias_that_is_only_rounding_is_zero():
    results = simstudy.summarize({"b": [0.1 + 0.2] * 30}, estimate="b", truth=0.3)
    assert row(results, "b", "bias").value == 0


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_extreme_units_scale_every_value_and_mcse(scale):
    def summarise_in_units(unit):
        model = {"covariance": np.array([[unit**2, 0.5 * unit], [0.5 * unit, 1]]), "mean": unit}
        return run(models={"normal_c": model}, estimators="linear", n=10, m=10_100).summary

    plain, scaled = summarise_in_units(1.0), summarise_in_units(scale)
    dimensions = {name: measure.dimension for name, measure in MEASURES.items()}
    powers = plain.measure.map(dimensions).fillna(0)
    columns = ["value", "mcse"]
    pd.testing.assert_frame_equal(scaled[columns].div(scale**powers, axis=0), plain[columns])


def test_what_a_double_cannot_hold_is_missing_and_not_zero():
    tiny = np.random.default_rng(0).normal(size=50) * 1e-200
    results = simstudy.summarize({"b": tiny}, estimate="b", truth=0)
    assert np.isnan(row(results, "b", "mse").mcse)  # It would be near 1e-400.
    rescaled_mcse = (tiny / 1e-200).std(ddof=1) / 50**0.5
    assert row(results, "b", "bias").mcse / 1e-200 == pytest.approx(rescaled_mcse)
