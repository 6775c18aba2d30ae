"""From a folder's manifest and checkpoints to its tables, whether or not the run has finished."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.estimators.apply import side_by_side
from simstudy.measures import rows as measure_rows
from simstudy.measures.definitions import PAIRED, Value, applicable, evaluate
from simstudy.measures.influence import dominant
from simstudy.measures.mean_check import contradictions
from simstudy.measures.names import ON_REQUEST
from simstudy.measures.record import Progress, Record
from simstudy.measures.repeats import has_repeats
from simstudy.measures.rows import Row
from simstudy.notes import ABSENT, SUSPECT, TRIPLE, Note
from simstudy.results.results import TABLES
from simstudy.store import checkpoints, keys
from simstudy.store.checkpoints import Checkpoint
from simstudy.store.manifest import Manifest, SeriesEntry, UnitEntry
from simstudy.store.replications import Shelf

_OUT_OF_PROPORTION = 3.0
_REPEATED = "it has drawn the same data twice, so these results are not to be used"
_NOT_REPEATING = (
    "it does not draw the same data again from the same stream, so the run cannot be repeated and "
    "scenarios share no random numbers. Take all randomness from `rng`."
)
_ALIKE = (
    "all its data sets are alike: it seeds a generator itself, or draws nothing. Remove that seed, "
    "and take all randomness from `rng`."
)


class Measured(NamedTuple):
    """A series that a plug-in marked; with one of their switches on, any series."""

    entry: SeriesEntry
    values: Mapping[str, Value]
    substudies: Array


class Judge:
    """Turns a run's measures into tables of a plug-in's own. This one has none."""

    table_names: tuple[str, ...] = ()

    def tables(
        self, manifest: Manifest, summary: pd.DataFrame, measured: Sequence[Measured]
    ) -> dict[str, pd.DataFrame]:
        return {}


class Tabulated(NamedTuple):
    tables: dict[str, pd.DataFrame]
    whole: bool  # every series has a checkpoint


def tabulate(path: Path, manifest: Manifest, judges: Sequence[Judge]) -> Tabulated:
    shelf, whole = Shelf(path, manifest), True
    rows: dict[str, list[tuple[SeriesEntry, Row]]] = defaultdict(list)
    measured: list[Measured] = []
    contradicted: dict[str, set[int]] = {}
    for unit in manifest.units:
        saved = checkpoints.read(path, unit.id)
        for series in manifest.series_of[unit.id]:
            if not (record := saved.progress.get(series.id, Progress()).total()).count:
                whole = False
                continue
            target = manifest.estimators[series.estimator]["_target_"]
            size = saved.check.spread if target.startswith("simstudy.estimators.") else 0.0
            values = evaluate(record, series.truth is not None, series.theory, size)
            if series.paper or any(manifest.settings.switches.values()):
                measured.append(Measured(series, values, record.substudies))
            if not series.extra:
                for name, row in _rows(manifest, shelf, series, record, values):
                    rows[name].append((series, row))
        found = contradictions(saved.check, unit.declared_means, unit.n or 1)
        contradicted.setdefault(_scenario(unit), set()).update(found)
        last = manifest.series_of[unit.id][-1]
        for message in [*found.values(), *_on_randomness(saved)]:
            rows["notes"].append((last, {"estimator": "", **Note("warning", message, 1, 0).row()}))
    doubts = {unit.id: contradicted[_scenario(unit)] for unit in manifest.units}
    types = keys.key_types(manifest)
    tables = {
        name: keys.frame(_trusted(name, rows[name], doubts), types)
        for name in TABLES
        if name != "skipped"
    }
    tables["skipped"] = skipped_table(manifest)
    for judge in judges:
        own = judge.tables(manifest, tables["summary"], measured) if measured else {}
        for name in judge.table_names:
            parts = [x for x in (tables.get(name), own.get(name)) if x is not None and len(x)]
            tables[name] = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return Tabulated(tables, whole)


def skipped_table(manifest: Manifest) -> pd.DataFrame:
    return keys.frame(manifest.skipped, keys.types_of(manifest.keys, manifest.skipped))


def _scenario(unit: UnitEntry) -> str:
    return repr((unit.model, unit.factors))


def _on_randomness(saved: Checkpoint) -> list[str]:
    if saved.probe is None:
        return []
    found = {
        _NOT_REPEATING: not saved.probe.repeats,
        _ALIKE: saved.probe.alike,
        _REPEATED: has_repeats(saved.hashes),
    }
    return [message for message, holds in found.items() if holds]


def _trusted(
    table: str, rows: list[tuple[SeriesEntry, Row]], doubts: Mapping[str, set[int]]
) -> Iterator[Row]:
    """Less what rests on declared means that the run has contradicted. The response's is 0."""
    for series, row in rows:
        doubted = doubts[series.unit]
        # If θ is not the response's mean, the reference estimates something else.
        unrelated = 0 in doubted and series.unlike_reference
        if table == "summary" and doubted:
            if unrelated and row["measure"] in PAIRED:
                continue
            row = {**row, "exact": math.nan}
        elif table == "cost" and unrelated:
            row = {**row, "relative_efficiency": math.nan, "relative_efficiency_mcse": math.nan}
        yield series.labels | row


