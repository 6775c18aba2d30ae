"""Making a folder's CSV files again."""

from contextlib import suppress
from dataclasses import replace

from simstudy.api.results import Results, load
from simstudy.errors import InputError
from simstudy.results.results import all_tables
from simstudy.store import files, folder, manifest, tables


def repair(results: Results) -> None:
    """Write those that were damaged, and a sweep's joined ones. `results` are one folder's."""
    for run in (run for run in results.origin.runs if run.stale):
        with suppress(InputError), folder.locked(run.path):  # a run at work writes its own
            digests = tables.write(run.path, all_tables(load(run.path)))
            if run.manifest.format == files.FORMAT:
                manifest.write(run.path, replace(run.manifest, digests=digests))
    if results.path and (results.path / folder.SWEEP).exists():
        tables.write(results.path, all_tables(results))
