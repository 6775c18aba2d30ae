"""Run a study from Python."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any
from warnings import warn

from simstudy import catalog
from simstudy.api.progress import Progress
from simstudy.api.results import Results, load
from simstudy.api.running import designed, run_design
from simstudy.engine.process import staying
from simstudy.engine.workers import usable_cores
from simstudy.notes import SUSPECT
from simstudy.papers import PAPERS
from simstudy.report.contents import Contents
from simstudy.report.write import USUAL_FORMATS, write
from simstudy.results.results import rows
from simstudy.store import folder
from simstudy.text import describe

_MOST_WARNINGS = 10


def run(
    study: str = "table2",
    *,
    models: str | Sequence[Any] | Mapping[str, Any] | None = None,
    estimators: str | Sequence[Any] | Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> Results:
    """Run a study, or go on with one.

    Parameters:
        study: the packaged study that gives every key its default.
        models: packaged names, or a mapping from names of your choice to objects or parameters.
        estimators: the same; or functions, which are called by their own names.
        out: the run folder. Without it there is no report, and the files last as long as the
            results do. Name it again to resume or extend the run.
        keys: the other keys of `simstudy run`, such as `n`, `m`, `seed`, `level`, `measures`,
            `until` and `workers`. `grid` maps each factor to its values, or lists the scenarios.

    Example:
        >>> import simstudy
        >>> results = simstudy.run(models="mm1", grid={"arrival_rate": [0.5, 0.9]}, n=10, m=200)
        >>> results.keys
        ('model', 'arrival_rate', 'n', 'q')
    """
    chosen = {"models": models, "estimators": estimators}
    config = catalog.study(study) | keys | {k: x for k, x in chosen.items() if x is not None}
    with staying():
        design = designed(config | {"out": os.fspath(out) if isinstance(out, os.PathLike) else out})
        scratch = None if design.study.out else folder.Scratch()
        with closing(Progress("simstudy")) as progress:
            path = run_design(design, scratch.path if scratch else design.study.out, progress)
    results = load(path if out is None or os.path.isabs(out) else folder.shown(path))  # noqa: PTH117
    if out is not None and design.study.report:
        write(
            Contents(results, PAPERS), None, USUAL_FORMATS, design.study.workers or usable_cores()
        )
    _warn(results)
    held = {"models": design.study.models, "folder": scratch}
    return replace(results, origin=replace(results.origin, held=held))


def _warn(results: Results) -> None:
    """Of what puts the results themselves in doubt."""
    naming = [key for key in results.keys if key != "q"]
    doubts = [
        f"{describe({**dict(zip(naming, key, strict=True)), 'estimator': estimator})}: {message}"
        for key, (estimator, message) in rows(results.notes, naming, ["estimator", "message"])
        if not estimator or message.startswith(SUSPECT)
    ]
    for doubt in doubts[:_MOST_WARNINGS]:
        warn(doubt, stacklevel=3)
