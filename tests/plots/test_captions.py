"""What a figure's caption says, and how the user learns of what a figure leaves out."""

import html
import warnings

import pytest
from matplotlib import pyplot
from support import row, run

import simstudy
from simstudy import DataModel
from simstudy.common.errors import Notice
from simstudy.plots.kinds import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::simstudy.common.errors.Notice")


def wide(data):
    """Give an estimate and an interval on every data set."""
    return {"estimate": data[0], "se": 2, "p_value": 0.5}


def fragile(data, size):
    """Fail on about half of the data sets of size 5, and on all of size 2."""
    if size == 2 or data[0] > 0:
        raise ValueError("no fit")
    return {"estimate": data.mean(), "se": 1, "p_value": 0.5}


def bare(data):
    """Give an estimate, but no interval."""
    return data[1]


@pytest.fixture(scope="module")
def results():
    model = DataModel(lambda rng, size: rng.normal(size=size), truth=0)
    with warnings.catch_warnings(action="ignore"):
        return run(
            models={"own": model}, estimators=[wide, fragile, bare], grid={"size": [5, 2]}, m=100
        )


def list_titles(figure):
    return [ax.get_title(loc="left") for ax in figure.axes]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_caption_gives_m_and_the_failures_and_is_not_drawn(results, kind):
    # All 100 data sets of size 2 fail, besides some of size 5.
    failed = 100 + row(results, "fragile", "bias", size=5).failed
    sentence = f"{failed} of 200 for fragile, including all in 1 cell."
    with pytest.warns(Notice, match=sentence):
        figure = results.plot(kind)
    assert sentence in figure.get_label()
    assert "m = 100" in figure.get_label()
    assert not any("m = 100" in text.get_text() for text in figure.texts)


def test_a_figure_that_leaves_nothing_out_gives_no_warning(results):
    with warnings.catch_warnings(action="error"):
        figure = results.plot("trend", measure="median_bias", estimator="bare")
    assert figure.get_label().startswith("Median bias against size (own, bare, m = 100")
    assert "Bands are 95% Monte Carlo intervals." in figure.get_label()
    assert "failed" not in figure.get_label()


def test_the_caption_is_drawn_as_a_heading_on_request(results):
    figure = results.plot("box", title=True)
    assert figure.texts[0].get_text().split() == figure.get_label().split()


def test_dollar_signs_in_a_heading_are_mathematics_only_on_request(results):
    assert results.plot("box", title="$5 or $6").texts[0].get_text() == r"\$5 or \$6"
    assert results.plot("box", title=r"$\beta$", math=True).texts[0].get_text() == r"$\beta$"


@pytest.mark.parametrize("kind", ["box", "lollipop"])
def test_a_sample_of_panels_counts_the_failures_of_its_own_cells(results, kind):
    caption = results.plot(kind, panels=1).get_label()
    assert "size = 5" in caption  # It has the worst miss.
    assert "1 of the study's 2 cells" in caption
    assert f"{row(results, 'fragile', 'bias', size=5).failed} of 100 for fragile." in caption


@pytest.mark.parametrize("kind", ["pair", "intervals", "zip"])
def test_an_estimator_has_no_panel_where_it_always_failed(results, kind):
    titles = [title for title in list_titles(results.plot(kind)) if "fragile" in title]
    assert len(titles) == 1
    assert "size = 5" in titles[0]


@pytest.mark.parametrize(
    ("kind", "filters", "omission"),
    [
        ("heat", {}, "no values of coverage from bare."),
        ("zip", {}, "no intervals from bare."),
        ("pair", {"size": 2}, "no estimates to pair with wide from fragile."),
    ],
)
def test_an_estimator_with_nothing_to_draw_is_named(results, kind, filters, omission):
    assert omission in results.plot(kind, **filters).get_label()


def test_a_heat_map_marks_the_squares_that_have_no_value(results):
    figure = results.plot("heat", measure="coverage")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["no value"]
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["wide", "fragile"]


@pytest.mark.slow
def test_the_report_has_the_caption_under_the_figure_and_leaves_none_open(results, tmp_path):
    selected = results.select(size=5, estimator=["bare", "fragile"])
    page = simstudy.write_report(selected, out=tmp_path / "report", formats=["png"]).read_text()
    assert pyplot.get_fignums() == []
    box_figure = page.partition('<figure id="figure-box">')[2].partition("</figure>")[0]
    image, _, caption = box_figure.partition("<figcaption>")
    assert "<img" in image
    assert selected.plot("box").get_label() in html.unescape(caption)
