"""Write a folder's CSV files again if they are damaged or outdated."""

from contextlib import suppress
from dataclasses import replace

from simstudy.api.results import Results, load
from simstudy.common.errors import InputError
from simstudy.results.frames import list_tables
from simstudy.store import files, folder, manifest, tables


def repair(results: Results) -> None:
    """Write the stale tables of the runs in one folder, and the joined tables of a sweep."""
    for run in (run for run in results.origin.runs if run.stale):
        with suppress(InputError), folder.locked(run.path):  # A running study writes its own.
            digests = tables.write(run.path, list_tables(load(run.path)))
            if run.manifest.format == files.FORMAT:
                manifest.write(run.path, replace(run.manifest, digests=digests))
    if results.path and (results.path / folder.SWEEP).exists():
        tables.write(results.path, list_tables(results))
