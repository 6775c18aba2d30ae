"""Print results, write their report, and say where it all is."""

from collections.abc import Sequence
from pathlib import Path

from simstudy.cli.common import notify
from simstudy.report import terminal
from simstudy.report.contents import Contents
from simstudy.report.write import write
from simstudy.results.results import Results
from simstudy.tables.numbers import printable

_SHOWN = (
    *("summary.csv", "comparison.csv", "claims.csv", "precision.csv", "cost.csv", "notes.csv"),
    *("replications/", "manifest.json", "config.yaml", "tables/", "figures/", "report.html"),
)


def present(
    results: Results,
    report: bool = True,
    out: Path | None = None,
    formats: Sequence[str] = ("png",),
) -> None:
    contents = Contents(results)
    if report:  # first, so that a closed pipe costs no file
        write(contents, out, formats)
    print(terminal.digest(contents), flush=True)
    for section in contents.troubles:
        notify("\n" + terminal.section(section))
    if path := out or results.path:
        names = ", ".join(name for name in _SHOWN if (path / name).exists())
        print(f"\nResults are in {printable(path)}\n{terminal.paragraph(names)}")
