"""Write the derived files: tables/, figures/ and report.html."""

import os
from collections.abc import Sequence
from pathlib import Path

from simstudy import checks
from simstudy.errors import InputError
from simstudy.report import html
from simstudy.report.contents import Contents
from simstudy.results.results import Results
from simstudy.store import derived, folder
from simstudy.tables import formats as table_formats

FIGURE_FORMATS = ("png", "pdf", "svg")


def write_report(
    results: Results,
    out: str | os.PathLike[str] | None = None,
    *,
    formats: Sequence[str] = ("png",),
) -> Path:
    """Write the report into `out`, by default the results' own folder. Returns the page's path."""
    return write(Contents(results), None if out is None else Path(out), formats)


def write(contents: Contents, out: Path | None = None, formats: Sequence[str] = ("png",)) -> Path:
    formats = [formats] if isinstance(formats, str) else formats
    formats = [checks.choice("formats", x, FIGURE_FORMATS) for x in formats]
    if (path := out or contents.results.path) is None:
        raise InputError("out: a report on several runs needs a folder of its own. Give one.")
    if path.resolve() != (contents.results.path and contents.results.path.resolve()):
        derived.check_vacant(path)
    made: dict[str, str | bytes] = {
        f"tables/{table.name}.{extension}": writer(table)
        for table in contents.files()
        for extension, writer in table_formats.WRITERS.items()
    }
    pictures = _figures(contents, formats, made)
    made["report.html"] = html.page(contents, pictures)
    if not derived.holds_results(path):
        made["summary.csv"] = folder.as_csv(contents.results.summary)
    derived.replace(path, made)
    return path / "report.html"


def _figures(
    contents: Contents, formats: Sequence[str], made: dict[str, str | bytes]
) -> list[html.Picture]:
    from simstudy.plots import saving
    from simstudy.report import figures

    pictures = []
    with saving.styled():
        for drawn in figures.draw(contents):
            wanted = {*formats, *drawn.formats}
            images = {x: saving.render(drawn.figure, x) for x in wanted | {"png"}}
            made |= {f"figures/{drawn.name}.{x}": images[x] for x in wanted}
            pictures.append(html.Picture(drawn.name, drawn.caption, images["png"]))
    return pictures
