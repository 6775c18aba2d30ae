"""One estimator's results never depend on another's."""

import shutil
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import DATA, row, run

import simstudy

RELATIVE = ["relative_efficiency", "relative_precision"]
CORRUPTIONS = [1e16, -1e16, 1e200, 1e-200, 0.0, np.nan, np.inf]
NORMAL = simstudy.DataModel(lambda rng, n: rng.normal(size=n), truth=0)


def select_own_rows(results, estimator):
    """Return an estimator's summary, without the measures that are relative to the reference."""
    summary = results.select(estimator=estimator).summary
    return summary[~summary.measure.isin(RELATIVE)].reset_index(drop=True)


def mean_or_failure(x):
    return None if x[2] > 0.5 else {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5}


def run_normal(truth, **keys):
    model = simstudy.DataModel(lambda rng: rng.normal(size=5), truth=truth)
    return run(models={"normal": model}, m=60, **keys)


@cache
def summarise_without_a_reference(truth):
    return select_own_rows(run_normal(truth, estimators=[mean_or_failure]), "mean_or_failure")


@pytest.mark.slow
@given(
    wild=st.sampled_from(CORRUPTIONS),
    threshold=st.sampled_from([-10, 0, 1.5]),
    truth=st.sampled_from([0, None]),
)
def test_a_corrupt_reference_changes_no_other_row_of_a_run(wild, threshold, truth):
    def corrupt(x):
        return wild if x[0] > threshold and x[1] < 1 else x[1]

    together = run_normal(truth, estimators=[corrupt, mean_or_failure], reference="corrupt")
    expected = summarise_without_a_reference(truth)
    pd.testing.assert_frame_equal(
        select_own_rows(together, "mean_or_failure"), expected, check_exact=True
    )


@pytest.mark.slow
@given(wild=st.sampled_from(CORRUPTIONS[:-1]), position=st.integers(0, 39), first=st.floats(0, 1))
def test_a_corrupt_reference_changes_no_other_row_of_a_file(wild, position, first):
    estimates = np.random.default_rng(position).normal(size=80)
    estimates[position] = wild  # The first 40 are those of the reference.
    estimates[40] = first
    table = pd.DataFrame({"b": estimates, "se": 1, "id": [*range(40)] * 2})
    table["method"] = ["corrupt"] * 40 + ["sound"] * 40
    keys = {"estimate": "b", "se": "se", "truth": 0, "method": "method", "replication": "id"}
    alone = simstudy.summarize(table[40:], **keys)
    together = simstudy.summarize(table, **keys, reference="corrupt")
    pd.testing.assert_frame_equal(
        select_own_rows(together, "sound"), select_own_rows(alone, "sound")
    )


@pytest.mark.parametrize("reference", ["crude", None])
def test_an_exact_fit_of_zero_is_recognised_with_or_without_a_reference(reference):
    def draw_without_noise(rng):
        control = rng.normal()
        return 0.3 * control, [control]

    model = simstudy.FunctionModel(draw_without_noise, truth=0, means=[0])
    results = run(models={"exact": model}, estimators="linear", reference=reference, n=10, m=200)
    assert (row(results, "linear", "mse").value, row(results, "linear", "coverage").value) == (0, 1)


@pytest.mark.parametrize("name", ["diverged", "imported"])
def test_a_folder_that_holds_the_wrong_result_opens_with_the_right_one(tmp_path, name):
    """The release that wrote these folders gave an MSE of 0 when the reference diverged."""
    folder = shutil.copytree(DATA / "format2" / name, tmp_path / name)
    stored = pd.read_csv(folder / "summary.csv").set_index(["estimator", "measure"])
    assert stored.value["fragile_mean", "mse"] == 0
    results = simstudy.load(folder)
    mse = row(results, "fragile_mean", "mse")
    if name == "imported":
        estimates = results.replications(estimator="fragile_mean").estimate
        assert mse.value == pytest.approx((estimates**2).mean())
    else:
        data_sets = [simstudy.data_set(results, replication=i, using=NORMAL) for i in range(50)]
        # The estimator fails where the first value is above 1.5.
        estimates = np.array([data.mean() for data in data_sets if data[0] <= 1.5])
        assert mse.value == pytest.approx((estimates**2).mean())
