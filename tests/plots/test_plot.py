import numpy as np
import pytest
from matplotlib.text import Text
from support import row, run, write

from simstudy import DataModel, InputError


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    keys = {"models": "mm1", "estimators": ["crude", "linear"], "n": [10, 30], "m": 400}
    return run(**keys, grid={"arrival_rate": [0.5, 0.9]}, out=tmp_path_factory.mktemp("r"))


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_trend_draws_the_summarys_values_and_places_what_is_left(results):
    figure = results.plot("trend", measure="coverage", x="arrival_rate")
    drawn = {tuple(line.get_ydata()) for axes in figure.axes for line in axes.lines}
    for name in ("crude", "linear"):
        for n in (10, 30):
            own = (row(results, name, "coverage", n=n, arrival_rate=rate) for rate in (0.5, 0.9))
            assert tuple(found.value for found in own) in drawn


def test_a_subset_says_so_and_intervals_count_all_that_were_kept(results):
    where = {"n": 10, "arrival_rate": 0.9, "estimator": "linear"}
    text = words(results.plot("intervals", **where))
    assert "1 of the study's 4 cells" in text
    assert f"{400 * row(results, measure='coverage', **where).value:.0f}/400" in text


def test_a_heat_map_has_no_column_for_the_reference(results):
    text = words(results.plot("heat", measure="relative_efficiency"))
    assert "1.000" not in text
    assert "linear" in text


def test_the_command_takes_labels_a_style_and_each_format(cli, here, results):
    write("own.mplstyle", "axes.facecolor: 123456\n")
    options = [
        "--kind",
        "trend",
        "--label",
        r"arrival_rate=$\lambda$",
        "linear=Linear CV",
        "--math",
    ]
    for name in ("f.svg", "f.pdf", "f.png"):
        called = cli("plot", results.path, *options, "--style", "own.mplstyle", "--out", name)
        assert called.code == 0, called.err
    svg, pdf = (here / "f.svg").read_text(), (here / "f.pdf").read_bytes()
    assert all(x in svg for x in (">Linear CV<", "λ", "#123456"))
    assert b"FontFile2" in pdf
    assert b"Type3" not in pdf


def test_dollars_stay_text_and_a_missing_glyph_is_noticed(results):
    with pytest.warns(UserWarning, match="glyph|font"):
        figure = results.plot("box", labels={"linear": r"$\nonsense{$ " + "\U00013000"}, n=10)
    figure.canvas.draw()
    assert np.asarray(figure.canvas.buffer_rgba()).any()


@pytest.mark.parametrize(
    "wrong",
    [{"kind": "pie"}, {"x": "arival_rate"}, {"measure": "mes"}, {"width": 0}, {"style": "no"}],
)
def test_bad_arguments_are_named(results, wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        results.plot(**wrong)


def test_failures_and_missing_outputs_are_named_not_drawn_empty(here):
    def fragile(data, size):
        if size == 2 or data[0] > 0:
            raise ValueError("no fit")
        return {"estimate": data.mean(), "se": 1}

    found = run(
        models={"own": DataModel(lambda rng, size: rng.normal(size=size), truth=0)},
        estimators={
            "fragile": fragile,
            "bare": lambda data: data[0],
            "wide": lambda data: {"estimate": data[0], "se": 2},
        },
        grid={"size": [2, 5]},
        m=100,
    )
    failed = 100 + row(found, "fragile", "bias", size=5).failed
    for kind in ("trend", "box", "heat"):
        assert f"fragile {failed} of 200 (all in 1 cell)." in words(found.plot(kind))
    assert "Failed" not in words(found.plot("trend", estimator="bare"))
    assert "Failed" not in words(found.plot("trend", measure="median_bias", estimator="bare"))
    for kind in ("intervals", "zip"):
        figure = found.plot(kind)
        assert "No intervals: bare." in words(figure)
        assert not any("bare" in ax.get_title(loc="left") for ax in figure.axes)
    heat = words(found.plot("heat", measure="coverage"))
    assert ("no value" in heat, "bare" in heat) == (True, False)
