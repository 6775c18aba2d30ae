"""`simstudy plan`."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.cli.arguments import FILTERS, Parser, filters, notify
from simstudy.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from simstudy.api.plan import Forecast, Goal
    from simstudy.api.results import Results

_NOTES = {
    "heavy tail": "a few extreme values decide it, so no m can be promised",
    "few events": "the pilot has under 10 hits, misses or values beyond; run a longer one",
    "few values": "under 20 usable macroreplications were kept",
    "no reference": "the reference estimator's replications are needed; add it to the study",
    "undefined": "the measure has no value on some resamples",
}


def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        "plan",
        "Predict from a pilot run the m that a precision needs, by bootstrap grouping prediction.",
        "examples:\n"
        "  simstudy plan RUN --measure mse --mcse 0.0005\n"
        "  simstudy plan RUN --quantile 0.975 --at 1e6 --json",
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the pilot run")
    add("--measure", help="such as mse, bias or coverage")
    add(
        "--quantile",
        type=float,
        metavar="P",
        help="instead of a measure: a quantile of the estimates",
    )
    add("--mcse", type=float, help="the Monte Carlo standard error to reach")
    add("--at", type=float, metavar="M", help="project the MCSE at this m")
    add("--json", action="store_true", help="print a list with an object per cell and estimator")
    parser.add_filters(FILTERS)
    options = parser.parse_args(arguments)

    from simstudy.api.plan import Goal, make_forecasts, tabulate_forecasts
    from simstudy.api.results import load

    goal = Goal(options.measure, options.quantile, options.mcse, options.at)
    results = load(options.folder).select(**filters(options))
    found = make_forecasts(results, goal)
    frame = tabulate_forecasts(results, goal, found)
    print(_json(frame) if options.json else _text(results, goal, frame))
    _draw(found, goal, options.folder)
    return 0


def _json(frame: "pd.DataFrame") -> str:
    rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
    for row in (x for x in rows if x.get("needed")):
        row["needed"] = int(row["needed"])
    return json.dumps(rows, indent=1)


def _text(results: "Results", goal: "Goal", frame: "pd.DataFrame") -> str:
    from simstudy.report.sections import by_cell
    from simstudy.tables import terminal
    from simstudy.tables.document import Entry, Section, Table
    from simstudy.tables.numbers import Number, duration, number, rough

    shows: dict[str, tuple[str, Callable[[float], Number]]] = {
        "needed": ("m needed", lambda x: Number("n/a" if math.isnan(x) else f"{x:,.0f}")),
        "seconds": ("time", lambda x: Number(duration(x))),
        "projected_mcse": (f"MCSE at {goal.at or 0:,.0f}", lambda x: rough(x, 2)),
    }
    shown = {column: show for column, show in shows.items() if column in frame}

    def row(name: str, note: str, value: float, mcse: float, heavy: bool, *x: float) -> list[Entry]:
        figures = [show(y) for (_, show), y in zip(shown.values(), x, strict=True)]
        return [name, number(value, mcse, heavy), *figures, note]

    parts = by_cell(
        results, frame, ["estimator", "note", "value", "mcse", "heavy_tail", *shown], row
    )
    header = ["estimator", "pilot", *(title for title, _ in shown.values()), ""]
    text = []
    if goal.mcse is not None and frame.needed.notna().any():
        text.append(
            f"An MCSE of {goal.mcse:g} wherever it can be predicted needs "
            f"m={frame.needed.max():.0f}. Each time is for that estimator alone, on one core."
        )
    text += [f"{note}: {_NOTES[note]}." for note in frame.note.unique() if note]
    return terminal.section(Section(f"Plan for {goal.name}", text, [Table("", "", header, parts)]))


def _draw(found: Sequence["Forecast"], goal: "Goal", path: Path) -> None:
    from simstudy.measures.resampling import Prediction
    from simstudy.plots import saving
    from simstudy.plots.bgp import bgp_figure
    from simstudy.store import files, folder

    cells: dict[str, dict[str, Prediction]] = {}
    for line in found:
        if line.prediction:
            cells.setdefault(line.cell.title, {})[line.estimator] = line.prediction
    if not cells:
        return
    file = path / "figures" / f"bgp_{files.slug(goal.name)}.png"
    try:
        folder.refuse_links(path, "figures")
        files.write(file, saving.render(bgp_figure(cells, goal.name, goal.mcse), "png"))
    except (OSError, InputError) as error:
        notify(f"The BGP plot cannot be written: {error}")
    else:
        notify(f"The BGP plot is in {file}")
