"""Write the derived files: tables/, figures/ and report.html."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from simstudy import checks
from simstudy.errors import InputError, Notice, RunError
from simstudy.plots.kinds import FORMATS
from simstudy.report import html
from simstudy.report.contents import Contents
from simstudy.store import derived, files, folder, tables
from simstudy.tables.formats import ENDINGS, WRITERS

USUAL_FORMATS = ("png", "pdf")
_TABLE_ENDINGS = ("csv", "md", "tex")


def destination(contents: Contents, out: Path | None, formats: Sequence[str]) -> Path:
    """Where the report goes, once all is seen to be in order."""
    for extension in formats:
        checks.choice("formats", extension, FORMATS)
    own = contents.results.path
    if (path := out or own) is None:
        raise InputError("out: a report on several runs needs a folder of its own. Give one.")
    if path.resolve() != (own and own.resolve()):
        derived.check_vacant(path)
    folder.refuse_links(path, "tables", "figures")
    return path


def write(contents: Contents, out: Path | None, formats: Sequence[str], cores: int = 1) -> Path:
    from simstudy.report import figures, pictures  # Matplotlib is slow to import

    path = destination(contents, out, formats)
    made: dict[str, str | bytes] = {
        f"tables/{table.name}.{ending}": WRITERS[ENDINGS[ending]](table)
        for table in contents.files()
        for ending in _TABLE_ENDINGS
    }
    drawings, shown = figures.drawings(contents), []
    drawn = pictures.draw_all(drawings, formats, cores)
    for drawing, (images, _) in zip(drawings, drawn, strict=True):
        if images:
            shown.append(html.Shown(drawing, images["png"]))
            wanted = {*formats, *drawing.formats} if drawing.filed else ()
            made |= {
                f"figures/{drawing.name}.{extension}": images[extension] for extension in wanted
            }
    notices = list(dict.fromkeys(notice for picture in drawn for notice in picture.notices))
    for notice in notices:
        warnings.warn(notice, Notice, stacklevel=3)
    made["report.html"] = html.page(contents, shown, notices)
    if not derived.holds_results(path):
        made["summary.csv"] = tables.as_csv(contents.results.summary)
    try:
        derived.replace(path, made)
    except OSError as error:
        raise RunError(f"cannot write the report: {error}. {files.cure(error)}") from error
    return path / "report.html"
