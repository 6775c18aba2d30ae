"""One figure in the making: a grid of panels under a heading and a legend.

Matplotlib's constrained layout places the panels. The width is the user's, text is wrapped to it,
and the height grows to whatever that text needs.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.errors import Notice
from simstudy.plots import style
from simstudy.plots.lettering import Lettering, missing_glyphs, points
from simstudy.plots.saving import StyledFigure
from simstudy.results.naming import Names

HEAVY = "heavy tail"
_EDGE = 0.06  # inches
_Y_LABEL, _Y_TICKS, _X_TICKS, _PADDING = 0.22, 0.5, 0.24, 0.16
_LEGEND_KEY = 0.36


class Canvas:
    """Make and use it inside `saving.styled(rc)`."""

    def __init__(
        self,
        estimators: Iterable[str],
        names: Names | None = None,
        width: float = style.WIDTH,
        rc: Mapping[Any, Any] = style.RC,
    ) -> None:
        self.names, self.width = names or Names(None, []), width
        self.looks = style.recoloured(style.looks(estimators), rc)
        self.figure = StyledFigure(rc, figsize=(width, 4), dpi=150, layout="constrained")
        self.large, self.small = (
            Lettering(points(setting), self.names.formulas())
            for setting in ("font.size", "xtick.labelsize")
        )
        self._titles = Lettering(points("axes.titlesize"), self.names.formulas())
        self._axis_labels = Lettering(points("axes.labelsize"), self.names.formulas())
        self.panel_width = self.panel_height = 0.0
        self.notes: list[str] = []  # for the heading
        self._keys: dict[str, Artist] = {}
        self._row_of: dict[Axes, int] = {}
        self._heights: list[float] = []
        self._above: dict[int, float] = defaultdict(float)  # inches of text, by row
        self._below: dict[int, float] = defaultdict(lambda: _X_TICKS)

    def columns(self, narrowest: float, left: float = 0.0) -> int:
        """How many panels of this width fit side by side, after `left` inches of labels."""
        return max(1, int((self.width - _Y_LABEL - left) / (narrowest + _Y_TICKS)))

    def grid(
        self,
        places: Sequence[tuple[int, int]],
        heights: float | Sequence[float],
        left: float = 0.0,
        beside: float = _Y_TICKS,
    ) -> list[Axes]:
        """A panel at each (row, column). `beside` is the room that each one's own labels take."""
        rows, columns = (1 + max(own) for own in zip(*places, strict=True))
        self._heights = [heights] * rows if isinstance(heights, float | int) else list(heights)
        self.panel_width = max(0.5, (self.width - _Y_LABEL - left) / columns - beside - _EDGE)
        self.panel_height = max(self._heights)
        cells = self.figure.add_gridspec(
            rows, columns, height_ratios=self._heights, hspace=0, wspace=0
        )
        axes = [self.figure.add_subplot(cells[place]) for place in places]
        self._row_of = {ax: row for ax, (row, _) in zip(axes, places, strict=True)}
        return axes

    def wrapped(self, count: int, height: float = 1.9, narrowest: float = 2.2) -> list[Axes]:
        columns = min(count, self.columns(narrowest))
        return self.grid([divmod(i, columns) for i in range(count)], height)

    def title(self, ax: Axes, text: str | Sequence[str], lift: float = 0.0) -> None:
        """`lift` is the inches of whatever stands between it and the panel."""
        wrapped = self._titles.wrap(text, self.panel_width)
        ax.set_title(self._titles.escape_interpolations(wrapped), loc="left", pad=4 + 72 * lift)
        self.reserve(ax, above=self._titles.height(wrapped) + lift)

    def reserve(self, ax: Axes, above: float = 0.0, below: float | None = None) -> None:
        row = self._row_of[ax]
        self._above[row] = max(self._above[row], above)
        if below is not None:
            self._below[row] = max(self._below[row], below) if below else 0.0

    def x_label(self, ax: Axes, text: str, ticks: float = _X_TICKS) -> None:
        wrapped = self._axis_labels.wrap(text, self.panel_width)
        ax.set_xlabel(self._axis_labels.escape_interpolations(wrapped))
        self.reserve(ax, below=ticks + self._axis_labels.height(wrapped) + 0.05)

    def y_label(self, ax: Axes, text: str) -> None:
        room = 0.92 * self._heights[self._row_of[ax]]
        ax.set_ylabel(self._axis_labels.escape_interpolations(self._axis_labels.wrap(text, room)))

    def categories(
        self, texts: Sequence[str], slot: float
    ) -> tuple[list[str], dict[str, Any], float]:
        """Labels for slots of this width along an x axis: their texts, options and height."""
        level = [self.small.wrap(text, slot - 0.06) for text in texts]
        words = [word for text in texts for word in text.replace("_", "_ ").split()]
        whole = all(self.small.width(word) <= slot - 0.06 for word in words)
        if whole and all(text.count("\n") < 3 for text in level):
            return (
                list(map(self.small.literal, level)),
                {},
                max(map(self.small.height, level)) + 0.1,
            )
        room = 0.9
        while True:  # upright, in as few lines as a slot holds
            upright = [self.small.wrap(text, room) for text in texts]
            if all(
                self.small.height(text) <= max(slot, self.small.height("x")) for text in upright
            ):
                tallest = max(map(self.small.width, upright))
                return list(map(self.small.literal, upright)), {"rotation": 90}, tallest + 0.1
            room *= 1.3

    def key_for(self, estimators: Iterable[str]) -> None:
        self.legend(
            {self.names.value("estimator", x): style.handle(self.looks[x]) for x in estimators}
        )

    def legend(self, keys: Mapping[str, Artist]) -> None:
        self._keys |= keys
        if HEAVY in self._keys:  # last
            self._keys[HEAVY] = self._keys.pop(HEAVY)

    def finish(self, x: str = "", y: str = "") -> Figure:
        """`x` stands once under all panels, and `y` beside those of the first column."""
        for ax in self._row_of if y else ():
            if (spec := ax.get_subplotspec()) and spec.is_first_col():
                self.y_label(ax, y)
        room, figure = self.width - 3 * _EDGE, self.figure
        heading = "\n".join(self.large.wrap(note, room) for note in self.notes if note)
        footing = self._axis_labels.wrap(x, room)
        keys = [self.large.wrap(text, room - _LEGEND_KEY - 0.1) for text in self._keys]
        across = max(1, int(room / (max(map(self.large.width, keys), default=0) + _LEGEND_KEY)))
        down = -(-len(keys) // across)
        tallest = sorted(map(self.large.height, keys), reverse=True)[:down]
        under_heading = _EDGE + self.large.height(heading) + 0.03 * bool(heading)
        top = under_heading + sum(tallest) + 0.04 * down + 0.06 * bool(keys)
        bottom = self._axis_labels.height(footing) + _EDGE * bool(footing)
        rows = range(len(self._heights))
        height = (
            top
            + bottom
            + sum(self._heights[i] + self._above[i] + self._below[i] + _PADDING for i in rows)
        )
        figure.set_size_inches(self.width, height)
        figure.set_layout_engine(
            "constrained", rect=(0, bottom / height, 1, 1 - (top + bottom) / height)
        )
        edge = _EDGE / self.width
        if heading:
            figure.text(
                edge, 1 - _EDGE / height, self.large.escape_interpolations(heading), va="top"
            )
        if footing:
            text = self._axis_labels.escape_interpolations(footing)
            figure.text(
                0.5, _EDGE / height, text, ha="center", va="bottom", size=self._axis_labels.size
            )
        if keys:
            figure.legend(
                list(self._keys.values()),
                list(map(self.large.literal, keys)),
                loc="upper left",
                bbox_to_anchor=(edge, 1 - under_heading / height),
                ncols=-(-len(keys) // down),
                fontsize=self.large.size,
                **_TIGHT,
            )
        self._notice_missing_glyphs()
        return figure

    def _notice_missing_glyphs(self) -> None:
        letterings = (self.large, self.small, self._titles, self._axis_labels)
        if missing := missing_glyphs(text for own in letterings for text in own.seen):
            warnings.warn(
                f"The figure's font has no glyph for {missing[:20]!r}. Name a font that has in a "
                "style file (font.family), or give another name with --label.",
                Notice,
                stacklevel=5,
            )


_TIGHT: dict[str, Any] = {
    "borderaxespad": 0,
    "borderpad": 0.1,
    "columnspacing": 1.0,
    "handlelength": 1.4,
    "handletextpad": 0.4,
    "labelspacing": 0.3,
}
