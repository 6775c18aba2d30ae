"""Coverage against width: an interval is better towards the upper left."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from simstudy.papers.remedies.scores import Score
from simstudy.plots import marks, style, ticks
from simstudy.plots.canvas import Canvas
from simstudy.plots.saving import styled

_MOST_SIZES = 3


def coverage_against_width(found: Mapping[str, Mapping[str, Score]], level: float) -> Figure:
    sizes = sorted({n for own in found.values() for score in own.values() for n in score.width})
    panels = [(title, n) for title in found for n in sizes]
    columns = min(len(sizes), _MOST_SIZES)
    with styled(style.RC):
        canvas = Canvas(name for own in found.values() for name in own)
        axes = canvas.grid([divmod(i, columns) for i in range(len(panels))], 1.6)
        for ax, (title, n) in zip(axes, panels, strict=True):
            for name, score in found[title].items():
                if n in score.width:
                    width, coverage = score.width[n], score.worst_coverage[n]
                    errors = style.Z95 * coverage.mcse, style.Z95 * width.mcse
                    look = canvas.looks[name].points(5)
                    ax.errorbar(width.value, coverage.value, *errors, elinewidth=0.5, **look)
            ax.axhline(level, **marks.DASHED)
            ticks.plain(ax.xaxis)
            ticks.plain(ax.yaxis)
            canvas.key_for(found[title])
            canvas.title(ax, [title, f"n = {n}"])
        canvas.notes.append("Dashed: the level. Bars are 95% Monte Carlo intervals.")
        return canvas.finish("halfwidth over crude's (geometric mean)", "worst coverage")
