"""One cell on axes of the user's own, whose layout is then theirs too."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes

from simstudy.plots import box, intervals, kept, style
from simstudy.results.cells import Cell
from simstudy.text import printable


def _literal(text: str) -> str:
    return "\n".join(textwrap.wrap(printable(text), 48)).replace("$", r"\$")


def _axes(ax: Axes | None, cell: Cell) -> Axes:
    kept.require([cell], None, "a result")
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax


def boxes(ax: Axes | None, cell: Cell, everyone: Sequence[str]) -> Axes:
    """`everyone` are the estimators among which the looks are shared out."""
    ax, names = _axes(ax, cell), cell.estimators
    box.panel(ax, cell, style.looks(everyone), names, names)
    ax.set_yticks(range(len(names)), map(_literal, names))
    ax.set_title(_literal(cell.title), loc="left")
    theta = "" if cell.truth is None else f"; dashed: θ = {cell.truth:.4g}"
    ax.set_xlabel(f"estimate (m = {max(len(cell.rows(name)) for name in names):,}{theta})")
    return ax


def points(ax: Axes | None, cell: Cell, everyone: Sequence[str], count: int) -> Axes:
    ax, names, looks = _axes(ax, cell), cell.estimators, style.looks(everyone)
    if beyond := intervals.panel(ax, cell, looks, names, count, names):
        text = f"{beyond} off the axes"
        ax.text(1, 0.02, text, transform=ax.transAxes, ha="right", size=7, color=style.GREY)
    ax.legend(
        [style.handle(looks[name]) for name in names],
        [_literal(f"{name} {kept.covering(cell, name)}") for name in names],
        loc="lower left",  # between the title and the axes, where it hides no point
        bbox_to_anchor=(0, 1),
        borderaxespad=0,
        ncols=2,
        fontsize=7,
        frameon=False,
    )
    ax.set_title(_literal(cell.title), loc="left", pad=8 + 11 * -(-len(names) // 2))
    ax.set(xlabel="midpoint", ylabel="halfwidth")
    return ax
