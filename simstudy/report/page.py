"""Filling in the template of report.html.

The page is a single file that works offline, so its images are embedded. Only the page of a large
study has a script, for its explorer.
"""

import base64
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, StrictUndefined

from simstudy import __version__
from simstudy.common.text import format_command, format_count, format_range, shorten_key
from simstudy.report.contents import Contents, PlannedFigure
from simstudy.report.explorer import build_explorer
from simstudy.results import dimensions, measure_traits
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames, Run, iterate_rows
from simstudy.store import config, folder
from simstudy.tables.document import Part, Table
from simstudy.tables.formats import write_table_element

# These limits keep the page to a few megabytes.
_MAX_ENTRIES_PER_TABLE = 12_000
_MAX_TRACEBACKS = 30
_MAX_RUNS = 20
_MAX_CONFIG_LENGTH = 30_000
# A table with more parts is folded into groups, which the reader opens one at a time.
_MAX_UNFOLDED_PARTS = 12


class PageFigure(NamedTuple):
    """A figure with the image that the page shows."""

    plan: PlannedFigure
    caption: str
    png: bytes

    @property
    def data_url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


class _FoldedTable(NamedTuple):
    groups: dict[str, Table]
    """The pieces of the table by their headings. A table that is not folded has a blank one."""
    omitted_rows: int


class _Traceback(NamedTuple):
    title: str
    text: str


class _Provenance(NamedTuple):
    """What a reader needs to repeat one run."""

    command: str
    description: str
    config: str


def render_page(contents: Contents, figures: Sequence[PageFigure], notices: Sequence[str]) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    results, cells = contents.results, contents.cells
    has_explorer = contents.large and measure_traits.list_present_measures(cells)
    return environment.from_string(template).render(
        contents=contents,
        title=_choose_title(results),
        study_size=_describe_size(cells),
        lead=next((figure for figure in figures if figure.plan.is_lead), None),
        figures=[figure for figure in figures if not figure.plan.is_lead],
        notices=notices,
        explorer=build_explorer(contents) if has_explorer else None,
        tracebacks=_collect_tracebacks(results),
        runs=[_describe_run(run) for run in results.runs[:_MAX_RUNS]],
        omitted_runs=len(results.runs[_MAX_RUNS:]),
        version=__version__,
        fold_table=_fold_table,
        write_table_element=write_table_element,
    )


def _describe_size(cells: Sequence[Cell]) -> str:
    """Return text such as "2 estimators in 6 cells (n × rho), with m = 1,000 data sets in each"."""
    estimators = format_count(len(dimensions.list_estimators(cells)), "estimator")
    text = f"{estimators} in {format_count(len(cells), 'cell')}"
    if not cells:
        return text
    if factors := dimensions.list_factors(cells):
        text += f" ({' × '.join(map(shorten_key, factors))})"
    counts = {m for cell in cells for m in cell.attempted.values()}
    return f"{text}, with m = {format_range(counts)} data sets in each"


def _choose_title(results: ResultFrames) -> str:
    titles = {run.manifest.settings.title for run in results.runs}
    if len(titles) == 1 and (title := titles.pop()):
        return title
    return f"Monte Carlo study: {results.path.resolve().name if results.path else 'several runs'}"


def _fold_table(table: Table) -> _FoldedTable:
    """Cut a huge table short, and group many parts by the first key in their titles."""
    is_folded = len(table.parts) > _MAX_UNFOLDED_PARTS
    max_rows = _MAX_ENTRIES_PER_TABLE // len(table.header)
    shown_rows = 0
    parts_by_heading: dict[str, list[Part]] = defaultdict(list)
    for part in table.parts:
        fitting = part.rows[: max_rows - shown_rows]
        if fitting:
            heading = part.title.partition(", ")[0] if is_folded else ""
            parts_by_heading[heading].append(Part(part.title, fitting))
            shown_rows += len(fitting)
    groups = {heading: replace(table, parts=parts) for heading, parts in parts_by_heading.items()}
    return _FoldedTable(groups, omitted_rows=len(table.rows) - shown_rows)


def _collect_tracebacks(results: ResultFrames) -> list[_Traceback]:
    """Return the first traceback for each estimator and error message."""
    tracebacks: dict[tuple[str, str], _Traceback] = {}
    columns = ["estimator", "message", "first", "traceback"]
    for key, (estimator, message, replication, text) in iterate_rows(
        results.notes, results.keys, columns
    ):
        if text and (estimator, message) not in tracebacks:
            cell = results.describe_cell(dict(zip(results.keys, key, strict=True)))
            title = f"{estimator} in {cell}, macroreplication {replication}"
            tracebacks[estimator, message] = _Traceback(title, text)
    return list(tracebacks.values())[:_MAX_TRACEBACKS]


def _describe_run(run: Run) -> _Provenance:
    manifest, settings = run.manifest, run.manifest.settings
    if manifest.simulated:
        command = format_command(
            ["simstudy", "run", "--config-dir", str(folder.shorten_path(run.path))]
        )
        summary = f"m = {settings.m}, seed = {settings.seed}, level = {settings.level}"
    else:
        command, summary = manifest.command, "Imported results"
    # A run that was extended may have been made with several sets of versions.
    environments = [
        ", ".join(f"{package} {version}" for package, version in versions.items())
        for versions in (*manifest.earlier_versions, manifest.versions)
    ]
    description = f"{summary}. Made with {'; and '.join(environments)}."
    return _Provenance(command, description, _read_config(run.path / config.NAME))


def _read_config(file: Path) -> str:
    # Following a link could put any of the user's files on the page.
    if file.is_symlink() or not file.is_file():
        return ""
    return file.read_text(encoding="utf-8", errors="replace")[:_MAX_CONFIG_LENGTH]
