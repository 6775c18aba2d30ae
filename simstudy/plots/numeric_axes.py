"""The limits, the scale and the ticks of a numeric axis.

The limits and the scale are the user's where given, and otherwise ours. The ticks are labelled with
plain numbers, as many as fit. Matplotlib's own ticks overlap in small panels, and its offsets and
common factors ("1e-5") would stand where the panel's title does.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots.typesetting import Typesetter

# An end that is None is chosen from the data.
Limits: TypeAlias = tuple[float | None, float | None]

# A log axis starts at this share of the smallest value.
_LOG_MARGIN = 0.8

_MIN_GAP_BETWEEN_LABELS = 0.07


class AxisOptions(NamedTuple):
    """What the user asked of one axis of every panel."""

    low: float | None = None
    high: float | None = None
    scale: str | None = None

    def is_log(self, prefers_log: bool = False) -> bool:
        if self.scale is not None:
            return self.scale == "log"
        return prefers_log and all(end is None or end > 0 for end in (self.low, self.high))

    def apply(
        self,
        axis: Axis,
        values: Array,
        *,
        prefers_log: bool = False,
        default_limits: Limits = (None, None),
        preferred_ticks: Sequence[float] = (),
    ) -> None:
        """Set the scale, the limits and the ticks of an axis on which these values are drawn."""
        name = _get_name(axis)
        low = default_limits[0] if self.low is None else self.low
        high = default_limits[1] if self.high is None else self.high
        if self.is_log(prefers_log):
            finite = values[np.isfinite(values)]
            if self.low is None and (finite <= 0).any():
                raise InputError(
                    f"{name}scale: a log scale cannot show the value {finite.min():.3g}. Choose "
                    f"linear, or give {name}lim a positive lower end to leave such values out."
                )
            if low is not None and low <= 0:
                low = _LOG_MARGIN * finite.min(initial=high or 1.0)
            axis.axes.set(**{f"{name}scale": "log"})
        if low is not None or high is not None:
            self._set_limits(axis, low, high)
        use_plain_ticks(axis, preferred_ticks)

    def _set_limits(self, axis: Axis, low: float | None, high: float | None) -> None:
        automatic_low, automatic_high = axis.get_view_interval()
        start = automatic_low if low is None else low
        end = automatic_high if high is None else high
        # If all the data lie beyond the user's one limit, the axis must not turn round.
        if start >= end and self.low is not None:
            end = start + (abs(start) / 2 or 1.0)
        elif start >= end:
            start = end - (abs(end) / 2 or 1.0)
        axis.axes.set(**{f"{_get_name(axis)}lim": (start, end)})


def _get_name(axis: Axis) -> str:
    return "x" if isinstance(axis, XAxis) else "y"


def read_axis_options(name: str, limits: object, scale: str | None) -> AxisOptions:
    """Check the user's limits and scale for the axis "x" or "y"."""
    if scale is not None:
        checks.choice(f"{name}scale", scale, ("linear", "log"))
    ends = [None, None] if limits is None else checks.as_list(limits)
    if len(ends) != 2:
        raise InputError(f"{name}lim: got {limits!r}. Give a lower and an upper end, as in (0, 1).")
    low, high = (None if end is None else checks.number(f"{name}lim", end) for end in ends)
    if low is not None and high is not None and low >= high:
        raise InputError(f"{name}lim: {low:g} is not below {high:g}. Give the lower end first.")
    if scale == "log" and any(end is not None and end <= 0 for end in (low, high)):
        raise InputError(f"{name}lim: a log scale cannot reach zero. Give positive ends.")
    return AxisOptions(low, high, scale)


def find_outside(axis: Axis, values: Array) -> Array:
    """Return whether each value lies beyond the limits of the axis."""
    low, high = sorted(axis.get_view_interval())
    is_outside: Array = (values < low) | (values > high)
    return is_outside


def count_outside(ax: Axes, x: Array, y: Array) -> int:
    """Count the points that lie outside the panel."""
    return int((find_outside(ax.xaxis, x) | find_outside(ax.yaxis, y)).sum())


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
