"""Print results, write their report, and say where it all is."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from simstudy.cli.arguments import notify
from simstudy.engine.workers import usable_cores
from simstudy.papers import PAPERS
from simstudy.report.contents import Contents
from simstudy.report.write import USUAL_FORMATS, destination, write
from simstudy.results.results import Tables
from simstudy.tables import terminal
from simstudy.text import printable

_SHOWN = (
    *("summary.csv", "comparison.csv", "claims.csv", "precision.csv", "cost.csv", "notes.csv"),
    *("replications/", "manifest.json", "config.yaml", "tables/", "figures/", "report.html"),
)


def present(
    results: Tables,
    report: bool = True,
    out: Path | None = None,
    formats: Sequence[str] = USUAL_FORMATS,
    cores: int | None = None,
) -> None:
    contents = Contents(results, PAPERS)
    if report:
        destination(contents, out, formats)
    with suppress(
        BrokenPipeError
    ):  # a closed pipe is to cost no file; the last line meets it again
        print(contents.digest(), flush=True)
    for section in contents.troubles:
        notify("\n" + terminal.section(section))
    if report:
        write(contents, out, formats, cores or usable_cores())
    if path := out or results.path:
        names = ", ".join(name for name in _SHOWN if (path / name).exists())
        print(f"\nResults are in {printable(path)}\n{terminal.paragraph(names)}")
