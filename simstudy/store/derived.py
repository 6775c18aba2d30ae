"""Write the files of a report. An index lists them, so a new report removes only the old one's."""

import re
from collections.abc import Mapping
from pathlib import Path

from simstudy.common.errors import InputError
from simstudy.store import files, folder, manifest

_INDEX = ".report"
_OURS = re.compile(r"(tables|figures)/\w[\w.=+-]*")


def holds_results(path: Path) -> bool:
    return manifest.exists(path) or (path / folder.SWEEP).exists()


def check_vacant(path: Path) -> None:
    """Refuse a folder for a separate report, unless it is vacant or holds an earlier report."""
    if holds_results(path) or not (folder.is_vacant(path) or (path / _INDEX).exists()):
        raise InputError(f"out: {path} is not empty and is not a report. Give a new folder.")


def replace(path: Path, made: Mapping[str, str | bytes]) -> None:
    """Write these files by their names, and remove the other files of the previous report."""
    folder.refuse_links(path, "tables", "figures")
    index = path / _INDEX
    before = index.read_text(encoding="utf-8", errors="replace").split() if index.exists() else []
    files.write(index, "\n".join(made) + "\n")
    for name in before:
        if name not in made and _OURS.fullmatch(name):
            files.remove(path / name)
    for name, content in made.items():
        files.write(path / name, content)
