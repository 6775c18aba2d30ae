"""The figure of `solve`: the points, the fitted curves, and where they meet the target."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simstudy.common.text import describe_keys
from simstudy.measures.definitions import ALL_MEASURES
from simstudy.plots.canvas import open_canvas
from simstudy.plots.measure_marks import Z95
from simstudy.plots.style import REFERENCE_LINE, Symbol
from simstudy.solving.search import Search

_MAX_PANELS = 24


def draw_searches(searches: Sequence[Search]) -> Figure:
    """Draw a panel for each scenario."""
    question = searches[0].question
    varying = [key for key in searches[0].key if len({each.key[key] for each in searches}) > 1]
    by_scenario: dict[str, list[Search]] = defaultdict(list)
    for search in searches:
        by_scenario[describe_keys({key: search.key[key] for key in varying})].append(search)
    titles = list(by_scenario)[:_MAX_PANELS]

    with open_canvas(dict.fromkeys(search.estimator for search in searches)) as canvas:
        axes = canvas.add_panels_in_rows(len(titles), height=2.6 if len(titles) == 1 else 1.9)
        for ax, title in zip(axes, titles, strict=True):
            ax.axhline(question.target, **REFERENCE_LINE)
            for search in by_scenario[title]:
                _draw_search(ax, search, canvas.symbols[search.estimator])
            simulated = [x for search in by_scenario[title] for x in search.points.x]
            is_wide = 0 < 8 * question.lowest < question.highest
            canvas.set_up_axis(ax.xaxis, np.array(simulated), prefers_log=is_wide)
            canvas.add_estimators_to_legend(search.estimator for search in by_scenario[title])
            canvas.set_title(ax, [title])
        canvas.caption.add_note(
            "The dashed line is the target. Bars are 95% Monte Carlo intervals of the points, and "
            "shaded bands are those of the answers."
        )
        if len(titles) < len(by_scenario):
            canvas.caption.announce_sample("panels", len(titles), len(by_scenario))
        measure = canvas.names.format_measure(question.measure)
        subject = f"{measure} against {question.factor}"
        if question.measure in ALL_MEASURES:  # The name of a score stays as the user wrote it.
            subject = subject[0].upper() + subject[1:]
        return canvas.finish(subject, question.factor, measure)


def _draw_search(ax: Axes, search: Search, symbol: Symbol) -> None:
    points, crossing = search.points, search.crossing
    if crossing is None:
        return
    margins = Z95 * points.mcse
    ax.vlines(
        points.x, points.value - margins, points.value + margins, symbol.colour, linewidth=0.7
    )
    ax.plot(points.x, points.value, linestyle="", **symbol.as_options(size=3))
    if crossing.curve is not None:
        ax.plot(crossing.curve.x, crossing.curve.value, color=symbol.colour, linewidth=0.9)
    if not math.isnan(crossing.estimate):
        ax.axvspan(crossing.low, crossing.high, color=symbol.colour, alpha=0.25, linewidth=0)
