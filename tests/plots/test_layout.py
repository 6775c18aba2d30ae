"""No text is clipped, overlaps or is cut short, by the renderer's own bounding boxes."""

from itertools import combinations

import numpy as np
import pytest
from matplotlib.text import Text
from support import run

import simstudy
from simstudy.plots.kinds import KINDS

GRID = {
    "mean_time_between_arrivals": [0.5, 1.5],
    "number_of_parallel_servers": [1, 12],
    "service_time_distribution": ["lognormal with a long tail", "two-phase Erlang"],
}


def system(rng, mean_time_between_arrivals, number_of_parallel_servers, service_time_distribution):
    spread = mean_time_between_arrivals + len(service_time_distribution) / 20
    return rng.normal(0, spread / number_of_parallel_servers, 6)


def sample_mean_with_a_t_interval(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / 6**0.5, "df": 5}


def median_with_a_normal_interval(data):
    return {"estimate": np.median(data), "se": data.std() / 2}


@pytest.fixture(scope="module")
def results():
    models = {"a_system_with_a_long_name": simstudy.DataModel(system, truth=0)}
    estimators = [sample_mean_with_a_t_interval, median_with_a_normal_interval]
    return run(models=models, estimators=estimators, grid=GRID, m=100)


def drawn_texts(figure, monkeypatch):
    """Matplotlib keeps texts that it does not draw, such as ticks beyond the limits."""
    found, draw = {}, Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            found[text] = text.get_window_extent(renderer)

    figure.canvas.draw()
    monkeypatch.setattr(Text, "draw", noting)
    figure.set_layout_engine("none")
    figure.canvas.draw()
    return found


@pytest.mark.parametrize("width", [7.2, 3.4])
@pytest.mark.parametrize("kind", KINDS)
def test_text_is_whole_and_apart(results, monkeypatch, kind, width):
    figure = results.plot(kind, width=width)
    texts = drawn_texts(figure, monkeypatch)
    assert figure.get_figwidth() == width
    page = figure.bbox.padded(0.5)
    for text, box in texts.items():
        assert page.contains(*box.min) and page.contains(*box.max), text
        assert text.get_fontsize() >= 7, text
    for (one, own), (another, other) in combinations(texts.items(), 2):
        assert not own.padded(-0.5).overlaps(other.padded(-0.5)), (one, another)
    said = "".join("".join(text.get_text() for text in texts).split())
    for name in (*GRID, *GRID["service_time_distribution"], "median_with_a_normal_interval"):
        assert "".join(name.split()) in said
