"""The user's control over a figure: order, limits, scales, their own axes, and showing it."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from support import row, run

import simstudy
from simstudy import DataModel, InputError
from simstudy.common.errors import Notice
from simstudy.plots.kinds import KINDS

ONE_CELL = {"shape": "round", "n": 10}
# This is the reverse of the order in which the study lists each of them.
REVERSED = {"estimator": ["median"], "shape": ["flat", "round"], "n": [20, 10]}


def draw(rng, n, shape):
    return rng.normal(5, 1 if shape == "round" else 2, n)


def mean(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / len(data) ** 0.5, "p_value": 0.5}


def median(data):
    se = 1.25 * data.std(ddof=1) / len(data) ** 0.5
    return {"estimate": np.median(data), "se": se, "p_value": 0.5}


@pytest.fixture(scope="module")
def results():
    return run(
        models={"own": DataModel(draw, truth=5)},
        estimators=[mean, median],
        n=[10, 20],
        grid={"shape": ["round", "flat"]},
        m=100,
        null_value=5,
    )


def read_texts(texts):
    return [text.get_text() for text in texts]


def test_a_figure_has_the_users_order_of_estimators_and_levels(results):
    figure = results.plot("trend", measure="mse", x="n", order=REVERSED)
    assert read_texts(figure.legends[0].get_texts()) == ["median", "mean"]
    assert [ax.get_title(loc="left") for ax in figure.axes] == ["shape = flat", "shape = round"]
    assert read_texts(figure.axes[0].get_xticklabels()) == ["20", "10"]
    expected = [row(results, "median", "mse", shape="flat", n=n).value for n in (20, 10)]
    assert list(figure.axes[0].lines[0].get_ydata()) == expected


def test_a_table_has_the_users_order_of_estimators_and_levels(results):
    table = results.table("mse", rows=["shape", "n"], order=REVERSED).values
    assert list(table.columns) == ["median", "mean"]
    assert list(table.index) == [("flat", 20), ("flat", 10), ("round", 20), ("round", 10)]


def test_a_key_with_the_name_of_an_option_is_still_a_filter():
    results = run(
        models="mm1", estimators=["crude", "linear"], grid={"order": ["strongest", "given"]}, m=20
    )
    assert "order = given" in results.plot("box", order="given", n=10).get_label()
    assert len(results.table("bias", order="given", n=10).values) == 1
    table = results.table("bias", order={"order": ["given"]}, n=10)
    assert list(table.values.index) == ["given", "strongest"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::simstudy.common.errors.Notice")
@pytest.mark.parametrize("kind", KINDS)
def test_limits_and_scales_apply_to_every_panel_or_are_refused(results, kind):
    options = {"xlim": (2, 30), "ylim": (0.01, 9), "xscale": "log", "yscale": "log"}
    accepted = {name: options[name] for name in KINDS[kind].axis_options}
    refused = {name: value for name, value in options.items() if name not in accepted}
    figure = results.plot(kind, shape="round", **accepted)
    figure.canvas.draw()
    # The last axes of a nested-loop plot show the steps of its factor, and no results.
    panels = figure.axes[:-1] if kind == "nested" else figure.axes
    for name, value in accepted.items():
        assert {getattr(ax, f"get_{name}")() for ax in panels} == {value}
    for name, value in refused.items():
        with pytest.raises(InputError, match=f"{name}: a {kind} plot"):
            results.plot(kind, **{name: value})


def test_values_beyond_the_users_limits_give_a_notice(results):
    with pytest.warns(Notice, match="beyond the limits"):
        ax = results.plot("trend", measure="coverage", ylim=(2, None)).axes[0]
    # Every coverage is below the lower limit, and the axis must not turn round.
    assert 2 == ax.get_ylim()[0] < ax.get_ylim()[1]


def test_a_box_plot_counts_the_estimates_beyond_the_users_limits(results):
    estimates = results.replications(estimator="mean", **ONE_CELL).estimate
    ax = results.plot("box", xlim=(None, 5), estimator="mean", **ONE_CELL).axes[0]
    assert f"{(estimates > 5).sum()}▸" in read_texts(ax.texts)


def test_a_log_scale_refuses_negative_values(results):
    assert results.select(measure="bias").summary.value.min() < 0
    with pytest.raises(InputError, match="yscale: a log scale cannot show"):
        results.plot("trend", measure="bias", yscale="log")


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"nested"}))
def test_a_figure_with_one_panel_is_drawn_on_the_users_axes(results, kind):
    figure = Figure(figsize=(8, 3))
    left, right = figure.subplots(1, 2)
    where = ONE_CELL | ({"estimator": "mean"} if kind == "zip" else {})
    assert results.plot(kind, ax=right, **where) is figure
    assert right.has_data() and not left.has_data()
    assert list(figure.get_size_inches()) == [8, 3]
    assert not figure.texts and not figure.legends
    assert "m = 100" in figure.get_label()
    assert pyplot.get_fignums() == []


def test_several_panels_do_not_fit_on_one_axes(results):
    ax = Figure().subplots()
    with pytest.raises(InputError, match="ax: this figure has 4 panels"):
        results.plot("box", ax=ax)
    assert not ax.has_data()


def test_an_estimator_keeps_its_symbol_after_a_filter(results):
    def read_last_symbol(legend):
        handle = legend.legend_handles[-1]
        return handle.get_color(), handle.get_marker()

    symbol = read_last_symbol(results.plot("trend").legends[0])
    alone = results.select(estimator="median")
    assert read_last_symbol(alone.plot("lollipop").legends[0]) == symbol
    ax = simstudy.interval_plot(alone, Figure().subplots(), **ONE_CELL)
    assert read_last_symbol(ax.get_legend()) == symbol


def test_a_heat_map_prints_its_values_and_has_one_bar_for_each_measure(results):
    figure = results.plot("heat", measure="coverage", x="n", col="shape")
    first_panel, _second_panel, colour_bar = figure.axes
    assert colour_bar.get_xlabel() == "coverage"
    assert first_panel.get_xlabel() == "n"
    expected = [
        row(results, estimator, "coverage", shape="round", n=n).value
        for estimator in ("mean", "median")
        for n in (10, 20)
    ]
    from_the_left = sorted(first_panel.texts, key=lambda text: text.get_position()[0])
    assert list(map(float, read_texts(from_the_left))) == pytest.approx(expected)


@pytest.fixture(scope="module")
def many_cells():
    """Results with too many cells for a marker at each point, or a number in each square."""
    return run(models="normal_c", estimators=["crude", "linear"], n=list(range(10, 72)), m=20)


@pytest.mark.slow
def test_the_lines_of_a_crowded_nested_plot_have_markers_for_greyscale(many_cells):
    lines = many_cells.plot("nested", measure="mse").axes[0].lines
    assert {"x", "o"} <= {line.get_marker() for line in lines}


def test_a_heat_map_without_numbers_marks_one_side_of_its_scale_for_greyscale(many_cells):
    heat_map = many_cells.plot("heat", measure="bias", x="n")
    assert not heat_map.axes[0].texts
    assert any("the middle" in text for text in read_texts(heat_map.legends[0].get_texts()))


def test_the_two_colours_of_a_zip_plot_differ_in_greyscale(many_cells):
    def measure_brightness(handle):
        # These are the usual weights of red, green and blue in a conversion to grey.
        return np.dot(to_rgb(handle.get_facecolor()), [0.3, 0.59, 0.11])

    covers, misses = many_cells.plot("zip", n=10).legends[0].legend_handles
    assert measure_brightness(covers) - measure_brightness(misses) > 0.3


def test_no_style_brings_back_type_3_fonts(results):
    pdf = io.BytesIO()
    results.plot("box", style="classic", **ONE_CELL).savefig(pdf, format="pdf")
    # A PDF file holds a TrueType font under the key FontFile2.
    assert b"FontFile2" in pdf.getvalue()
    assert b"Type3" not in pdf.getvalue()


def test_a_page_of_pdf_pages_is_drawn_for_the_fonts_that_the_file_will_have(results, monkeypatch):
    # PdfPages writes its fonts when it is closed, under the user's settings and not the figure's.
    figure = results.plot("box", **ONE_CELL)
    font_types = set()
    monkeypatch.setattr(
        figure.axes[0], "draw", lambda _: font_types.add(pyplot.rcParams["pdf.fonttype"])
    )
    with PdfPages(io.BytesIO()) as pages:
        pages.savefig(figure)
    assert font_types == {pyplot.rcParams["pdf.fonttype"]} == {3}


def test_pyplot_can_show_a_figure_until_a_notebook_has_displayed_it(results):
    figure = results.plot("box", **ONE_CELL)
    assert pyplot.gcf() is figure
    figure._repr_mimebundle_(include=None, exclude=None)
    assert pyplot.get_fignums() == []
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_box_plot_does_not_draw_into_a_finished_figure(results):
    figure = results.plot("trend")
    assert simstudy.box_plot(results, **ONE_CELL).figure is not figure
