"""What a plug-in, such as a paper, can add to a report."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames
from simstudy.tables.document import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PlannedFigure(NamedTuple):
    """A figure that a report will have. It is drawn later, perhaps in another process."""

    name: str
    draw: Callable[[], "Figure"]
    """It returns a figure whose label is the caption."""
    command: str = ""
    """The `simstudy plot` command that draws the same figure, if there is one."""
    extra_formats: Sequence[str] = ()
    """Formats in which it is saved besides those that the user asked for."""
    replaces_defaults: bool = False
    """Whether the report then leaves out its usual figures."""
    page_only: bool = False
    """Whether it appears only in report.html, with no file in figures/."""

    def list_file_formats(self, requested: Sequence[str]) -> set[str]:
        return set() if self.page_only else {*requested, *self.extra_formats}


class Contributor:
    """The base class of plug-ins that add to a report. By default they add nothing."""

    def build_sections(self, results: ResultFrames, cells: Sequence[Cell]) -> list[Section]:
        """Return sections for the opening of the report."""
        return []

    def plan_figures(self, results: ResultFrames, cells: Sequence[Cell]) -> list[PlannedFigure]:
        """Return figures to go before the usual ones.

        Matplotlib is slow to import, so a plug-in imports its drawing code only in this method.
        """
        return []
