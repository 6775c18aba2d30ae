"""Each estimator's worst coverage against its width. Better intervals lie to the upper left."""

from itertools import product

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.measures.definitions import Value
from simstudy.papers.remedies.scorecards import Scorecards, list_sample_sizes
from simstudy.plots import ticks
from simstudy.plots.canvas import fill_rows, open_canvas
from simstudy.plots.measure_marks import Z95
from simstudy.plots.style import REFERENCE_LINE, Symbol

_MAX_COLUMNS = 3


def draw_coverage_against_width(cards: Scorecards, level: float) -> Figure:
    """Draw a panel for each group of cells and each n."""
    sizes = list_sample_sizes(cards)
    panels = list(product(cards, sizes))
    with open_canvas(estimator for group in cards.values() for estimator in group) as canvas:
        positions = fill_rows(len(panels), columns=min(len(sizes), _MAX_COLUMNS))
        for ax, (title, n) in zip(canvas.add_panels(positions, height=1.6), panels, strict=True):
            for estimator, card in cards[title].items():
                if n in card.width:
                    symbol = canvas.symbols[estimator]
                    _draw_point(ax, card.width[n], card.worst_coverage[n], symbol)
            ax.axhline(level, **REFERENCE_LINE)
            ticks.use_plain_ticks_on_both_axes(ax)
            canvas.add_estimators_to_legend(cards[title])
            canvas.set_title(ax, [title, f"n = {n}"])
        canvas.add_note("Dashed: the level. Bars are 95% Monte Carlo intervals.")
        return canvas.finish("halfwidth over crude's (geometric mean)", "worst coverage")


def _draw_point(ax: Axes, width: Value, coverage: Value, symbol: Symbol) -> None:
    ax.errorbar(
        width.value,
        coverage.value,
        xerr=Z95 * width.mcse,
        yerr=Z95 * coverage.mcse,
        elinewidth=0.5,
        **symbol.as_options(size=5),
    )
