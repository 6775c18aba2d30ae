"""report.html: one file that works offline. Only a large study's has a script, for its explorer."""

import base64
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from simstudy import __version__
from simstudy.report import explorer
from simstudy.report.contents import Contents
from simstudy.report.contributor import Drawing
from simstudy.results import dimensions, targets
from simstudy.results.results import Tables, rows
from simstudy.results.run import Run
from simstudy.store import config, folder
from simstudy.tables.document import Part, Table
from simstudy.tables.html import write_table_element
from simstudy.text import counted, describe

_MOST_ENTRIES = 12_000  # of one table, which keeps the page to a few megabytes
_MOST_TRACEBACKS = 30
_MOST_RUNS = 20


class Shown(NamedTuple):
    drawing: Drawing
    png: bytes

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def page(contents: Contents, pictures: Sequence[Shown], notices: Sequence[str]) -> str:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    results, cells = contents.results, contents.cells
    explorable = contents.large and targets.present(cells)
    return environment.from_string(template).render(
        contents=contents,
        name=results.path.resolve().name if results.path else "several runs",
        size=f"{counted(len(cells), 'cell')}, {counted(len(dimensions.list_estimators(cells)), 'estimator')}",
        pictures=pictures,
        notices=notices,
        explorer=explorer if explorable else None,
        chapters=_chapters,
        grid=write_table_element,
        tracebacks=_tracebacks(results),
        repeats=[_repeat(run) for run in results.origin.runs[:_MOST_RUNS]],
        more_runs=max(0, len(results.origin.runs) - _MOST_RUNS),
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


def _tracebacks(results: Tables) -> list[tuple[str, str]]:
    first: dict[tuple[str, str], tuple[str, str]] = {}
    columns = ["estimator", "message", "first", "traceback"]
    for key, (name, message, at, trace) in rows(results.notes, results.keys, columns):
        if trace:
            cell = describe(dict(zip(results.keys, key, strict=True)))
            first.setdefault((name, message), (f"{name} in {cell}, macroreplication {at}", trace))
    return list(first.values())[:_MOST_TRACEBACKS]


def _repeat(run: Run) -> dict[str, str]:
    manifest, file = run.manifest, run.path / config.NAME
    command, settings = manifest.command, "Imported results"
    if manifest.simulated:
        command = shlex.join(["simstudy", "run", "--config-dir", str(folder.shown(run.path))])
        settings = ", ".join(
            f"{x} = {getattr(manifest.settings, x)}" for x in ("m", "seed", "level")
        )
    versions = "; and ".join(
        ", ".join(f"{name} {number}" for name, number in own.items())
        for own in (*manifest.earlier_versions, manifest.versions)
    )
    readable = file.is_file() and not file.is_symlink()  # a link could put any file on the page
    text = file.read_text(encoding="utf-8", errors="replace")[:30_000] if readable else ""
    return {"command": command, "about": f"{settings}. Made with {versions}.", "config": text}
