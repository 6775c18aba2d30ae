"""The look of every figure: one colour and marker per estimator, safe labels, a quick layout."""

import textwrap
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from simstudy.tables.numbers import printable

Z95 = 1.96
GREY = "0.35"
RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titley": 1.0,  # a fixed place saves measuring every tick label
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.0,
    "pdf.fonttype": 42,
    "svg.hashsalt": "simstudy",
    "text.usetex": False,
}
_WIDTH = 7.2  # inches: a journal's two columns


class Look(NamedTuple):
    colour: str
    marker: str

    def points(self, size: float = 4) -> dict[str, Any]:
        """Hollow markers stay apart in greyscale and where they overlap."""
        shape = {"marker": self.marker, "markersize": size, "markeredgewidth": 0.8}
        face = self.colour if self.marker == "d" else "none"  # else too like a circle
        return {"color": self.colour, "markerfacecolor": face, **shape}


# Okabe and Ito's colours, then Tol's muted ones. The markers alone tell them apart too.
_LOOKS = {
    "crude": Look("#000000", "x"),
    "linear": Look("#0072B2", "o"),
    "batch": Look("#E69F00", "^"),
    "known": Look("#CC79A7", "s"),
    "jackknife": Look("#D55E00", "+"),
    "splitting": Look("#009E73", "d"),
    "bootstrap": Look("#332288", "v"),
    "bootstrap_percentile": Look("#56B4E9", "p"),
    "pilot": Look("#999933", "<"),
    "group_splitting": Look("#882255", ">"),
}
_SPARE = [*list(_LOOKS.values())[1:], Look("#44AA99", "*"), Look("#AA4499", "h")]
_LOOKS |= {
    "logistic_mle": _LOOKS["linear"],
    "ratio_delta": _LOOKS["linear"],
    "ratio_independent": _LOOKS["jackknife"],
    "ratio_worst": _LOOKS["crude"],
    "ratio_corrected": _LOOKS["splitting"],
}
Looks = Mapping[str, Look]


def looks(names: Iterable[str]) -> Looks:
    """A user's estimator gets the look that its name hashes to, or the next one free."""
    names = list(dict.fromkeys(names))
    chosen = {name: _LOOKS[name] for name in names if name in _LOOKS}
    for name in sorted(set(names) - set(chosen)):
        start = zlib.crc32(name.encode()) % len(_SPARE)
        order = _SPARE[start:] + _SPARE[:start]
        chosen[name] = next((x for x in order if x not in chosen.values()), order[0])
    return {name: chosen[name] for name in names}


def label(text: object, most: int = 26) -> str:
    """Text that is never read as mathematics, shortened in the middle if it is long."""
    line = printable(text)
    if len(line) > most:
        line = f"{line[: most // 2]}…{line[-(most - 1) // 2 :]}"
    return line.replace("$", r"\$")


def title(ax: Axes, text: str, width: int = 48, pad: float = 6) -> None:
    lines = textwrap.wrap(printable(text), width, max_lines=2, placeholder="…")
    ax.set_title("\n".join(label(line, width) for line in lines), loc="left", pad=pad)


def margin(names: Iterable[object]) -> float:
    """Inches that these labels need."""
    return 0.2 + 0.066 * max((min(len(str(name)), 26) for name in names), default=0)


def panels(
    count: int,
    columns: int,
    height: float,
    left: float = 0.7,
    right: float = 0.25,
    legend: Looks | None = None,
    shared_left: float = 0.0,
) -> tuple[Figure, list[Axes]]:
    """A grid with margins in inches around each panel. Matplotlib's own layouts cost seconds."""
    columns = min(columns, count)
    per_row = max(1, int(_WIDTH / (margin(legend or ()) + 0.4)))
    top = 0.1 + 0.17 * -(-len(legend) // per_row) if legend else 0.0
    slot_height = height + 0.88
    slot_width = (_WIDTH - shared_left) / columns if count > 1 else min(_WIDTH, 4 + left + right)
    size = shared_left + slot_width * columns, top + slot_height * -(-count // columns)
    if legend:
        size = _WIDTH, size[1]
    figure, axes = Figure(figsize=size), []
    for row, column in (divmod(i, columns) for i in range(count)):
        x, y = (
            shared_left + column * slot_width + left,
            size[1] - top - (row + 1) * slot_height + 0.48,
        )
        box = x / size[0], y / size[1], (slot_width - left - right) / size[0], height / size[1]
        axes.append(figure.add_axes(box))
    if legend:
        keys = [handle(look) for look in legend.values()]
        figure.legend(
            keys, list(map(label, legend)), loc="upper center", ncols=per_row, columnspacing=1
        )
    return figure, axes


def handle(look: Look) -> Line2D:
    return Line2D([], [], linestyle="", **look.points())


def finish(ax: Axes, x: str, y: str, ticks: Sequence[str] = ("x", "y")) -> None:
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    for axis in ticks:
        ax.locator_params(axis, nbins=4)  # type: ignore[arg-type]


def plain_log(axis: Axis) -> None:
    """Label a logarithmic axis in plain numbers, at a few round ones."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    if decades < 0.6:
        axis.set_major_locator(MaxNLocator(4))
    else:
        steps = (1, 2, 5) if decades < 1.5 else (1, 3) if decades < 2.3 else (1,)
        axis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,g}"))
