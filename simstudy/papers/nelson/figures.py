"""Nelson's Figures 1 to 6, drawn from whichever of their cells the results hold."""

from collections.abc import Sequence
from functools import partial

from matplotlib.figure import Figure

from simstudy.plots import intervals, style
from simstudy.plots.canvas import Canvas
from simstudy.plots.kinds import FORMATS
from simstudy.plots.plot import plot
from simstudy.plots.saving import styled
from simstudy.report.contributor import Drawing
from simstudy.report.figures import command_for
from simstudy.results.cells import Cell
from simstudy.results.results import Tables

_BOXES = {1: "normal_a", 2: "pearson7_a", 3: "kl_quadratic_a"}
_INTERVALS = {
    4: ("normal_a", 10, [("linear", "jackknife"), ("linear", "splitting")]),
    5: ("plackett_exponential", 30, [("linear", "crude"), ("linear", "batch")]),
    6: ("mm1", 30, [("splitting", "jackknife")]),
}


def drawings(results: Tables, cells: Sequence[Cell]) -> list[Drawing]:
    kept = [x for x in cells if x.key.get("q") and any(len(x.rows(y)) for y in x.estimators)]
    fullest = {(x.key["model"], x.key["n"]): x for x in sorted(kept, key=lambda x: x.key["q"])}
    found = []
    for number, model in _BOXES.items():
        if sizes := [n for n in (10, 60) if (model, n) in fullest]:
            own = results.narrowed(
                {"model": model, "n": sizes, "q": fullest[model, sizes[0]].key["q"]}
            )
            caption = f"Nelson's Figure {number}: the estimates on {model}."
            command = command_for(own, f"figure{number}", "box")
            found.append(Drawing(f"figure{number}", caption, partial(plot, own, "box"), command))
    for number, (model, n, pairs) in _INTERVALS.items():
        cell = fullest.get((model, n))
        if cell and (present := [pair for pair in pairs if set(pair) <= set(cell.estimators)]):
            caption = f"Nelson's Figure {number}: intervals on {model}."
            panels = (results.narrowed({**cell.key, "estimator": pair}) for pair in present)
            command = "\n".join(
                command_for(x, f"figure{number}_{i}", "intervals") for i, x in enumerate(panels, 1)
            )
            found.append(
                Drawing(f"figure{number}", caption, partial(_pairs, cell, present), command)
            )
    return [drawing._replace(formats=FORMATS, instead=True) for drawing in found]


def _pairs(cell: Cell, pairs: Sequence[tuple[str, str]]) -> Figure:
    with styled(style.RC):
        canvas = Canvas(cell.estimators, width=style.WIDTH if pairs[1:] else 4.2)
        canvas.notes.append(f"{cell.title}. Intervals between the lines cover θ.")
        for ax, pair in zip(canvas.wrapped(len(pairs), height=2.4), pairs, strict=True):
            intervals.titled(ax, canvas, cell, pair, [])
        return canvas.finish("midpoint", "halfwidth")
