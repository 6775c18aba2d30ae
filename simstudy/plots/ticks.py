"""Ticks in plain numbers, as many as fit the axis at the size that the layout gives it."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from simstudy.arrays import Array
from simstudy.plots.lettering import Lettering, points

_GAP = 0.07  # inches between two labels


def _labels(values: Sequence[float] | Array) -> list[str]:
    """No offset and no common factor, which would stand where the title does."""
    noise = 1e-10 * float(np.ptp(values)) if len(values) and min(values) < 0 else 0.0
    cleaned = [0.0 if abs(value) <= noise else float(f"{value:.12g}") for value in values]
    texts = [
        f"{x:,.12g}"
        if 1e-4 <= abs(x) < 1e7 or not x
        else np.format_float_scientific(x, 9, trim="-", exp_digits=1)
        for x in cleaned
    ]
    return [text.replace("-", "−") for text in texts]


class _Plain(Formatter):
    def __call__(self, x: float, pos: Any = None) -> str:
        return _labels([x])[0]

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        return _labels(values)


class _Fitting(Locator):
    def __init__(self, preferred: Sequence[float], across: bool) -> None:
        self._preferred, self._across = np.array(preferred, dtype=float), across
        self._lettering = Lettering(points("xtick.labelsize" if across else "ytick.labelsize"))
        self._known: dict[tuple[Any, ...], list[float]] = {}

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        box = axis.axes.get_position(original=False)
        inches = (box.size * axis.axes.figure.get_size_inches())[int(not self._across)]
        low, high = sorted(axis.get_view_interval())
        # The layout needs much the same ticks at each step, so the length counts only roughly.
        key = low, high, np.floor(5 * inches) / 5, axis.get_scale()
        if key not in self._known:
            self._known[key] = self._choose(*key)
        return self._known[key]

    def _choose(self, low: float, high: float, inches: float, scale: str) -> list[float]:
        scaled = np.log if scale == "log" else np.asarray
        values = np.empty(0)
        for candidate in self._candidates(low, high, scale == "log"):
            inside = candidate[(candidate >= low) & (candidate <= high)]
            if len(inside) < 2 and candidate is not self._preferred:
                continue
            values = inside
            places = inches * (scaled(values) - scaled(low)) / (scaled(high) - scaled(low))
            sizes = [
                self._lettering.width(x) if self._across else self._lettering.line
                for x in _labels(values)
            ]
            spots = list(zip(places, sizes, strict=True))
            if len(values) and all(
                b - a > (s + t) / 2 + _GAP for (a, s), (b, t) in pairwise(spots)
            ):
                return list(values)
        return list(values[len(values) // 2 :][:1])

    def _candidates(self, low: float, high: float, logarithmic: bool) -> Iterator[Array]:
        yield self._preferred
        decades = np.log10(high / low) if logarithmic else 0
        if decades > 0.6:
            for steps, most in (((1, 2, 5), 1.6), ((1, 3), 2.6)):
                if decades < most:
                    yield np.asarray(LogLocator(subs=steps, numticks=99).tick_values(low, high))
            powers = np.arange(np.ceil(np.log10(low)), np.floor(np.log10(high)) + 1)
            for stride in range(1 + int(decades // 6), int(decades) + 2):
                yield 10 ** powers[powers % stride == 0]
        for bins in (5, 4, 3, 2):
            yield np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))


def plain(axis: Axis, preferred: Sequence[float] = ()) -> None:
    """Call it after the scale is set. `preferred` ticks are taken if they fit."""
    axis.set_major_locator(_Fitting(preferred, across=axis.axis_name == "x"))  # type: ignore[attr-defined]
    axis.set_major_formatter(_Plain())
    axis.set_minor_locator(NullLocator())
