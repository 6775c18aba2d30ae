"""What a plug-in, such as a paper, may add to a report."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from simstudy.results.cells import Cell
from simstudy.results.results import Tables
from simstudy.tables.document import Section


class Drawing(NamedTuple):
    """A figure that is yet to be drawn."""

    name: str
    caption: str
    draw: Callable[[], Any]
    command: str = ""  # that draws it
    formats: Sequence[str] = ()  # beside those asked for
    instead: bool = False  # of the usual figures
    filed: bool = True  # or only on the page


class Contributor:
    """This one adds nothing."""

    def sections(self, results: Tables, cells: Sequence[Cell]) -> list[Section]:
        return []

    def drawings(self, results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
        return []
