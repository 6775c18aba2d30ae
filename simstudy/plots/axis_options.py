"""The limits and the scale of a numeric axis: the user's where given, and otherwise ours."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis

from simstudy.common import checks
from simstudy.common.arrays import Array
from simstudy.common.errors import InputError
from simstudy.plots import ticks

# An end that is None is chosen from the data.
Limits: TypeAlias = tuple[float | None, float | None]

# A log axis starts at this share of the smallest value.
_LOG_MARGIN = 0.8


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
        ticks.use_plain_ticks(axis, preferred_ticks)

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
