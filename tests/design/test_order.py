"""With `order=strongest`, q takes the controls in the order of forward selection."""

import json
import shutil

import numpy as np
import pytest
from support import DATA, QUICK, Z, model, row, run

import simstudy
from simstudy.sampling.order import choose_order, select_forward


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *((name, (0, 1, 2, 3, 4)) for name in ("normal_a", "normal_b", "pearson7_b")),
        *((name, (4, 3, 2, 1, 0)) for name in ("kl_quadratic_a", "kl_linear_b_skew")),
        ("mm1", (1, 0, 2, 3)),
    ],
)
def test_the_papers_models_have_their_known_strongest_order(name, expected):
    assert choose_order(name, model(name), "strongest") == expected


def test_forward_selection_equals_refitting():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(50, 7)) @ rng.normal(size=(7, 7))
    rows -= rows.mean(axis=0)
    chosen = []

    def residual_sum_of_squares_with(column):
        return np.linalg.lstsq(rows[:, [*chosen, column]], rows[:, 0])[1]

    # Column 0 is the response, and the other six are the controls.
    while remaining := [j for j in range(1, 7) if j not in chosen]:
        chosen.append(min(remaining, key=residual_sum_of_squares_with))
    joint = np.cov(rows.T)
    assert [j + 1 for j in select_forward(joint[0, 1:], joint[1:, 1:])] == chosen


def test_means_theory_and_data_follow_the_order():
    covariance = [[1, 0.1, 1.6], [0.1, 1, 0], [1.6, 0, 4]]
    keys = {"models": {"normal_a": {"covariance": covariance}, "mm1": {}}, "n": 20, "q": "each"}
    given, strongest = (run(**keys, m=4000, order=order) for order in ("given", "strongest"))
    variance = row(strongest, "known", "variance", model="normal_a", q=1)
    # The second control comes first, and leaves 1 − R² = 1 − 1.6²/4 = 0.36. The variance of `known`
    # is ((n − 2)(1 − R²) + q + 1)/(n(n − 1)).
    assert variance.exact == pytest.approx((18 * 0.36 + 2) / 380)
    assert abs(variance.value - variance.exact) < Z * variance.mcse

    original = simstudy.data_set(given, "mm1", n=20, replication=5)
    reordered = simstudy.data_set(strongest, "mm1", n=20, replication=5)
    assert np.array_equal(original.controls[:, [1, 0, 2, 3]], reordered.controls)
    assert list(original.means[[1, 0, 2, 3]]) == list(reordered.means)
    manifest = json.loads((strongest.path / "manifest.json").read_text())
    assert [unit["order"] for unit in manifest["units"]] == [[2, 1], [2, 1, 3, 4]]


def test_a_function_model_gets_a_pilot_and_its_own_numbering_in_warnings():
    def draw(rng):
        controls = rng.normal(size=2)
        return 3 * controls[1] + rng.normal(), controls

    # The first control is useless, so it is taken second. Its declared mean is wrong.
    misdeclared = simstudy.FunctionModel(draw, truth=0, means=[0.7, 0])
    with pytest.warns(UserWarning, match="control 1 "):
        results = run(models={"own": misdeclared}, n=10, q=1, m=200, order="strongest")
    assert row(results, "linear", "relative_efficiency").value > 4


def test_an_old_folder_goes_on_in_the_given_order(cli):
    shutil.copytree(DATA / "format1" / "run", "old")
    again = ["run", "--config-dir", "old", "out=old", "m=200", *QUICK]
    assert "add order=given" in cli(*again, "order=strongest").err
    assert cli(*again, "order=given").code == 0
