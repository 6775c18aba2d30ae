"""`simstudy plan` predicts from a pilot run how many macroreplications a precision needs."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.cli.arguments import CommandParser, add_filters, parse_filters
from simstudy.cli.console import notify
from simstudy.common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from simstudy.api.plan import Forecast, Goal
    from simstudy.api.results import Results

_EXAMPLES = """\
examples:
  simstudy plan RUN --measure mse --mcse 0.0005
  simstudy plan RUN --quantile 0.975 --at 1e6 --json"""


def plan_command(arguments: Sequence[str]) -> int:
    options = _build_parser().parse_args(arguments)

    from simstudy.api.plan import Goal, make_forecasts, tabulate_forecasts
    from simstudy.api.results import load

    goal = Goal(options.measure, options.quantile, options.mcse, options.at)
    results = load(options.folder).select(**parse_filters(options))
    forecasts = make_forecasts(results, goal)
    table = tabulate_forecasts(results, goal, forecasts)
    print(_format_json(table) if options.json else _format_text(results, goal, table))
    _save_figure(forecasts, goal, options.folder)
    return 0


def _build_parser() -> CommandParser:
    parser = CommandParser(
        "plan",
        "Predict from a pilot run how many macroreplications (m) a precision needs.\n"
        "The method is bootstrap grouping prediction (BGP).",
        _EXAMPLES,
    )
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder of the pilot run")
    add("--measure", help="the measure to plan for, such as mse, bias or coverage")
    add("--quantile", type=float, metavar="P", help="plan for this quantile of the estimates")
    add("--mcse", type=float, help="the Monte Carlo standard error (MCSE) to reach")
    add("--at", type=float, metavar="M", help="project the MCSE at M macroreplications")
    add("--json", action="store_true", help="print JSON, with an object per cell and estimator")
    add_filters(parser)
    return parser


def _format_json(table: "pd.DataFrame") -> str:
    # JSON has no NaN, so missing values become null.
    rows = table.astype(object).where(table.notna(), None).to_dict("records")
    for row in rows:
        if row.get("needed") is not None:
            row["needed"] = int(row["needed"])
    return json.dumps(rows, indent=1)


def _format_text(results: "Results", goal: "Goal", table: "pd.DataFrame") -> str:
    from simstudy.api.plan import NOTE_EXPLANATIONS
    from simstudy.report.sections import split_by_cell
    from simstudy.tables import terminal
    from simstudy.tables.document import Entry, Section, Table
    from simstudy.tables.number_format import (
        Number,
        format_duration,
        format_rounded,
        format_with_mcse,
    )

    titles: dict[str, str] = {}
    if goal.mcse is not None:
        titles |= {"needed": "m needed", "seconds": "time"}
    if goal.at is not None:
        titles["projected_mcse"] = f"MCSE at {goal.at:,.0f}"

    def format_prediction(column: str, value: float) -> Number:
        if column == "needed":
            return Number("n/a" if math.isnan(value) else f"{value:,.0f}")
        return Number(format_duration(value)) if column == "seconds" else format_rounded(value, 2)

    def format_row(
        estimator: str, note: str, value: float, mcse: float, heavy_tail: bool, *predictions: float
    ) -> list[Entry]:
        pilot = format_with_mcse(value, mcse, heavy_tail)
        return [estimator, pilot, *map(format_prediction, titles, predictions), note]

    columns = ["estimator", "note", "value", "mcse", "heavy_tail", *titles]
    parts = split_by_cell(results, table, columns, format_row)
    header = ["estimator", "pilot", *titles.values(), ""]

    paragraphs = []
    if goal.mcse is not None and table["needed"].notna().any():
        paragraphs.append(
            f"An MCSE of {goal.mcse:g} wherever it can be predicted needs "
            f"m={table['needed'].max():.0f}. Each time is for that estimator alone, on one core."
        )
    paragraphs += [f"{note}: {NOTE_EXPLANATIONS[note]}." for note in table["note"].unique() if note]
    section = Section(f"Plan for {goal.name}", paragraphs, [Table("", "", header, parts)])
    return terminal.format_section(section)


def _save_figure(forecasts: Sequence["Forecast"], goal: "Goal", path: Path) -> None:
    from simstudy.measures.resampling import Prediction
    from simstudy.plots import saving
    from simstudy.plots.bgp_plot import draw_predictions
    from simstudy.store import files, folder

    predictions_by_cell: dict[str, dict[str, Prediction]] = {}
    for forecast in forecasts:
        if forecast.prediction is not None:
            predictions = predictions_by_cell.setdefault(forecast.cell.title, {})
            predictions[forecast.estimator] = forecast.prediction
    if not predictions_by_cell:
        return
    file = path / "figures" / f"bgp_{files.make_slug(goal.name)}.png"
    try:
        folder.refuse_links(path, "figures")
        figure = draw_predictions(predictions_by_cell, goal.name, goal.mcse, forecasts[0].cell.run)
        files.write(file, saving.render(figure, "png"))
    except (OSError, InputError) as error:
        notify(f"The BGP plot cannot be written: {error}")
    else:
        notify(f"The BGP plot is in {file}")
