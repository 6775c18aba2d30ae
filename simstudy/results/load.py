"""Open stored results."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError
from simstudy.results.results import TABLES, Results, Run, join, labelled
from simstudy.results.tabulate import tabulate
from simstudy.store import folder, sweep

_MEASURE_COLUMNS = ["estimator", "measure", "value", "mcse", "m", "failed", "exact", "heavy_tail"]


def load(*paths: str | os.PathLike[str]) -> Results:
    """Open a run or a sweep; or several, which a `run` column then tells apart.

    Nothing is simulated, and nothing that a folder names is imported. An unfinished run gives
    what its checkpoints hold.
    """
    folders = list({Path(path).resolve(): Path(path) for path in paths}.values())
    if not folders:
        raise InputError("paths: none is given. Name a run folder.")
    names = [path.resolve().name for path in folders]
    if len(set(names)) < len(names):
        names = [str(path) for path in folders]
    runs: list[Run] = []
    failed: list[str] = []
    for path, name in zip(folders, names, strict=True):
        runs += _runs(path, {"run": name} if len(folders) > 1 else {}, failed)
    if not runs:
        raise InputError(f"{folders[0]}: no job of this sweep has begun. Run it first.")
    labels = list(dict.fromkeys(key for run in runs for key in run.labels))
    keys = list(dict.fromkeys([*labels, *(key for run in runs for key in run.manifest["keys"])]))
    each = [_tables(run, position) for position, run in enumerate(runs)]
    tables = {
        name: join([x[name] for x in each], labels if name == "claims" else keys)
        for name in each[0]
    }
    if len(runs) > 1:  # jobs that sweep n, q, models or estimators can overlap
        tables = {name: _distinct(name, table, keys) for name, table in tables.items()}
    if tables["summary"].empty:
        tables["summary"] = pd.DataFrame(columns=[*keys, *_MEASURE_COLUMNS])
    path_or_none = folders[0] if len(folders) == 1 else None
    return Results(
        path_or_none, tuple(keys), **tables, _runs=tuple(runs), _failed_jobs=tuple(failed)
    )


def _runs(path: Path, labels: Mapping[str, Any], failed: list[str]) -> Iterator[Run]:
    if (path / folder.MANIFEST).exists():
        yield Run(path.absolute(), folder.read_manifest(path), labels)
    elif (path / folder.SWEEP).exists():
        for job in sweep.read(path):
            begun = (path / job["folder"] / folder.MANIFEST).exists()
            if begun:
                yield from _runs(path / job["folder"], {**labels, **job["labels"]}, failed)
            if job["error"] or not begun:
                failed.append(f"{' '.join(job['overrides'])}: {job['error'] or 'not begun'}")
    else:
        cause = "has no manifest.json" if path.is_dir() else "is not a folder"
        raise InputError(f"{path} {cause}. Name the folder that a run or sweep wrote.")


def _tables(run: Run, position: int) -> dict[str, pd.DataFrame]:
    manifest, simulated = run.manifest, run.manifest["kind"] == "simulation"
    outdated = "order" not in manifest["settings"] and (run.path / "checkpoints").exists()
    if simulated and (
        outdated or manifest["state"] != "finished" or not (run.path / "summary.csv").exists()
    ):
        tables = tabulate(run.path, manifest)
    else:
        text = [] if simulated else manifest["keys"]
        tables = {name: folder.read_table(run.path, name, text) for name in TABLES}
        if lacking := [
            x for x in [*manifest["keys"], *_MEASURE_COLUMNS] if x not in tables["summary"]
        ]:
            raise InputError(
                f"{run.path / 'summary.csv'} lacks the column {lacking[0]}. Restore it."
            )
        if len(tables["claims"]):
            tables["claims"]["worst"] = tables["claims"].worst.astype(object).fillna("")
    tables["_series"] = pd.DataFrame(
        {
            **x.get("labels", {key: x.get(key) for key in (*manifest["keys"], "estimator")}),
            "_truth": x["truth"],
            "_level": manifest["settings"]["level"],
            "_reference": x["reference"] or "",
            "_run": position,
            "_position": i,
        }
        for i, x in enumerate(manifest["series"])
        if not x.get("extra")
    ).astype({"_truth": float})
    return {name: labelled(x, run.labels) if len(x) else x for name, x in tables.items()}


def _distinct(name: str, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    if name.startswith("claim") or table.empty:
        return table
    naming = [x for x in (*keys, "estimator", "measure", "message") if x in table]
    return table.drop_duplicates(naming, ignore_index=True)
