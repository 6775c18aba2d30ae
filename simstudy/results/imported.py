"""The summary of replications that were made elsewhere."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.design import limits
from simstudy.errors import InputError
from simstudy.measures import rows as measure_rows
from simstudy.measures.definitions import applicable, evaluate
from simstudy.measures.features import Target
from simstudy.measures.influence import dominant
from simstudy.measures.record import record_of
from simstudy.measures.rows import Row
from simstudy.notes import Note
from simstudy.results.cells import outputs_of, paired_estimates
from simstudy.store.manifest import SeriesEntry, Settings


class Summarised(NamedTuple):
    series: list[SeriesEntry]
    summary: list[Row]
    notes: list[Row]


def summarise(
    table: pd.DataFrame, keys: Sequence[str], settings: Settings, place: Callable[[int], str]
) -> Summarised:
    """`place` says where a row of the table came from."""
    found = Summarised([], [], [])
    for cell, rows in _groups(table, keys):
        reference = rows[rows.estimator == settings.reference].set_index("replication")
        if settings.reference is not None and reference.empty:
            message = f"it has no rows of the reference, {settings.reference}, to compare with"
            found.notes.append({**cell, "estimator": "", **Note("warning", message, 1, 0).row()})
        for method, own in _groups(rows, ["estimator"]):
            _add(found, cell | method, own, reference, settings, place)
    return found


def _groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[Row, pd.DataFrame]]:
    if not keys:
        yield {}, table
        return
    groups = table.groupby(list(keys), sort=False)
    if groups.ngroups > limits.CELLS:
        raise InputError(
            f"by, method: {', '.join(keys)} make {groups.ngroups:,} groups, past the limit of "
            f"{limits.CELLS:,}. Name only the factors of the design."
        )
    for key, rows in groups:
        yield dict(zip(keys, key, strict=True)), rows


def _add(
    found: Summarised,
    labels: Row,
    rows: pd.DataFrame,
    reference: pd.DataFrame,
    settings: Settings,
    place: Callable[[int], str],
) -> None:
    outputs = centred = outputs_of(rows)
    truths = rows.truth.dropna().to_numpy() if "truth" in rows else np.empty(0)
    typical = float(truths[0]) if len(truths) else None
    truth: Any = math.nan if typical is None and "truth" in rows else typical
    size = 0.0
    if len(truths) and np.ptp(truths):
        truth, typical, size = (
            rows.truth.to_numpy(),
            float(truths.mean()),
            float(np.abs(truths).mean()),
        )
        centred = outputs - truth
    theirs = paired_estimates(reference, rows.set_index("replication")) if len(reference) else None
    record = record_of(outputs, theirs, Target(truth, settings.null_value, settings.level))
    values = evaluate(record, truth is not None, size=size)
    measures = applicable(truth is not None, settings.reference is not None)
    if "p_value" in rows and record.usable:
        measures = measure_rows.given(measures, values)
    summary = [
        *measure_rows.summary_rows(measures, values, len(rows), [centred], {}),
        *measure_rows.requested_rows(settings.measures, outputs, truth),
    ]
    notes = [
        *_missing(rows),
        *measure_rows.unbounded(values),
        *dominant(record, values, outputs, truth, lambda at: place(rows.index[at])),
    ]
    ids = rows.replication
    found.series.append(SeriesEntry(labels, typical, settings.reference))
    found.summary.extend(labels | row for row in summary)
    found.notes.extend(labels | x.row() | {"first": _plain(ids.iloc[x.first])} for x in notes)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _missing(rows: pd.DataFrame) -> Iterator[Note]:
    estimated = rows.estimate.notna()
    tested = rows.p_value.notna() if "p_value" in rows else estimated & False
    bounded = rows.lower.notna() & rows.upper.notna()
    lacking = {
        ("failure", "the estimate is missing"): ~estimated & (estimated.any() or not tested.any()),
        ("failure", "the p-value is missing"): ~tested & tested.any(),
        ("warning", "there is no interval, so only the estimate is used"): (
            estimated & ~bounded & rows.lower.notna().any()
        ),
    }
    for (kind, message), chosen in lacking.items():
        if count := int(chosen.sum()):
            yield Note(kind, message, count, int(chosen.argmax()))
