"""What a heat map says besides its colours, so that it can be read in greyscale."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D

from simstudy.measures.definitions import Value
from simstudy.plots.canvas import Canvas
from simstudy.plots.style import ArtistOptions

# This many inches are left between neighbouring numbers.
_GAP = 0.04
_MAX_DIGITS = 3
_MAX_DECIMALS = 5
# These are the contributions of red, green and blue to the brightness of a colour.
_BRIGHTNESS_WEIGHTS = np.array([0.299, 0.587, 0.114])
# Within this share of a diverging scale's middle, a square is almost white and needs no mark.
_NEUTRAL_ZONE = 0.05
_SIDE_MARK: ArtistOptions = {
    "linestyle": "",
    "markersize": 3,
    "markerfacecolor": "white",
    "markeredgecolor": "black",
    "markeredgewidth": 0.4,
}


def format_number(value: Value) -> str:
    """Round to the place of the MCSE's first digit, as tables do, and to three digits at most."""
    decimals = _MAX_DIGITS - 1 - _find_exponent(value.value, _MAX_DIGITS)
    if 0 < value.mcse < math.inf:
        decimals = min(decimals, -_find_exponent(value.mcse, digits=1))
    if abs(decimals) > _MAX_DECIMALS:
        text = np.format_float_scientific(value.value, precision=1, trim="-", exp_digits=1)
    else:
        # Adding zero drops the sign of −0.
        text = f"{round(value.value, decimals) + 0.0:.{max(0, decimals)}f}"
    return text.replace("-", "\N{MINUS SIGN}")


def _find_exponent(number: float, digits: int) -> int:
    """Return the power of ten of a number, once it is rounded to so many digits."""
    return int(f"{number:.{digits - 1}e}".partition("e")[2])


def measure_square_width(canvas: Canvas, values: Iterable[Value]) -> float:
    """Return the width that a square needs to print any of these values."""
    printed = [value for value in values if math.isfinite(value.value) and not value.heavy_tail]
    return canvas.tick_text.measure_widest(set(map(format_number, printed))) + _GAP


def print_numbers(
    ax: Axes, canvas: Canvas, image: AxesImage, numbers: Mapping[tuple[int, int], Value]
) -> None:
    """Print each value in its square, in white where the square is dark."""
    colours = image.to_rgba(np.ma.asarray(image.get_array()))
    for (row, column), value in numbers.items():
        *rgb, opacity = colours[row, column]
        is_dark = opacity > 0 and _BRIGHTNESS_WEIGHTS @ rgb < 0.5
        ax.text(
            column,
            row,
            format_number(value),
            ha="center",
            va="center_baseline",
            size=canvas.tick_text.size,
            color="white" if is_dark else "black",
            in_layout=False,
        )


def mark_sides(ax: Axes, canvas: Canvas, image: AxesImage) -> None:
    """Mark the squares on the rarer side of a diverging scale, whose two ends print alike."""
    shares = np.ma.filled(image.norm(np.ma.asarray(image.get_array())), 0.5)
    is_above, is_below = shares > 0.5 + _NEUTRAL_ZONE, shares < 0.5 - _NEUTRAL_ZONE
    # If only one side occurs, marking it is the only way to say which.
    marks_above = 0 < is_above.sum() <= is_below.sum() or not is_below.any()
    rows, columns = np.nonzero(is_above if marks_above else is_below)
    if len(rows) > 0:
        marker, side = ("^", "above") if marks_above else ("v", "below")
        ax.plot(columns, rows, marker=marker, **_SIDE_MARK)
        handle = Line2D([], [], marker=marker, **_SIDE_MARK)
        canvas.add_to_legend(f"{side} the middle of the colour scale", handle)


def describe_errors(canvas: Canvas, measure_name: str, values: Iterable[Value]) -> None:
    """Give the largest MCSE in the caption, since a heat map has no error bars."""
    mcses = [value.mcse for value in values if math.isfinite(value.mcse)]
    if mcses:
        largest = float(f"{max(mcses):.1g}")
        canvas.caption.add_note(
            f"The largest Monte Carlo standard error of {measure_name} is {largest:g}."
        )
