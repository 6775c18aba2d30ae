"""The results of a run, a sweep or several runs, as pandas frames."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from simstudy.errors import InputError, suggest
from simstudy.results.run import Run
from simstudy.text import label

TABLES = ("summary", "cost", "precision", "notes", "skipped")


@dataclass(frozen=True, eq=False)
class Origin:
    """Where results came from, and what has been chosen of them. It is not public."""

    # A row per cell and estimator. `_run` and `_position` place it in a manifest.
    series: pd.DataFrame
    runs: tuple[Run, ...]
    paths: tuple[Path, ...]  # the folders that were opened
    extras: Mapping[str, pd.DataFrame]  # the tables of plug-ins
    failed_jobs: tuple[str, ...] = ()
    measures: tuple[str, ...] = ()  # those that the user chose
    where: Mapping[str, list[str]] = field(default_factory=dict)  # the filters so far
    held: Mapping[str, Any] = field(default_factory=dict)  # live objects: models, a scratch folder


@dataclass(frozen=True, eq=False, repr=False)
class Tables:
    """Each table is a frame with the columns of its CSV file, empty if the run has none."""

    path: Path | None
    """The folder; None for several runs side by side."""
    keys: tuple[str, ...]
    """The columns that name a cell."""
    summary: pd.DataFrame
    cost: pd.DataFrame
    precision: pd.DataFrame
    notes: pd.DataFrame
    """Failures and warnings."""
    skipped: pd.DataFrame
    origin: Origin

    @property
    def partial(self) -> bool:
        """Whether any of the work is unfinished."""
        return bool(self.origin.failed_jobs) or not all(run.complete for run in self.origin.runs)

    def narrowed(self, where: Mapping[str, Any]) -> Self:
        """The rows whose columns have these values, each given as one value or a list."""
        tables, filters = all_tables(self) | {"series": self.origin.series}, dict(self.origin.where)
        for given, wanted in where.items():
            column = resolve(given, given, [*self.keys, "estimator", "measure"])
            filters[column] = texts = _matching(self.summary[column], column, wanted)
            for name, table in tables.items():
                if column in table:  # a note on a model names no estimator
                    allowed = [*texts, ""] if name == "notes" else texts
                    values = [x for x in table[column].unique() if label(x) in allowed]
                    tables[name] = table[table[column].isin(values)].reset_index(drop=True)
                elif "estimator" not in table:  # it speaks of the whole study
                    tables[name] = table[:0]
        if tables["summary"].empty and where:
            raise InputError(f"{', '.join(where)}: no result matches all of these. Drop a filter.")
        origin = replace(
            self.origin,
            series=tables["series"],
            extras={name: tables[name] for name in self.origin.extras},
            measures=tuple(filters.get("measure", self.origin.measures)),
            where=filters,
        )
        return replace(self, **{name: tables[name] for name in TABLES}, origin=origin)

    def __repr__(self) -> str:
        cells = len(self.origin.series.drop_duplicates(list(self.keys) or "_run"))
        return f"<Results of {cells} cells, {len(self.summary)} summary rows, in {self.path}>"


def resolve(argument: str, name: Any, columns: Sequence[str]) -> str:
    """The column of this name. A swept key may be named by its last parts, if they are unique."""
    if name in columns:
        return str(name)
    if len(found := [x for x in columns if x.endswith(f".{name}") or x == f"by_{name}"]) == 1:
        return found[0]
    which = "no such column" if argument == name else f"there is no column {name!r}"
    raise InputError(f"{argument}: {which}. {suggest(name, found or columns)}")


def _matching(column: pd.Series, name: str, wanted: Any) -> list[str]:
    """The labels of the wanted values. A number may be written in any way."""
    present, found = list(dict.fromkeys(map(label, column.unique()))), []
    numbers = {
        label(float(value)): label(value)
        for value in column.unique()
        if pd.api.types.is_number(value) and not pd.api.types.is_bool(value)
    }
    several = isinstance(wanted, list | tuple | set | range) or np.ndim(wanted) > 0
    for value in wanted if several else [wanted]:
        text = next((x for x in (str(value), label(value)) if x in present), None)
        if text is None and numbers:
            number = float(pd.to_numeric(str(value), errors="coerce"))
            text = numbers.get(label(number)) if number == number else None
        if text is None and str(value) in ("true", "false") and str(value).title() in present:
            text = str(value).title()
        if text is None:
            raise InputError(f"{name}: no results for {str(value)!r}. {suggest(value, present)}")
        found.append(text)
    return found


def all_tables(results: Tables) -> dict[str, pd.DataFrame]:
    return {name: getattr(results, name) for name in TABLES} | dict(results.origin.extras)


def rows(
    table: pd.DataFrame, keys: Sequence[str], columns: Sequence[str]
) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
    """(key, columns) of each row. A key that a cell lacks is blank, for NaN equals nothing."""
    if not len(table):
        return
    named = [["" if value != value else value for value in table[key].tolist()] for key in keys]
    for row in zip(*named, *(table[name].tolist() for name in columns), strict=True):
        yield row[: len(keys)], row[len(keys) :]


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
    table = (
        pd.concat(filled, ignore_index=True)
        if len(filled) > 1
        else filled[0].reset_index(drop=True)
    )
    return table[[*keys, *(column for column in table if column not in keys)]]
