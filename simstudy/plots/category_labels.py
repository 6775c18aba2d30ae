"""Fitting the names of categories along an axis, where each has only so much room."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from simstudy.plots.canvas import Canvas
from simstudy.plots.style import ArtistOptions
from simstudy.results.dimensions import Combination

_MAX_HORIZONTAL_LINES = 3
# The labels of rows may take this share of the figure's width.
_ROW_LABEL_SHARE = 0.33


class ColumnLabels(NamedTuple):
    """Labels for an x axis, with the options that `Axes.set_xticks` needs for them."""

    texts: list[str]
    options: ArtistOptions
    height: float


def fit_column_labels(canvas: Canvas, names: Sequence[str], column_width: float) -> ColumnLabels:
    """Set the names horizontally if that breaks no word, and otherwise turn them upright."""
    text = canvas.tick_text
    usable_width = column_width - 0.06
    labels = [text.wrap(name, usable_width) for name in names]
    words = [word for name in names for word in name.replace("_", "_ ").split()]
    words_fit = all(text.measure_width(word) <= usable_width for word in words)
    if words_fit and all(_count_lines(label) <= _MAX_HORIZONTAL_LINES for label in labels):
        height = text.measure_tallest(labels) + 0.1
        return ColumnLabels(list(map(text.prepare, labels)), {}, height)

    # Upright labels are made longer until their lines fit side by side in a column.
    max_thickness = max(column_width, text.measure_height("one line"))
    length = 0.9
    while text.measure_tallest(text.wrap(name, length) for name in names) > max_thickness:
        length *= 1.3
    labels = [text.wrap(name, length) for name in names]
    height = text.measure_widest(labels) + 0.1
    return ColumnLabels(list(map(text.prepare, labels)), {"rotation": 90}, height)


def fit_row_labels(
    canvas: Canvas, keys: Sequence[str], rows: Sequence[Combination], max_lines: int
) -> list[str]:
    """Return labels such as "n = 10, q = 3".

    If those take too many lines, they become "10; 3", and a line above the panels names the keys.
    """
    names, text = canvas.names, canvas.tick_text
    width = _ROW_LABEL_SHARE * canvas.width
    settings = [names.format_settings(dict(zip(keys, row, strict=True))) for row in rows]
    labels = [text.wrap_phrases(phrases, width) for phrases in settings]
    if all(_count_lines(label) <= max_lines for label in labels):
        return labels

    canvas.row_heading = "; ".join(map(names.format_key, keys))
    labels = []
    for row in rows:
        values = [value or "none" for value in map(names.format_value, keys, row)]
        labels.append(text.wrap("; ".join(values), width))
    return labels


def set_row_labels(canvas: Canvas, ax: Axes, rows: Sequence[int], labels: Sequence[str]) -> None:
    """Label these rows of a panel in the first column. The panels beside it share the labels."""
    if canvas.is_in_first_column(ax):
        ax.set_yticks(rows, [canvas.tick_text.prepare(label) for label in labels])
    else:
        ax.set_yticks([], [])


def _count_lines(text: str) -> int:
    return text.count("\n") + 1
