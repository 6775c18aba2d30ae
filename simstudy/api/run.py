"""Run a study from Python."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any
from warnings import warn

from simstudy import catalog
from simstudy.design.study import build
from simstudy.engine.runner import Observer, execute
from simstudy.results.load import load
from simstudy.results.results import Results
from simstudy.store import folder


def run(
    study: str = "table2",
    *,
    models: str | Sequence[Any] | Mapping[str, Any] | None = None,
    estimators: str | Sequence[Any] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> Results:
    """Run a study. `keys` are the other keys of `simstudy run`: n, q, m, seed, level and so on.

    `models` and `estimators` take packaged names, or map names of your choice to objects or to
    parameters. Without `out` no report is made, and the files last as long as the results do.
    """
    chosen = {"models": models, "estimators": estimators}
    config = catalog.study(study) | keys | {k: x for k, x in chosen.items() if x is not None}
    built = build(config | {"out": None if out is None else os.fspath(out)})
    scratch = None if built.out else folder.Scratch()
    results = load(execute(replace(built, out=scratch.path) if scratch else built, Observer()))
    if out is not None and built.report:
        from simstudy.report.write import write_report

        write_report(results)
    if len(notes := results.notes):
        for note in notes[notes.estimator == ""].itertuples():
            warn(f"{note.model} at n = {note.n}: {note.message}", stacklevel=2)
    return replace(results, _held={"models": built.models, "folder": scratch})
