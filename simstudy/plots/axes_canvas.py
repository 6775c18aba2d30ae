"""A canvas whose one panel is the user's own axes, for `Results.plot(ax=...)`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.common.errors import InputError
from simstudy.plots.canvas import Appearance, Canvas, Position, RowHeights
from simstudy.results.dimensions import DisplayNames


class AxesCanvas(Canvas):
    """Everything is attached to the axes, since the figure and its layout are the user's."""

    def __init__(
        self, ax: Axes, estimators: Iterable[str], names: DisplayNames, appearance: Appearance
    ) -> None:
        figure = cast(Figure, ax.get_figure(root=True))
        panel_width, panel_height = ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi
        # Labels get shares of the canvas's width, and they stand outside the axes.
        width = min(2 * panel_width, figure.get_figwidth())
        super().__init__(figure, estimators, names, replace(appearance, width=width))
        self.panel_width, self.panel_height = panel_width, panel_height
        self._ax = ax

    def add_panels(
        self,
        positions: Sequence[Position],
        height: float | Sequence[float],
        *,
        row_label_width: float | None = None,
    ) -> list[Axes]:
        if len(positions) > 1:
            raise InputError(
                f"ax: this figure has {len(positions)} panels, and one axes can hold only one. "
                "Choose one measure and add filters, or leave out ax."
            )
        self._positions = {self._ax: positions[0]}
        self._rows = [RowHeights(self.panel_height)]
        return [self._ax]

    def _set_caption(self, caption: str) -> None:
        # The figure may have other panels, whose captions must stay.
        self.figure.set_label(f"{self.figure.get_label()} {caption}".strip())

    def _add_shared_text(self, heading: str, x_label: str) -> None:
        ax = self._ax
        if x_label:
            self.set_x_label(ax, x_label)
        if self.row_heading:
            self.set_y_label(ax, self.row_heading)
        if heading:
            lines = [self.body_text.prepare(self.body_text.wrap(heading, self.panel_width))]
            if ax.get_title(loc="left"):
                lines.append(ax.get_title(loc="left"))
            ax.set_title("\n".join(lines), loc="left", pad=self._title_paddings.get(ax))
        if self._legend:
            labels = [self.body_text.prepare(label) for label in self._legend]
            ax.legend(list(self._legend.values()), labels)
