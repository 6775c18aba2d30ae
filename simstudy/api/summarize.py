"""Measure the performance of methods whose results were made elsewhere."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy import checks
from simstudy.api.report import write_report
from simstudy.api.results import Results, load
from simstudy.errors import InputError, suggest
from simstudy.files.imported import Layout, import_rows
from simstudy.files.source import Options
from simstudy.notes import Note
from simstudy.results.imported import summarise
from simstudy.store import config, folder, manifest, replications, tables
from simstudy.store.manifest import Settings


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
    null_value = checks.number("null_value", null_value)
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
    settings = Settings(level, null_value, reference, paired=replication is not None)
    found = summarise(
        table, layout.keys, settings, lambda row: f"{source.unit} {source.lines[row]}"
    )
    if not any(row["m"] for row in found.summary):
        raise InputError(f"estimate: the column {estimate!r} holds no value. Name another.")
    blank = dict.fromkeys([*layout.keys, "estimator"], "")
    notes = found.notes + [blank | Note("warning", x, 1, 0).row() for x in source.notices]
    given = {
        **vars(layout),
        "reference": reference,
        "level": level,
        "null_value": null_value,
        **reading,
    }
    scratch = None if out is not None else folder.Scratch()
    path = scratch.path if scratch else Path(out or "")
    with folder.locked(path):
        replications.write_imported(path, table)
        frames = {"summary": pd.DataFrame(found.summary), "notes": pd.DataFrame(notes)}
        config.write(path, {key: value for key, value in given.items() if value is not None})
        described = manifest.Manifest(
            kind=manifest.IMPORTED,
            state=manifest.FINISHED,
            keys=layout.keys,
            settings=settings,
            series=found.series,
            versions=manifest.current_versions(),
            command=_command(data, given),
            notices=notes,
            digests=tables.write(path, frames),
        )
        manifest.write(path, described)
    results = load(path)
    if out is not None and report:
        write_report(results)
    return replace(results, origin=replace(results.origin, held={"folder": scratch}))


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
