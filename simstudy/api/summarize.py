"""Measure the performance of methods whose results were made elsewhere."""

import os
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy import checks
from simstudy.design import limits
from simstudy.errors import InputError, suggest
from simstudy.files.imported import Layout, import_rows
from simstudy.files.source import Options
from simstudy.measures.definitions import applicable, evaluate
from simstudy.measures.influence import dominant
from simstudy.measures.moments import Target
from simstudy.measures.record import record_of
from simstudy.measures.rows import summary_rows
from simstudy.notes import Note
from simstudy.results.cells import paired_estimates
from simstudy.results.load import load
from simstudy.results.results import Results
from simstudy.store import folder, replications


def summarize(
    data: Any,
    *,
    estimate: str,
    se: str | None = None,
    lower: str | None = None,
    upper: str | None = None,
    df: float | str | None = None,
    truth: float | str | None = None,
    method: str | None = None,
    replication: str | None = None,
    reference: str | None = None,
    by: str | Sequence[str] = (),
    level: float = 0.95,
    null_value: float = 0.0,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    **reading: Any,
) -> Results:
    """Summarise one row per replication and method: a DataFrame, a mapping of arrays, or a path.

    Most arguments name columns; `df` and `truth` may be numbers. `reading` is as in `estimate`.
    Without `out` no report is made, and the files last as long as the results do.
    """
    by = [by] if isinstance(by, str) else list(dict.fromkeys(by))
    level = checks.number("level", level, above=0, below=1)
    layout = Layout(estimate, se, lower, upper, df, truth, method, replication, by)
    settings = {"level": level, "null_value": checks.number("null_value", null_value)}
    if reference is not None and not (method and replication):
        raise InputError("reference: pairing methods needs both --method and --replication.")
    if out is not None and not folder.is_vacant(Path(out)):
        raise InputError(f"out: {out} is not empty, and nothing is overwritten. Give a new folder.")
    table, source = import_rows(data, layout, level, Options(**reading))
    methods = list(table.estimator.unique())
    if reference is not None and (reference := str(reference)) not in methods:
        raise InputError(
            f"reference: there is no method {reference!r}. {suggest(reference, methods)}"
        )
    series, summary, notes = _measure(
        table,
        layout.keys,
        reference,
        Target(None, **settings),
        lambda row: f"{source.unit} {source.lines[row]}",
    )
    if not (summary.m > 0).any():
        raise InputError(f"estimate: the column {estimate!r} holds no value. Name another.")
    blank = dict.fromkeys([*layout.keys, "estimator"], "")
    notes += [blank | Note("warning", notice, 1, 0).row() for notice in source.notices]
    given = {**vars(layout), "reference": reference, **settings, **reading}
    manifest = {
        "kind": "imported",
        "state": "finished",
        "versions": folder.versions(),
        "keys": layout.keys,
        "settings": {**settings, "reference": reference},
        "command": _command(data, given),
        "series": series,
    }
    scratch = None if out is not None else folder.Scratch()
    path = scratch.path if scratch else Path(out or "")
    with folder.locked(path):
        replications.write_imported(path, table)
        folder.write_tables(path, {"summary": summary, "notes": pd.DataFrame(notes)})
        folder.write_config(path, {key: value for key, value in given.items() if value is not None})
        folder.write_manifest(path, manifest)
    results = replace(load(path), _held={"folder": scratch})
    if out is not None and report:
        from simstudy.report.write import write_report

        write_report(results)
    return results


def _groups(
    table: pd.DataFrame, keys: Sequence[str]
) -> Iterator[tuple[dict[str, str], pd.DataFrame]]:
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


def _measure(
    table: pd.DataFrame,
    keys: Sequence[str],
    reference: str | None,
    target: Target,
    name: Callable[[int], str],
) -> tuple[list[dict[str, Any]], pd.DataFrame, list[dict[str, Any]]]:
    series, summary, notes, known = [], [], [], "truth" in table
    measures = applicable(known, reference is not None)
    for cell, rows in _groups(table, keys):
        paired = rows[rows.estimator == reference].set_index("replication")
        for method, own in _groups(rows, ["estimator"]):
            labels, values = cell | method, own[replications.VALUES].to_numpy().T
            theirs = paired_estimates(paired, own.set_index("replication")) if len(paired) else None
            truths = own.truth.dropna().to_numpy() if known else np.empty(0)
            truth: Any = float(truths[0]) if len(truths) else np.nan if known else None
            centred, size = values, 0.0
            if len(truths) and np.ptp(truths):
                truth, size = own.truth.to_numpy(), float(np.abs(truths).mean())
                centred = values - truth
            record = record_of(values, theirs, target._replace(truth=truth))
            found = evaluate(record, known, size=size)
            summary += [labels | x for x in summary_rows(measures, found, len(own), [centred], {})]
            typical = float(truths.mean()) if size else truth if len(truths) else None
            series.append({"labels": labels, "truth": typical, "reference": reference})
            notes += [labels | note for note in _missing(own)]
            for note in dominant(record, found, values, truth, lambda i: name(own.index[i])):  # noqa: B023
                notes.append(labels | note.row() | {"first": own.replication.iloc[note.first]})
    return series, pd.DataFrame(summary), notes


def _missing(rows: pd.DataFrame) -> Iterator[dict[str, Any]]:
    absent = rows.estimate.isna()
    without = ~absent & (rows.lower + rows.upper).isna() & rows.lower.notna().any()
    for kind, message, chosen in (
        ("failure", "the estimate is missing", absent),
        ("warning", "there is no interval, so only the estimate is used", without),
    ):
        if count := int(chosen.sum()):
            first = rows.replication[chosen].iloc[0]
            yield Note(kind, message, count, first).row()


def _command(data: Any, given: Mapping[str, Any]) -> str:
    words = [
        "simstudy",
        "summarize",
        os.fspath(data) if isinstance(data, str | os.PathLike) else "FILE",
    ]
    for key, value in given.items():
        for item in value if isinstance(value, list) else [value] * (value is not None):
            words.append(f"--{key.replace('_', '-')}={item}")
    return shlex.join(words)
