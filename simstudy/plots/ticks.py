"""Ticks labelled with plain numbers, as many as fit on the axis.

Matplotlib's own ticks overlap in small panels, and its offsets and common factors ("1e-5") would
stand where the panel's title does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from simstudy.common.arrays import Array
from simstudy.plots.typesetting import Typesetter

_MIN_GAP_BETWEEN_LABELS = 0.07


def use_plain_ticks(axis: Axis, preferred: Sequence[float] = ()) -> None:
    """Set the ticks of an axis, after its scale. The `preferred` ticks are used if they fit."""
    axis.set_major_locator(_FittingLocator(axis, preferred))
    axis.set_major_formatter(_PlainFormatter())
    axis.set_minor_locator(NullLocator())


def use_plain_ticks_on_both_axes(ax: Axes) -> None:
    use_plain_ticks(ax.xaxis)
    use_plain_ticks(ax.yaxis)


def _format_ticks(values: Sequence[float] | Array) -> list[str]:
    # On an axis that crosses zero, rounding error can put the tick for 0 at 1e-17.
    has_negatives = len(values) > 0 and min(values) < 0
    noise = 1e-10 * float(np.ptp(values)) if has_negatives else 0.0
    return ["0" if abs(value) <= noise else _format_tick(value) for value in values]


def _format_tick(value: float) -> str:
    value = float(f"{value:.12g}")
    if 1e-4 <= abs(value) < 1e7:
        text = f"{value:,.12g}"
    else:
        text = np.format_float_scientific(value, precision=9, trim="-", exp_digits=1)
    return text.replace("-", "\N{MINUS SIGN}")


class _PlainFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _format_ticks([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return _format_ticks(values)


class _View(NamedTuple):
    """All that the choice of ticks depends on."""

    low: float
    high: float
    inches: float
    is_log: bool

    def select_visible(self, ticks: Array) -> Array:
        visible: Array = ticks[(ticks >= self.low) & (ticks <= self.high)]
        return visible

    def locate(self, ticks: Array) -> Array:
        """Return the distance of each tick from the start of the axis, in inches."""
        low, high = self.low, self.high
        if self.is_log:
            ticks, low, high = np.log(ticks), np.log(low), np.log(high)
        return self.inches * (ticks - low) / (high - low)


class _FittingLocator(Locator):
    """Tries ever fewer ticks, until their labels do not touch."""

    def __init__(self, axis: Axis, preferred: Sequence[float]) -> None:
        self._preferred = np.array(preferred, dtype=float)
        self._is_horizontal = isinstance(axis, XAxis)
        self._text = Typesetter("xtick.labelsize" if self._is_horizontal else "ytick.labelsize")
        # Matplotlib asks for the ticks many times while it lays out and draws a figure.
        self._chosen: dict[_View, list[float]] = {}

    def __call__(self) -> list[float]:
        view = self._get_view()
        if view not in self._chosen:
            self._chosen[view] = self._choose(view)
        return self._chosen[view]

    def _get_view(self) -> _View:
        axis = cast(Axis, self.axis)
        figure = cast(Figure, axis.axes.figure)
        width, height = axis.axes.get_position().size * figure.get_size_inches()
        # Rounding keeps the ticks from changing at every small step of the layout.
        inches = np.floor(5 * (width if self._is_horizontal else height)) / 5
        low, high = sorted(axis.get_view_interval())
        return _View(low, high, inches, is_log=axis.get_scale() == "log")

    def _choose(self, view: _View) -> list[float]:
        ticks = view.select_visible(self._preferred)
        if len(ticks) > 0 and self._labels_fit(ticks, view):
            return list(ticks)
        for proposal in _propose_ticks(view):
            visible = view.select_visible(proposal)
            if len(visible) >= 2:
                ticks = visible
                if self._labels_fit(ticks, view):
                    return list(ticks)
        # Not even two labels fit, so only the middle one stays.
        return [ticks[len(ticks) // 2]] if len(ticks) > 0 else []

    def _labels_fit(self, ticks: Array, view: _View) -> bool:
        if self._is_horizontal:
            sizes = np.array([self._text.measure_width(text) for text in _format_ticks(ticks)])
        else:
            sizes = np.full(len(ticks), self._text.line_height)
        needed = (sizes[:-1] + sizes[1:]) / 2 + _MIN_GAP_BETWEEN_LABELS
        return bool(np.all(np.diff(view.locate(ticks)) > needed))


def _propose_ticks(view: _View) -> Iterator[Array]:
    """Yield sets of round numbers, from the densest to the sparsest."""
    low, high = view.low, view.high
    decades = np.log10(high / low) if view.is_log else 0
    # A shorter logarithmic axis is nearly linear, and gets the ticks of a linear one.
    if decades > 0.6:
        if decades < 1.6:
            yield np.asarray(LogLocator(subs=(1, 2, 5), numticks=99).tick_values(low, high))
        if decades < 2.6:
            yield np.asarray(LogLocator(subs=(1, 3), numticks=99).tick_values(low, high))
        exponents = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
        for step in range(1 + int(decades // 6), int(decades) + 2):
            yield 10 ** exponents[exponents % step == 0]
    for intervals in (5, 4, 3, 2):
        yield np.asarray(MaxNLocator(intervals, steps=[1, 2, 5, 10]).tick_values(low, high))
