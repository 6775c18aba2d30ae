"""No text in a figure is clipped, overlapped or cut short, even if the user's names are long.

The positions of the texts are the bounding boxes that Matplotlib's renderer gives them.
"""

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
LONG_NAMES = [*GRID, *GRID["service_time_distribution"], "median_with_a_normal_interval"]
# Boxes may touch or cross an edge by this many pixels.
TOLERANCE = 0.5


def draw_system(
    rng, mean_time_between_arrivals, number_of_parallel_servers, service_time_distribution
):
    spread = mean_time_between_arrivals + len(service_time_distribution) / 20
    return rng.normal(0, spread / number_of_parallel_servers, 6)


def sample_mean_with_a_t_interval(data):
    return {"estimate": data.mean(), "se": data.std(ddof=1) / 6**0.5, "df": 5, "p_value": 0.5}


def median_with_a_normal_interval(data):
    return {"estimate": np.median(data), "se": data.std() / 2, "p_value": 0.1}


@pytest.fixture(scope="module")
def results():
    models = {"a_system_with_a_long_name": simstudy.DataModel(draw_system, truth=0)}
    estimators = [sample_mean_with_a_t_interval, median_with_a_normal_interval]
    return run(models=models, estimators=estimators, grid=GRID, m=100)


def find_drawn_texts(figure, monkeypatch):
    """Return the bounding box of each text that is drawn.

    A figure also holds texts that it never draws, such as ticks beyond the limits of an axis.
    """
    boxes = {}
    original_draw = Text.draw

    def draw_and_record(text, renderer):
        original_draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = text.get_window_extent(renderer)

    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine("none")
    monkeypatch.setattr(Text, "draw", draw_and_record)
    figure.canvas.draw()
    return boxes


def remove_whitespace(text):
    return "".join(text.split())


# These are the widths, in inches, of two columns of a journal and of one.
@pytest.mark.slow
@pytest.mark.parametrize("width", [7.2, 3.4])
@pytest.mark.parametrize("kind", KINDS)
def test_text_is_whole_and_does_not_overlap(results, monkeypatch, kind, width):
    # A heading is hardest to fit in a narrow figure.
    figure = results.plot(kind, width=width, title=width < 4)
    boxes = find_drawn_texts(figure, monkeypatch)
    assert figure.get_figwidth() == width

    page = figure.bbox.padded(TOLERANCE)
    for text, box in boxes.items():
        assert page.contains(*box.min) and page.contains(*box.max), text
        assert text.get_fontsize() >= 7, text

    inner_boxes = {text: box.padded(-TOLERANCE) for text, box in boxes.items()}
    for first, second in combinations(inner_boxes, 2):
        assert not inner_boxes[first].overlaps(inner_boxes[second]), (first, second)

    all_text = remove_whitespace("".join(text.get_text() for text in boxes))
    for name in LONG_NAMES:
        assert remove_whitespace(name) in all_text
