"""The results of a run, a sweep or several runs, as pandas frames."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd

from simstudy.errors import InputError, suggest
from simstudy.store import replications

TABLES = ("summary", "comparison", "cost", "precision", "notes", "skipped", "claims", "claim_cases")


@dataclass(frozen=True, eq=False)
class Run:
    """One run folder, with the columns that tell it from the others."""

    path: Path
    manifest: Mapping[str, Any]
    labels: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def _imported(self) -> tuple[pd.DataFrame, Mapping[Any, Any]]:
        table = replications.read_imported(self.path)
        groups = table.groupby([*self.manifest["keys"], "estimator"], sort=False).indices
        return table, {k if isinstance(k, tuple) else (k,): rows for k, rows in groups.items()}

    def replications(self, positions: Sequence[int], most: float) -> pd.DataFrame:
        """The first `most` rows of the series at these positions in the manifest."""
        entries = [self.manifest["series"][i] for i in positions]
        if self.manifest["kind"] == "simulation":
            return replications.read(
                self.path, entries, min(most, self.manifest["settings"]["keep"])
            )
        table, groups = self._imported
        keys = [tuple(x["labels"].values()) for x in entries]
        return table.iloc[[i for key in keys for i in groups[key][: int(min(most, len(table)))]]]


@dataclass(frozen=True, eq=False, repr=False)
class Results:
    """Each table is a frame with the columns of its CSV file, empty if the run has none."""

    path: Path | None
    """The folder; None for several runs side by side."""
    keys: tuple[str, ...]
    """The columns that name a cell."""
    summary: pd.DataFrame
    comparison: pd.DataFrame
    cost: pd.DataFrame
    precision: pd.DataFrame
    notes: pd.DataFrame
    """Failures and warnings."""
    skipped: pd.DataFrame
    claims: pd.DataFrame
    claim_cases: pd.DataFrame
    # One row per cell and estimator: θ, level and the like, and where its replications are.
    _series: pd.DataFrame
    _runs: tuple[Run, ...]
    _failed_jobs: tuple[str, ...] = ()
    _filtered: bool = False
    # Live objects of the run that made these results: its models, its temporary folder.
    _held: Mapping[str, Any] = field(default_factory=dict)

    @property
    def partial(self) -> bool:
        """Whether any of the work is unfinished."""
        unfinished = any(run.manifest["state"] != "finished" for run in self._runs)
        return unfinished or bool(self._failed_jobs)

    def select(self, /, **where: Any) -> "Results":
        """The rows whose columns have these values, each given as one value or a list."""
        tables = tables_of(self) | {"_series": self._series}
        for column, wanted in where.items():
            if column not in (columns := [*self.keys, "estimator", "measure"]):
                raise InputError(f"{column}: no such column. {suggest(column, columns)}")
            texts = [
                str(x) for x in (wanted if isinstance(wanted, list | tuple | set) else [wanted])
            ]
            present = list(self.summary[column].astype(str).unique())
            for text in (x for x in texts if x not in present):
                raise InputError(f"{column}: no results for {text!r}. {suggest(text, present)}")
            for name, table in tables.items():
                if column in table:  # a note on a model names no estimator
                    about_all = [""] if name == "notes" else []
                    chosen = table[column].astype(str).isin(texts + about_all)
                    tables[name] = table[chosen].reset_index(drop=True)
                elif name == "claims":  # its counts are of the whole study
                    tables[name] = table[:0]
        if tables["summary"].empty:
            raise InputError(f"{', '.join(where)}: no result matches all of these. Drop a filter.")
        return replace(self, **tables, _filtered=self._filtered or "measure" in where)

    def replications(self, /, **where: Any) -> pd.DataFrame:
        """The macroreplications that were kept, one per row; `where` is as in `select`."""
        return kept(self, self.select(**where)._series.to_dict("records"))

    def __repr__(self) -> str:
        cells = len(self._series.drop_duplicates(list(self.keys) or "_run"))
        return f"<Results of {cells} cells, {len(self.summary)} summary rows, in {self.path}>"


def tables_of(results: Results) -> dict[str, pd.DataFrame]:
    return {name: getattr(results, name) for name in TABLES}


def kept(
    results: Results, series: Sequence[Mapping[str, Any]], most: float = math.inf
) -> pd.DataFrame:
    """The first `most` replications of these rows of `_series`."""
    frames = []
    for position, own in groupby(series, key=lambda row: row["_run"]):
        run = results._runs[position]
        frames.append(labelled(run.replications([x["_position"] for x in own], most), run.labels))
    return frames[0] if len(frames) == 1 else join(frames, results.keys)


def labelled(table: pd.DataFrame, labels: Mapping[str, Any]) -> pd.DataFrame:
    table = table.copy(deep=False)
    for position, (column, value) in enumerate(labels.items()):
        table.insert(position, column, value)
    return table


def join(frames: Sequence[pd.DataFrame], keys: Sequence[str]) -> pd.DataFrame:
    """Stack tables, keys first. A key that a table lacks is blank there."""
    if not (filled := [frame for frame in frames if len(frame)]):
        return frames[0] if frames else pd.DataFrame()
    filled = [labelled(x, {key: "" for key in keys if key not in x}) for x in filled]
    table = pd.concat(filled, ignore_index=True)
    return table[[*keys, *(column for column in table if column not in keys)]]
