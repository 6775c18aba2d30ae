"""What the user asked a figure to show, and the measures that it shows by default."""

from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.common.errors import InputError
from simstudy.results import dimensions, measure_traits
from simstudy.results.cells import Cell
from simstudy.results.dimensions import LevelOrder
from simstudy.results.frames import ResultFrames


@dataclass(frozen=True)
class Request:
    """The arguments of `Results.plot`, after they have been checked."""

    cells: Sequence[Cell]
    measures: Sequence[str]
    """The measures that the user named, if any."""
    default_measures: Sequence[str]
    """The measures to show otherwise, the most useful first."""
    x: str | None
    row: Sequence[str]
    col: Sequence[str]
    max_panels: int | None
    order: LevelOrder

    @property
    def estimators(self) -> list[str]:
        return self.order.sort_estimators(dimensions.list_estimators(self.cells))

    @property
    def placed_keys(self) -> list[str]:
        along_x = [] if self.x is None else [self.x]
        return [*along_x, *self.row, *self.col]

    @property
    def unplaced_keys(self) -> list[str]:
        """The keys that vary and have no place yet. Each kind of figure must find them one."""
        varying = dimensions.find_varying_keys(self.cells)
        return [key for key in varying if key not in self.placed_keys]

    def choose_measures(self, default_count: int) -> Sequence[str]:
        """Return the measures that the user named, or else so many of the default ones."""
        return self.measures or self.default_measures[:default_count]


def choose_default_measures(results: ResultFrames, cells: Sequence[Cell], kind: str) -> list[str]:
    """Return the study's own `measures`, or else those that suit this kind of figure."""
    available = measure_traits.list_present_measures(cells)
    if not available:
        raise InputError("results: no measure has a value, so there is nothing to draw.")
    of_the_study = [measure for measure in results.chosen_measures if measure in available]
    if of_the_study:
        return of_the_study

    def take_first_available(*alternatives: str) -> list[str]:
        return [measure for measure in alternatives if measure in available][:1]

    measures = take_first_available("bias", "mean") if kind == "lollipop" else []
    # These kinds put different cells on one scale, so they need a measure without units.
    has_one_scale = kind in ("lollipop", "heat", "nested")
    if has_one_scale and len(dimensions.list_estimators(cells)) > 1:
        measures += take_first_available("relative_efficiency", "mse", "variance")
    else:
        measures += take_first_available("mse", "variance")
    measures += take_first_available("coverage")
    if "power" in measure_traits.list_leading_measures(results, cells):
        measures.insert(1, "power")
    return measures or available[:1]


def drop_unmeasured_terms(cells: Sequence[Cell], measures: Sequence[str]) -> list[Cell]:
    """Leave out the terms that belong only to other measures, such as another score's terms."""
    terms = {
        cell.key.get("term")
        for cell in cells
        if any(measure in measures for _, measure in cell.values)
    }
    return [cell for cell in cells if cell.key.get("term") in terms]
