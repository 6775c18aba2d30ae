"""The tables of results, costs, precision, failures and skipped cells."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from simstudy.measures.definitions import BIAS_ELIMINATED_COVERAGE, ON_REQUEST
from simstudy.measures.until import MET
from simstudy.results import keys
from simstudy.results.cells import Cell, list_sources
from simstudy.results.results import Tables, rows
from simstudy.results.targets import measure_name
from simstudy.tables.document import Entry, Part, Section, Table, flat
from simstudy.tables.numbers import Number, duration, number, rough
from simstudy.tables.pivot import shown
from simstudy.text import counted, describe, label


def measures(name: str, cells: Sequence[Cell], chosen: Sequence[str]) -> Table:
    """A row per measure, a column per estimator, a part per cell."""
    estimators = keys.estimators(cells)
    parts = []
    for cell in cells:
        body: list[list[Entry]] = [
            [
                measure_name(measure, [cell]).replace("average", "avg"),
                *(shown(cell, estimator, measure) for estimator in estimators),
            ]
            for measure in chosen
            if any((estimator, measure) in cell.values for estimator in estimators)
        ]
        m = max(value.m for value in cell.values.values())
        parts.append(Part(f"{cell.title}, m = {m:,}", body))
    caption = "Each value with its Monte Carlo standard error (MCSE) in parentheses."
    return Table(name, caption, ["measure", *estimators], parts, stacked=True)


def by_cell(
    results: Tables,
    table: pd.DataFrame,
    columns: Sequence[str],
    row: Callable[..., Sequence[Entry]],
) -> list[Part]:
    """A part per cell, whose rows `row` makes from these columns."""
    keys = [key for key in results.keys if key in table]
    parts: dict[tuple[Any, ...], list[Sequence[Entry]]] = defaultdict(list)
    for key, values in rows(table, keys, columns):
        parts[key].append(row(*values))
    return [Part(describe(dict(zip(keys, key, strict=True))), x) for key, x in parts.items()]


def cost(results: Tables, cells: Sequence[Cell]) -> Section | None:
    if results.cost.empty:
        return None

    def row(name: str, seconds: float, declared: bool, heavy: bool, *ratios: float) -> list[Entry]:
        efficiency, its_mcse, ratio, ratio_mcse = ratios
        spent = Number(duration(seconds) + (" (declared)" if declared else ""))
        relative = number(ratio, ratio_mcse, heavy) if ratio_mcse else rough(ratio, 2)
        return [name, spent, number(efficiency, its_mcse, heavy), relative]

    ratios = [f"{x}{y}" for x in ("efficiency", "relative_efficiency") for y in ("", "_mcse")]
    parts = by_cell(
        results, results.cost, ["estimator", "cost", "declared", "heavy_tail", *ratios], row
    )
    reference = (
        " or ".join(dict.fromkeys(cell.reference for cell in cells if cell.reference))
        or "a reference"
    )
    text = (
        "Cost is the time of one macroreplication had the estimator run alone: drawing the data, "
        "any shared factorisation, and its own work. Efficiency is 1/(MSE x cost in seconds). The "
        "MCSEs take the cost as exact, but timings vary from run to run."
    )
    header = ["estimator", "cost", "efficiency", f"relative to {reference}"]
    return Section("Cost and efficiency", [text], more=[Table("cost", "", header, parts)])


def precision(results: Tables) -> Section | None:
    table = results.precision
    if table.empty:
        return None
    if results.partial:
        table = table.assign(status=table.status.where(table.status == MET, "not met so far"))

    def row(name: str, mcse: float, target: float, m: int, status: str) -> list[Entry]:
        reached = Number("n/a") if status.startswith("heavy") else rough(mcse, 3)
        return [name, reached, rough(target, 3), Number(f"{m:,}"), status]

    parts = by_cell(results, table, ["estimator", "mcse", "target", "m", "status"], row)
    met = sum(all(x[-1] == MET for x in part.rows) for part in parts)
    text = f"The target for the MCSE of {table.measure.iloc[0]} is met in {met} of "
    text += f"{counted(len(parts), 'cell')}."
    header = ["estimator", "MCSE", "target", "m", "status"]
    unmet = [Part(x.title, [y for y in x.rows if y[-1] != MET]) for x in parts]
    short = Table("", "Not met:", header, [part for part in unmet if part.rows][:12])
    tables = [short] if short.parts else []
    return Section("Precision", [text], tables, [Table("precision", "", header, parts)])


def notes(results: Tables) -> Section | None:
    if results.notes.empty:
        return None
    columns = ["estimator", "kind", "count", "first", "message"]

    def row(name: str, kind: str, count: int, first: int, message: str) -> list[Entry]:
        return [name or "(model)", kind, Number(f"{count:,}"), Number(str(first)), message]

    whole = Table("failures", "", columns, by_cell(results, results.notes, columns, row))
    about_models = results.notes.estimator == ""
    text = [
        f"Warning{' for ' * bool(where)}{where}: {message}"
        for key, (message,) in rows(results.notes[about_models], results.keys, ["message"])
        for where in [describe(dict(zip(results.keys, key, strict=True)) | {"q": ""})]
    ]
    totals = results.notes[~about_models].groupby(["estimator", "kind", "message"], sort=False)
    text += [
        f"{name}: {counted(count, kind)}: {message}"
        for (name, kind, message), count in totals["count"].sum().items()
    ]
    return Section("Failures and warnings", _at_most(text), more=[whole])


def skipped(results: Tables) -> Section | None:
    if results.skipped.empty:
        return None
    text = []
    for (reason, model), own in results.skipped.groupby(["reason", "model"], sort=False):
        sizes = ", ".join(filter(None, map(label, own["n"].unique()))) if "n" in own else ""
        where = f"{model} at n = {sizes}" if sizes else model
        text.append(f"Skipped {', '.join(own.estimator.unique())} on {where}: {reason}.")
    parts = by_cell(results, results.skipped, ["estimator", "reason"], lambda *x: x)
    return Section(
        "Skipped", _at_most(text), more=[Table("skipped", "", ["estimator", "reason"], parts)]
    )


def state(results: Tables) -> Section | None:
    if not results.partial:
        return None
    text = ["These results are partial. Each m is the true count so far."]
    text += [f"Job {message}" for message in results.origin.failed_jobs]
    done = results.summary[~results.summary.measure.isin([BIAS_ELIMINATED_COVERAGE, *ON_REQUEST])]
    attempted = done.assign(attempted=done.m + done.failed)
    counts = dict(rows(attempted, [*results.keys, "estimator"], ["attempted"]))
    fewest: dict[str, tuple[int, int]] = {}
    for key, name, source in list_sources(results):
        title = describe(dict(zip(results.keys, key, strict=True)))
        pair = counts.get((*key, name), (0,))[0], source.run.manifest.settings.m
        fewest[title] = min(pair, fewest.get(title, pair))
    body: list[list[Entry]] = [
        [x, Number(f"{m:,}"), Number(f"{asked:,}")] for x, (m, asked) in fewest.items() if m < asked
    ]
    table = flat("progress", "", ["unfinished cell", "done", "asked for"], body)
    short, long = ([table], []) if len(body) <= 12 else ([], [table])
    return Section("Partial results", text, short if body else [], long)


def _at_most(lines: list[str], most: int = 8) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], f"... and {len(lines) - most} more."]
