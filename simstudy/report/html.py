"""report.html: one file that works offline and runs no script."""

import base64
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from simstudy import __version__
from simstudy.report.contents import Contents
from simstudy.results.cells import describe, rows
from simstudy.results.results import Results, Run
from simstudy.tables.document import Part, Table
from simstudy.tables.numbers import Number, counted

_MOST_ENTRIES = 40_000  # of one table, which keeps the page to a few megabytes
_MOST_TRACEBACKS = 30
_MOST_RUNS = 50


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def page(contents: Contents, pictures: Sequence[Picture]) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.tests["number"] = lambda entry: isinstance(entry, Number)
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    results = contents.results
    return environment.from_string(template).render(
        contents=contents,
        name=results.path.resolve().name if results.path else "several runs",
        size=f"{counted(len(contents.cells), 'cell')}, "
        + counted(results._series.estimator.nunique(), "estimator"),
        pictures=pictures,
        chapters=_chapters,
        tracebacks=_tracebacks(results),
        repeats=[_repeat(run) for run in results._runs[:_MOST_RUNS]],
        version=__version__,
    )


def _chapters(table: Table) -> tuple[list[tuple[str, Table]], int]:
    """A long table split by the first words of its parts' titles; and the rows left out."""
    room, left_out = _MOST_ENTRIES // len(table.header), 0
    groups: dict[str, list[Part]] = {}
    for part in table.parts:
        shown = part.rows[:room]
        room, left_out = room - len(shown), left_out + len(part.rows) - len(shown)
        if shown:
            heading = part.title.partition(", ")[0] if len(table.parts) > 12 else ""
            groups.setdefault(heading, []).append(Part(part.title, shown))
    return [(heading, replace(table, parts=parts)) for heading, parts in groups.items()], left_out


def _tracebacks(results: Results) -> list[tuple[str, str]]:
    first: dict[tuple[str, str], tuple[str, str]] = {}
    columns = ["estimator", "message", "first", "traceback"]
    for key, (name, message, at, trace) in rows(results.notes, results.keys, columns):
        if trace:
            cell = describe(dict(zip(results.keys, key, strict=True)))
            first.setdefault((name, message), (f"{name} in {cell}, macroreplication {at}", trace))
    return list(first.values())[:_MOST_TRACEBACKS]


def _repeat(run: Run) -> dict[str, str]:
    manifest = run.manifest
    near = run.path.is_relative_to(Path.cwd())
    where = str(run.path.relative_to(Path.cwd())) if near else str(run.path)
    if manifest["kind"] == "simulation":
        command = shlex.join(["simstudy", "run", "--config-dir", where])
        settings = ", ".join(
            f"{key} = {manifest['settings'][key]}" for key in ("m", "seed", "level")
        )
    else:
        command, settings = manifest["command"], "Imported results"
    versions = ", ".join(f"{name} {x}" for name, x in manifest["versions"].items())
    config = run.path / "config.yaml"
    text = config.read_text(encoding="utf-8", errors="replace")[:30_000] if config.exists() else ""
    return {"command": command, "about": f"{settings}. Made with {versions}.", "config": text}
