"""Which cells, estimators and measures go into which panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes

from simstudy.plots.canvas import Canvas
from simstudy.results import dimensions
from simstudy.results.cells import Cell

T = TypeVar("T")


@dataclass(frozen=True)
class Request:
    """A figure's checked arguments."""

    cells: Sequence[Cell]
    measures: Sequence[str]  # empty if the user named none
    usual_measures: Sequence[str]
    x: str | None
    row: Sequence[str]
    col: Sequence[str]
    panels: int | None  # the most to draw

    @property
    def estimators(self) -> list[str]:
        return dimensions.list_estimators(self.cells)

    @property
    def free(self) -> list[str]:
        """The keys that vary and have no place yet."""
        return [
            key
            for key in dimensions.find_varying_keys(self.cells)
            if key not in (self.x, *self.row, *self.col)
        ]


class Facet(NamedTuple):
    place: dict[str, Any]  # what sets it apart from the other panels
    cells: list[Cell]
    estimators: list[str]
    measure: str


class Layout(NamedTuple):
    facets: list[Facet]
    places: list[tuple[int, int]]  # (row, column) of each

    def titled(
        self, canvas: Canvas, axes: Sequence[Axes], but: Sequence[str] = ("measure",)
    ) -> None:
        for ax, facet in zip(axes, self.facets, strict=True):
            canvas.title(ax, title_of(canvas, facet, but))


def title_of(canvas: Canvas, facet: Facet, but: Sequence[str] = ("measure",)) -> list[str]:
    return canvas.names.format_settings(
        {key: x for key, x in facet.place.items() if key not in but}
    )


def spread(items: Sequence[T], count: int) -> list[T]:
    """So many, evenly from first to last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, count).round().astype(int))]


def arrange(
    canvas: Canvas,
    request: Request,
    apart: Sequence[str],
    measures: Sequence[str],
    columns: int,
    most: int,
    estimators: Sequence[str] | None = None,
) -> Layout:
    """A panel for each combination of the keys `apart` and those that the user placed.

    If there are more than `most`, an even sample of rows is drawn, and the figure says so.
    """
    row, col = _placed(request, [*apart, *["measure"] * (len(measures) > 1)])
    groups: dict[tuple[Any, ...], Facet] = {}
    for cell in request.cells:
        for measure in measures or [""]:
            for name in (x for x in cell.estimators if estimators is None or x in estimators):
                everything = {**cell.key, "estimator": name, "measure": measure}
                place = {key: everything[key] for key in (*row, *col)}
                facet = groups.setdefault(tuple(place.values()), Facet(place, [], [], measure))
                if not facet.cells or facet.cells[-1] is not cell:
                    facet.cells.append(cell)
                if name not in facet.estimators:
                    facet.estimators.append(name)
    places = [facet.place for facet in groups.values()]
    rows, cols = (
        dimensions.list_combinations(row, places),
        dimensions.list_combinations(col, places),
    )
    lines = [[groups.get((*down, *across)) for across in cols] for down in rows]
    lines = _sample(canvas, request, lines, request.panels or most)
    facets = [facet for line in lines for facet in line if facet]
    aligned = len(cols) <= columns and len(facets) > 0.6 * len(lines) * len(cols)
    if row and col and aligned and (request.row or request.col or 2 * len(cols) > columns):
        return Layout(
            facets, [(i, j) for i, line in enumerate(lines) for j, x in enumerate(line) if x]
        )
    if request.row and not col:
        columns = 1
    elif row and col and len(cols) <= columns:
        columns -= columns % len(cols)
    count = len(cols) if row and len(cols) > columns else len(facets)
    columns = (
        -(-count // -(-count // columns)) if not (row and col and len(cols) <= columns) else columns
    )
    return Layout(facets, [divmod(i, columns) for i in range(len(facets))])


def _placed(request: Request, apart: Sequence[str]) -> tuple[list[str], list[str]]:
    row, col = list(request.row), list(request.col)
    free = [key for key in dict.fromkeys(apart) if key not in (*row, *col)]
    for key in list(free):  # one that follows from a placed key needs no panels of its own
        for own in (own for own in (row, col) if own and key in request.cells[0].key):
            if key in free and dimensions.is_determined(key, own, request.cells):
                own.append(key)
                free.remove(key)
    if not col and free:
        inner = [key for key in free if key in ("estimator", "measure")] or [
            key
            for key in free[1:]
            if not dimensions.is_determined(key, free[: free.index(key)], request.cells)
        ][-1:]
        col = inner or (free if request.row else [])
    return [*(key for key in free if key not in col), *row], col


def _sample(
    canvas: Canvas, request: Request, lines: list[list[Facet | None]], most: int
) -> list[list[Facet | None]]:
    total = sum(facet is not None for line in lines for facet in line)
    if total <= most:
        return lines
    if len(lines[0]) > most:
        lines = [[facet] for line in lines for facet in line if facet]
    lines = spread(
        lines,
        max(1, min(len(lines), most * len(lines) // sum(x is not None for y in lines for x in y))),
    )
    facets = [facet for line in lines for facet in line if facet]
    shown = len({id(cell) for facet in facets for cell in facet.cells})
    part = (
        f"{shown:,} of {len(request.cells):,} cells"
        if shown < len(request.cells)
        else f"{len(facets)} of {total:,} panels"
    )
    alike = {
        key: value
        for key, value in facets[0].place.items()
        if key != "measure" and all(facet.place[key] == value for facet in facets)
    }
    for facet in facets:
        for key in alike:
            del facet.place[key]
    where = f", with {', '.join(canvas.names.format_settings(alike))}" * bool(alike)
    canvas.notes.append(f"A sample: {part}{where}. Filters choose others.")
    return lines
