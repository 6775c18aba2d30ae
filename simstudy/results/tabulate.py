"""From a folder's manifest and checkpoints to its tables, whether or not the run has finished."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.engine.mean_check import MeanCheck, contradictions
from simstudy.measures.definitions import PAIRED, Value, applicable, evaluate
from simstudy.measures.influence import dominant
from simstudy.measures.record import Progress, Record
from simstudy.measures.rows import summary_rows
from simstudy.measures.until import Until
from simstudy.notes import Note
from simstudy.papers import claims, koehler, nelson
from simstudy.papers.printed import KOEHLER, NELSON
from simstudy.results.results import TABLES
from simstudy.store import checkpoints, replications

Entry = Mapping[str, Any]
Row = dict[str, Any]


def tabulate(path: Path, manifest: Entry) -> dict[str, pd.DataFrame]:
    settings = manifest["settings"]
    rows: dict[str, list[Row]] = {name: [] for name in [*TABLES, "pairs"]}
    by_unit, contradicted = defaultdict(list), set()
    for series in manifest["series"]:
        by_unit[series["unit"]].append(series)
    for unit in manifest["units"]:
        saved = checkpoints.read(path, unit["id"])
        for series in by_unit[unit["id"]]:
            record = saved.progress.get(series["id"], Progress()).total()
            key = {name: series[name] for name in (*manifest["keys"], "estimator")}
            for table, row in _rows(path, settings, unit, series, record) if record.count else ():
                rows[table].append(key | row)
        where = {"model": unit["model"], "n": unit["n"], "q": by_unit[unit["id"]][-1]["q"]}
        found = contradictions(MeanCheck(*saved.check[1:]), unit["declared_means"], unit["n"])
        for message in found.values():
            contradicted.add(unit["model"])
            rows["notes"].append({**where, "estimator": "", **Note("warning", message, 1, 0).row()})
    for row in (x for x in rows["summary"] if x["model"] in contradicted):
        row["exact"] = np.nan  # theory rests on the declared means
    rows["skipped"] = manifest["skipped"]
    tables = {name: pd.DataFrame(table) for name, table in rows.items()}
    pairs = tables.pop("pairs")
    if settings["claims"] and len(pairs):
        nonlinear = {series["model"] for series in manifest["series"] if series["nonlinear"]}
        tables["claim_cases"] = claims.cases(tables["summary"], pairs, nonlinear, settings["level"])
        tables["claims"] = claims.verdicts(tables["claim_cases"])
    return tables


def _rows(
    path: Path, settings: Entry, unit: Entry, series: Entry, record: Record
) -> Iterator[tuple[str, Row]]:
    known, theory = series["truth"] is not None, series["theory"]
    values = evaluate(record, known, theory)
    measures = applicable(known, series["reference"] is not None)
    for name in (x for x in measures if x in PAIRED):
        yield "pairs", {"reference": series["reference"], "measure": name, **values[name]._asdict()}
    if series["extra"]:
        return
    kept = list(replications.parts(path, series, min(settings["keep"], record.count)))
    for row in summary_rows(measures, values, record.count, kept, theory):
        yield "summary", row
    yield "cost", _cost(unit, record, values, known)
    for note in record.notes:
        yield "notes", note.row()
    if not theory.get("infinite_variance"):  # or the value without the largest would say nothing
        first = kept[0] if kept else np.empty((4, 0))
        for note in dominant(record, values, first, series["truth"]):
            yield "notes", note.row()
    if settings["until"]:
        until = Until(**settings["until"])
        value = values[until.measure]
        reached = {"value": value.value, "mcse": value.mcse, "target": until.target(value)}
        ending = {"m": record.count, "status": until.status(value)}
        yield "precision", {"measure": until.measure, **reached, **ending}
    if NELSON in series["paper"][:1]:
        _, model, estimator = series["paper"]
        for row in nelson.compare(model, series["n"], estimator, values, record.pseudo):
            yield "comparison", row
    if KOEHLER in series["paper"][:1]:
        for row in koehler.compare(values, series["truth"]):
            yield "comparison", row


def _cost(unit: Entry, record: Record, values: Mapping[str, Value], truth_known: bool) -> Row:
    """Efficiency is 1/(MSE × cost). Its MCSE takes the cost as exact."""
    drawing, own, reference = record.seconds / record.count
    if unit["cost"] is not None:
        drawing = unit["cost"] * unit["n"]
    mse, ratio, cost = values["mse"], values["relative_efficiency"], drawing + own
    with np.errstate(all="ignore"):
        efficiency = 1 / (mse.value * cost) if truth_known else np.nan
        cheaper = (drawing + reference) / cost
        return {
            "cost": cost,
            "draw_cost": drawing,
            "own_cost": own,
            "declared": unit["cost"] is not None,
            "efficiency": efficiency,
            "efficiency_mcse": np.divide(efficiency * mse.mcse, mse.value),
            "relative_efficiency": ratio.value * cheaper,
            "relative_efficiency_mcse": ratio.mcse * cheaper,
            "heavy_tail": mse.heavy_tail or ratio.heavy_tail,
        }
