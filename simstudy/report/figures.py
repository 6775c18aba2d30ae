"""Which figures a report gets. Each is a call of `plot`, and their number does not grow."""

import shlex
from collections.abc import Iterator
from functools import partial
from typing import Any

from simstudy.measures.definitions import MEASURES
from simstudy.plots.plot import plot, usual_measures
from simstudy.report.contents import Contents
from simstudy.report.contributor import Drawing
from simstudy.results import dimensions, targets
from simstudy.results.results import Tables
from simstudy.store import folder
from simstudy.store.files import slug
from simstudy.text import short

_MOST_PANELS = 8
_SAMPLE_PANELS = 4
_MOST_TRENDS = 4
_CELLS_IN_EVERY_TREND = 36


def drawings(contents: Contents) -> list[Drawing]:
    results, cells = contents.results, contents.cells
    if not targets.present(cells):
        return []
    theirs = [x for own in contents.contributors for x in own.drawings(results, cells)]
    if any(drawing.instead for drawing in theirs):  # then the page alone shows every cell
        return [
            *theirs,
            _requested(results, "overview", "Every cell.", "heat")._replace(filed=False),
        ]
    of_measures, of_replications = list(_of_measures(contents)), list(_of_replications(contents))
    return [*theirs, *of_measures, *of_replications]


def _requested(results: Tables, name: str, caption: str, kind: str, **options: Any) -> Drawing:
    command = command_for(results, name, kind, **options)
    return Drawing(name, caption, partial(plot, results, kind, **options), command)


def command_for(results: Tables, name: str, kind: str, **options: Any) -> str:
    words = [*(str(folder.shown(path)) for path in results.origin.paths), "--kind", kind]
    for option, value in options.items():
        words += [f"--{option}", *map(str, value if isinstance(value, list) else [value])]
    for column, texts in results.origin.where.items():
        words += ["--where", *(f"{column}={text}" for text in texts)]
    return shlex.join(["simstudy", "plot", *words, "--out", f"{name}.pdf"])


def _of_measures(contents: Contents) -> Iterator[Drawing]:
    results, cells = contents.results, contents.cells
    changing = dimensions.find_varying_keys(cells)
    crossed = [
        x
        for x in changing
        if not dimensions.is_determined(x, [y for y in changing if y != x], cells)
    ]
    used: set[str] = set()
    for key in [key for key in crossed if key != "model"][:_MOST_TRENDS]:
        name = f"against_{slug(short(key)).lower()}"
        used.add(name := name + f"_{len(used)}" * (name in used))
        most = _MOST_PANELS if len(cells) > _CELLS_IN_EVERY_TREND else _CELLS_IN_EVERY_TREND
        yield _requested(results, name, f"Against {short(key)}.", "trend", x=key, panels=most)
    if len(crossed) > 1 and len(cells) > _MOST_PANELS:
        yield _requested(results, "nested", "Every scenario in turn.", "nested")
    if len(cells) > _MOST_PANELS:
        yield _requested(results, "overview", "Every cell. The tables give each MCSE.", "heat")
    yield _requested(results, "lollipop", "Cell by cell.", "lollipop", panels=_MOST_PANELS)


def _of_replications(contents: Contents) -> Iterator[Drawing]:
    results, cells = contents.results, contents.cells
    ends = [cells[0], cells[-1]]
    if not all(any(len(cell.rows(name)) for name in cell.estimators) for cell in ends):
        return

    def given(measure: str) -> bool:
        return all(any(cell.value(x, measure).m for x in cell.estimators) for cell in ends)

    def has(column: str) -> bool:
        return any(cells[0].rows(name)[column].notna().any() for name in cells[0].estimators)

    each = {
        "panels": max(_SAMPLE_PANELS, min(len(dimensions.list_estimators(cells)), 2 * _MOST_PANELS))
    }
    if has("estimate"):
        yield _requested(results, "box", "The estimates.", "box", panels=_MOST_PANELS)
    if has("lower"):
        yield _requested(results, "intervals", "Intervals as points.", "intervals", **each)
        if cells[0].truth is not None:
            yield _requested(
                results, "zip", "Intervals, ranked by their distance from θ.", "zip", **each
            )
    stopping = list(results.precision.measure[:1]) if len(results.precision) else []
    usual = [*stopping, "coverage", *usual_measures(results, cells, "running")]
    if measure := next((name for name in usual if name in MEASURES and given(name)), None):
        caption = "How a measure settles as the run goes on."
        yield _requested(results, "running", caption, "running", measure=measure, panels=2)
