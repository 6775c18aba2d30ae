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
def test_the_value_without_it_is_right_however_wild_it_is(truth, wild):
    rest = np.random.default_rng(0).normal(size=99)
    results = simstudy.summarize({"b": np.insert(rest, 40, wild)}, estimate="b", truth=truth)
    expected = rest.var(ddof=1) if truth is None else np.mean(rest**2)
    assert f"{expected:.3g} without" in results.notes.message[0]
    assert results.notes["first"][0] == 40


def test_a_wild_standard_error_is_named():
    table = pd.DataFrame({"b": np.linspace(-1, 1, 50), "se": [0.5] * 49 + [400]})
    (message,) = simstudy.summarize(table, estimate="b", se="se", truth=0).notes.message
    assert all(words in message for words in ("row 50", "standard error 400", "0.25 without"))


def test_a_run_names_one_that_it_did_not_keep():
    keys = {"models": "normal_c", "n": 10, "m": 7000}
    wild = run(**keys, estimators="crude", keep="all").replications().estimate[6543]

    def diverging(y, controls, means):
        return 500 if abs(y.mean() - wild) < 1e-12 else y.mean()

    (note,) = run(**keys, estimators={"x": diverging}, keep=10).notes.itertuples()
    assert (note.first, "macroreplication 6543, with estimate 500" in note.message) == (6543, True)


def test_ordinary_small_samples_name_nothing():
    table = pd.DataFrame({"b": np.random.default_rng(0).normal(size=2400), "g": range(2400)})
    assert simstudy.summarize(table.assign(g=table.g // 8), estimate="b", by="g").notes.empty
