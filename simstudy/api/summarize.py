"""Measure the performance of methods whose results were made elsewhere."""

import os
import shlex
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy import checks
from simstudy.api.report import write_report
from simstudy.api.results import Results, load
from simstudy.design.study import out_folder
from simstudy.errors import InputError, Notice, suggest
from simstudy.measures.names import chosen_measures
from simstudy.notes import Note
from simstudy.plugins import plain
from simstudy.readers.result_import import import_rows
from simstudy.readers.result_layout import layout
from simstudy.readers.sources import Options
from simstudy.results.imported import summarise
from simstudy.store import config, folder, manifest, replications, tables
from simstudy.store.manifest import Settings

Names = str | Sequence[str] | None


def summarize(
    data: Any,
    *,
    estimate: Names = None,
    se: Names = None,
    variance: Names = None,
    lower: Names = None,
    upper: Names = None,
    p_value: Names = None,
    df: float | str | Sequence[float | str] | None = None,
    truth: float | str | Mapping[str, float] | None = None,
    method: Names = None,
    term: str | None = None,
    replication: str | None = None,
    reference: str | None = None,
    by: Names = (),
    measure: Names = None,
    level: float = 0.95,
    null_value: float = 0.0,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    **reading: Any,
) -> Results:
    """Summarise the replications of a study that was run elsewhere.

    Parameters:
        data: a DataFrame, a mapping of arrays, a path or a pattern; or a list of those.
        estimate, se, variance, lower, upper, p_value: the columns of these outputs. For a wide
            table, give lists, with one column for each method.
        df: a number or a column, for t intervals. Without it they are normal.
        truth: a number, a column, or a mapping from terms to numbers.
        method: the column, or the columns, that name a row's method.
        term, replication, by: the columns of the estimand, of the data set's id, and of factors.
        reference: the method that relative measures refer to.
        measure: those that the report leads with. The medians are computed if they are named.
        level, null_value: of the intervals, and for power.
        out, report: the folder to write, and whether it gets a report. Without `out` there is
            none, and the files last as long as the results do.
        reading: `sheet`, `encoding`, `delimiter`, `decimal`, `skip_footer`, `header_line` and
            `row_names`, where the file leaves them in doubt.

    Example:
        >>> import numpy, simstudy
        >>> table = {"b": numpy.random.default_rng(1).normal(size=100), "se": numpy.ones(100)}
        >>> results = simstudy.summarize(table, estimate="b", se="se", truth=0)
    """
    outputs = {"estimate": estimate, "se": se, "variance": variance}
    outputs |= {"lower": lower, "upper": upper, "p_value": p_value}
    design = {"df": df, "truth": truth, "method": method, "replication": replication}
    columns = layout(outputs, **design, term=term, by=by)
    if not isinstance(reference, str | int | float | None):
        raise InputError(f"reference: got {reference!r:.80}. Give the name of a method.")
    settings = Settings(
        level=checks.number("level", level, above=0, below=1),
        null_value=checks.number("null_value", null_value),
        reference=None if reference is None else str(reference),
        measures=chosen_measures(measure, "measure"),
        paired=columns.paired,
    )
    if reference is not None and not (columns.paired and (method or len(columns.outputs) > 1)):
        raise InputError("reference: pairing methods needs both --method and --replication.")
    path = out_folder(os.fspath(out) if isinstance(out, os.PathLike) else out)
    if path is not None and not folder.is_vacant(path):
        raise InputError(f"out: {out} is not empty, and nothing is overwritten. Give a new folder.")
    table, source = import_rows(data, columns, settings.level, Options.of(reading))
    for message in source.warnings:
        warnings.warn(message, Notice, stacklevel=2)
    if reference is not None and settings.reference not in (
        methods := list(table.estimator.unique())
    ):
        raise InputError(
            f"reference: there is no method {settings.reference!r}. {suggest(reference, methods)}"
        )
    found = summarise(table, columns.keys, settings, source.place)
    if not any(row["m"] for row in found.summary):
        raise InputError(
            f"estimate: the column {columns.outputs[0].name!r} holds no value. Name another."
        )
    blank = dict.fromkeys([*columns.keys, "estimator"], "")
    notices = [
        *dict.fromkeys([*source.warnings, *source.notices]),
        *_without_value(settings.measures, found.summary),
    ]
    notes = found.notes + [blank | Note("warning", notice, 1, 0).row() for notice in notices]
    given = {**outputs, **design, "term": term, "by": columns.by, "reference": settings.reference}
    given |= {"measure": measure, "level": settings.level, "null_value": settings.null_value}
    given = {key: plain(value) for key, value in (given | reading).items() if value is not None}
    described = manifest.Manifest(
        kind=manifest.IMPORTED,
        state=manifest.FINISHED,
        keys=columns.keys,
        settings=settings,
        series=found.series,
        versions=manifest.current_versions(),
        command=_command(data, given),
        notices=notes,
    )
    scratch = folder.Scratch() if path is None else None
    path = scratch.path if scratch else path or Path()
    with folder.locked(path):
        replications.write_imported(path, table)
        frames = {"summary": pd.DataFrame(found.summary), "notes": pd.DataFrame(notes)}
        config.write(path, given)
        manifest.write(path, replace(described, digests=tables.write(path, frames)))
    results = load(path)
    if out is not None and checks.flag("report", report):
        write_report(results)
    return replace(results, origin=replace(results.origin, held={"folder": scratch}))


def _without_value(measures: Sequence[str], summary: Sequence[Mapping[str, Any]]) -> list[str]:
    valued = {row["measure"] for row in summary if row["m"]}
    return [
        f"{name} cannot be computed: it needs a --truth, a --reference or another output."
        for name in measures
        if name not in valued
    ]


def _command(data: Any, given: Mapping[str, Any]) -> str:
    sources = data if isinstance(data, list | tuple) else [data]
    files = (os.fspath(x) if isinstance(x, str | os.PathLike) else "FILE" for x in sources)
    words = ["simstudy", "summarize", *files]
    for key, value in given.items():
        if isinstance(value, dict):
            value = [f"{name}={item}" for name, item in value.items()]
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        items = value if isinstance(value, list) else [value]
        words += [f"--{key.replace('_', '-')}={item}" for item in items]
    return shlex.join(words)
