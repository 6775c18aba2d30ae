"""A replication that carries most of a measure is named in a warning, and is kept."""

import numpy as np
import pandas as pd
import pytest
from support import CASES, row, run

import simstudy


def test_a_diverged_fit_is_named_and_kept():
    results = simstudy.summarize(
        CASES / "one_diverged.csv", estimate="b", se="se", truth=0.5, method="method"
    )
    (message,) = results.notes.message
    assert all(words in message for words in ("line 9", "estimate 21.3", "0.0395 without"))
    assert row(results, "a", "mse").m == 60


@pytest.mark.parametrize("truth", [0, None])
@pytest.mark.parametrize("wild", [-90, 1e12])
def test_the_measure_without_the_wild_estimate_is_right_however_wild_it_is(truth, wild):
    rest = np.random.default_rng(0).normal(size=99)
    results = simstudy.summarize({"b": np.insert(rest, 40, wild)}, estimate="b", truth=truth)
    expected = rest.var(ddof=1) if truth is None else np.mean(rest**2)
    assert f"{expected:.3g} without" in results.notes.message[0]
    assert results.notes["first"][0] == 40


def test_a_wild_standard_error_is_named():
    table = pd.DataFrame({"b": np.linspace(-1, 1, 50), "se": [0.5] * 49 + [400]})
    (message,) = simstudy.summarize(table, estimate="b", se="se", truth=0).notes.message
    assert all(words in message for words in ("row 50", "standard error 400", "0.25 without"))


def test_a_run_names_a_wild_replication_that_it_did_not_keep():
    keys = {"models": "normal_c", "n": 10, "m": 7000}
    chosen_mean = run(**keys, estimators="crude", keep="all").replications().estimate[6543]

    def diverging(y, controls, means):
        return 500 if abs(y.mean() - chosen_mean) < 1e-12 else y.mean()

    (note,) = run(**keys, estimators={"x": diverging}, keep=10).notes.itertuples()
    assert note.first == 6543
    assert "macroreplication 6543, with estimate 500" in note.message


@pytest.mark.slow
def test_none_of_300_normal_samples_of_eight_gives_a_warning():
    table = {"b": np.random.default_rng(0).normal(size=2400), "sample": np.arange(2400) // 8}
    assert simstudy.summarize(table, estimate="b", by="sample").notes.empty