def _rows(
    manifest: Manifest,
    shelf: Shelf,
    series: SeriesEntry,
    record: Record,
    values: Mapping[str, Value],
) -> Iterator[tuple[str, Row]]:
    settings = manifest.settings
    measures = applicable(series.truth is not None, series.reference is not None)
    if series.function and record.usable:
        measures = measure_rows.given(measures, values)
    elif any(note.kind == ABSENT for note in record.notes):  # a term that it never gives
        return
    parts = shelf.parts(series, min(settings.keep, record.count)) if settings.keep else iter(())
    first = next(parts, np.empty((4, 0)))
    kept: Any = chain([first], parts)
    if requested := [name for name in settings.measures if name in ON_REQUEST]:
        kept = [first := side_by_side(list(kept))]
    for row in measure_rows.summary_rows(measures, values, record.count, kept, series.theory):
        yield "summary", row
    for row in measure_rows.requested_rows(requested, first, series.truth):
        yield "summary", row
    yield "cost", _cost(manifest.unit[series.unit], record, values, series.truth is not None)
    notes = [x._replace(kind="failure") if x.kind == ABSENT else x for x in record.notes]
    notes += [*measure_rows.unbounded(values), *_out_of_proportion(record, values)]
    if not series.theory.get("infinite_variance"):  # or the value without it would say nothing
        notes += dominant(record, values, first, series.truth)
    for note in notes:
        yield "notes", note.row()
    if (until := settings.until) and until.measure in measures:
        value = values[until.measure]
        reached = {"value": value.value, "mcse": value.mcse, "target": until.target(value)}
        ending = {"m": record.count, "status": until.status(value)}
        yield "precision", {"measure": until.measure, **reached, **ending}


def _out_of_proportion(record: Record, values: Mapping[str, Value]) -> Iterator[Note]:
    """Is the second number of a triple something other than a variance?"""
    error, spread = values["se_error"], values["empirical_se"].value
    if not (record.triples and abs(error.value) > 3 * error.mcse and not error.heavy_tail):
        return
    ratio = (1 + error.value) ** 2
    like_se = 0.8 < values["avg_variance"].value / spread < 1.25
    if not 1 / (limit := 1.5 if like_se else _OUT_OF_PROPORTION) < ratio < limit:
        message = (
            f"{SUSPECT}its variance estimates average {ratio:.3g} times the variance of its "
            f"estimates{', as standard errors would' * like_se}. {TRIPLE}"
        )
        yield Note("warning", message, 1, 0)


def _cost(unit: UnitEntry, record: Record, values: Mapping[str, Value], truth_known: bool) -> Row:
    """Efficiency is 1/(MSE × cost). Its MCSE takes the cost as exact."""
    drawing, own, reference = record.seconds / record.count
    drawing = drawing if unit.cost is None else unit.cost
    mse, ratio, cost = values["mse"], values["relative_efficiency"], drawing + own
    with np.errstate(all="ignore"):
        efficiency = 1 / (mse.value * cost) if truth_known and mse.value else np.nan
        cheaper = (drawing + reference) / cost
        return {
            "cost": cost,
            "draw_cost": drawing,
            "own_cost": own,
            "declared": unit.cost is not None,
            "efficiency": efficiency,
            "efficiency_mcse": np.divide(efficiency * mse.mcse, mse.value),
            "relative_efficiency": ratio.value * cheaper,
            "relative_efficiency_mcse": ratio.mcse * cheaper,
            "heavy_tail": mse.heavy_tail or ratio.heavy_tail,
        }
