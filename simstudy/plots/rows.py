"""Cells as the labelled rows of a heat map or a lollipop plot."""

from collections.abc import Sequence
from typing import Any

from simstudy.plots.canvas import Canvas

_SHARE_OF_WIDTH = 0.33


def row_labels(
    canvas: Canvas, keys: Sequence[str], rows: Sequence[tuple[Any, ...]], lines: int
) -> list[str]:
    """With the keys' names if those fit in so many lines; else the heading gives the names once."""
    names, room = canvas.names, _SHARE_OF_WIDTH * canvas.width
    places = [dict(zip(keys, row, strict=True)) for row in rows]
    named = [canvas.small.wrap(names.format_settings(place), room) for place in places]
    if all(text.count("\n") < lines for text in named):
        return named
    canvas.notes.append(f"Rows: {'; '.join(map(names.format_key, keys))}.")
    values = (
        "; ".join(names.format_value(key, x) or "none" for key, x in place.items())
        for place in places
    )
    return [canvas.small.wrap(text, room) for text in values]
