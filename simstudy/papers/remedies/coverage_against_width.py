"""Each estimator's worst coverage against its width. Better intervals lie to the upper left."""

from collections.abc import Sequence
from itertools import product

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.measures.definitions import Value
from simstudy.papers.remedies.scorecards import Scorecards, list_sample_sizes
from simstudy.plots import scope, ticks
from simstudy.plots.canvas import fill_rows, open_canvas
from simstudy.plots.measure_marks import Z95
from simstudy.plots.style import REFERENCE_LINE, Symbol, list_all_estimators
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames

_MAX_COLUMNS = 3


def draw_coverage_against_width(
    cards: Scorecards, results: ResultFrames, cells: Sequence[Cell]
) -> Figure:
    """Draw a panel for each group of cells and each n."""
    sizes = list_sample_sizes(cards)
    panels = list(product(cards, sizes))
    with open_canvas(list_all_estimators(results.runs)) as canvas:
        positions = fill_rows(len(panels), columns=min(len(sizes), _MAX_COLUMNS))
        for ax, (title, n) in zip(canvas.add_panels(positions, height=1.6), panels, strict=True):
            for estimator, card in cards[title].items():
                if n in card.width:
                    symbol = canvas.symbols[estimator]
                    _draw_point(ax, card.width[n], card.worst_coverage[n], symbol)
            ax.axhline(cells[0].level, **REFERENCE_LINE)
            ticks.use_plain_ticks_on_both_axes(ax)
            canvas.add_estimators_to_legend(cards[title])
            canvas.set_title(ax, [title, f"n = {n}"])
        canvas.caption.add_note("Bars are 95% Monte Carlo intervals.")
        canvas.caption.add_note("The dashed line is the nominal level.")
        scope.describe_failures(canvas.caption, cells, canvas.names)
        settings = scope.describe_settings(cells, canvas.names)
        subject = f"the worst coverage of each estimator against its typical width ({settings})"
        return canvas.finish(subject, "halfwidth over crude's (geometric mean)", "worst coverage")


def _draw_point(ax: Axes, width: Value, coverage: Value, symbol: Symbol) -> None:
    ax.errorbar(
        width.value,
        coverage.value,
        xerr=Z95 * width.mcse,
        yerr=Z95 * coverage.mcse,
        elinewidth=0.5,
        **symbol.as_options(size=5),
    )
