"""The calibration plot draws the share of p-values or scores below each level, and a band."""

import numpy as np
import pytest
from scipy import special
from support import Z, row, run

import simstudy
from simstudy.plots.calibration_plot import compute_band
from simstudy.report.contents import Contents
from simstudy.report.figures import plan_figures

MODEL = simstudy.DataModel(lambda rng, mu: rng.normal(mu), truth=lambda mu: mu)


def exact(z):
    return {"estimate": z, "p_value": 2 * special.ndtr(-abs(z))}


def liberal(z):
    return exact(1.5 * z)


def simulate(*estimators, mu=(0, 1), **keys):
    scores = {"rank": lambda data, truth: special.ndtr(truth - data), "raw": lambda data: data}
    study = {"models": {"x": MODEL}, "grid": {"mu": mu}, "scores": scores, "m": 400}
    return run(**study | keys, estimators=list(estimators))


@pytest.fixture(scope="module")
def results():
    return simulate(exact, liberal)


def read_band(ax):
    """Return the levels, and the lower and upper edges of the band at each."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    levels = np.unique(x)
    return levels, *np.transpose([(y[x == at].min(), y[x == at].max()) for at in levels])


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_only_the_null_cell_is_drawn_and_its_curves_pass_through_the_type_one_errors(results):
    (ax,) = results.plot("calibration").axes
    assert (ax.get_xscale(), ax.get_xlim()) == ("log", (0.001, 1))
    for line, name in zip(ax.lines[1:], ["exact", "liberal"], strict=True):
        assert dict(line.get_xydata())[0.05] == row(results, name, "power", mu=0).value
    _, _, high = read_band(ax)
    assert (ax.lines[2].get_ydata() > high).any()


def test_uniform_p_values_stay_within_the_drawn_band_in_95_percent_of_studies(results):
    levels, low, high = read_band(results.plot("calibration").axes[0])
    studies = np.sort(np.random.default_rng(1).random((4000, 400)))
    shares = np.array([np.searchsorted(p_values, levels) for p_values in studies]) / 400
    inside = ((low <= shares) & (shares <= high)).all(axis=1)
    assert abs(inside.mean() - 0.95) < Z * np.sqrt(0.95 * 0.05 * (1 / 4000 + 1 / 10_000))


def test_a_score_is_drawn_in_every_cell(results):
    figure = results.plot("calibration", measure="rank")
    assert [ax.get_title(loc="left") for ax in figure.axes] == ["mu = 0", "mu = 1"]
    ranks = results.replications(mu=1, estimator="exact")["rank"]
    x, y = figure.axes[1].lines[1].get_data()
    assert list(y) == [(ranks < level).mean() for level in x]


@pytest.mark.slow
def test_a_test_with_fewer_p_values_gets_a_band_of_its_own():
    def seldom(z, rng):
        return exact(z) if rng.random() < 0.2 else np.nan

    results = simulate(exact, seldom)
    with pytest.warns(match="failed are left out"):
        axes = results.plot("calibration").axes
    for ax, name in zip(axes, ["exact", "seldom"], strict=True):
        levels, _, high = read_band(ax)
        m = row(results, name, "power", mu=0).m
        assert list(high) == list(compute_band(m, tuple(levels))[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mu": 1}, "needs p-values in a cell where θ is the null value"),
        ({"measure": "bias"}, "one score that lies between 0 and 1"),
        ({"measure": "raw"}, "raw runs from -"),
    ],
)
def test_what_cannot_be_drawn_is_refused(results, options, message):
    with pytest.raises(simstudy.InputError, match=message):
        results.plot("calibration", **options)


@pytest.mark.slow
def test_a_report_has_the_plot_only_with_kept_p_values_of_a_true_null(results):
    def has_plot(results):
        return "calibration" in [figure.name for figure in plan_figures(Contents(results))]

    assert has_plot(results)
    assert not has_plot(results.select(mu=1))
    assert not has_plot(simulate(exact, keep=0))
    assert not has_plot(simulate({"interval": lambda z: {"estimate": z, "se": 1}}))
