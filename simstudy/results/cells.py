"""Results one cell at a time, for plots, findings and plans."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.measures import kept as on_kept
from simstudy.measures.definitions import PAIRED, Value
from simstudy.measures.moments import Target
from simstudy.results.results import Results, kept
from simstudy.store.replications import VALUES

_NO_VALUE = Value(math.nan, math.nan, 0)


@dataclass(frozen=True, eq=False)
class Cell:
    results: Results
    key: Mapping[str, Any]
    series: Mapping[str, Mapping[str, Any]]  # rows of `Results._series`, by estimator
    values: Mapping[tuple[str, str], Value]  # by (estimator, measure)
    failed: Mapping[str, int]  # data sets on which an estimator was tried and gave no estimate
    most: float  # replications to read

    @property
    def title(self) -> str:
        return describe(self.key) or "all rows"

    @property
    def estimators(self) -> list[str]:
        return list(self.series)

    @property
    def _first(self) -> Mapping[str, Any]:
        return next(iter(self.series.values()))

    @property
    def truth(self) -> float | None:
        return None if math.isnan(self._first["_truth"]) else float(self._first["_truth"])

    @property
    def level(self) -> float:
        return float(self._first["_level"])

    @cached_property
    def paired(self) -> bool:
        """Whether it is known which results are of the same data set."""
        manifest = self.results._runs[self._first["_run"]].manifest
        return manifest["kind"] == "simulation" or "--replication=" in manifest["command"]

    def failures(self, estimator: str) -> int:
        """A file may leave out the rows on which a method failed, so those count too."""
        simulated = self.results._runs[self._first["_run"]].manifest["kind"] == "simulation"
        if simulated or not self.paired:
            return self.failed.get(estimator, 0)
        return self._data_sets - int(self.rows(estimator).estimate.count())

    @cached_property
    def _data_sets(self) -> int:
        return len(pd.concat(self.rows(x).index.to_series() for x in self.estimators).unique())

    def entry(self, estimator: str) -> Mapping[str, Any]:
        """What the manifest says of this estimator here."""
        series = self.series[estimator]
        entries = self.results._runs[series["_run"]].manifest["series"]
        entry: Mapping[str, Any] = entries[series["_position"]]
        return entry

    def value(self, estimator: str, measure: str) -> Value:
        return self.values.get((estimator, measure), _NO_VALUE)

    @cached_property
    def _read(self) -> dict[str, pd.DataFrame]:
        return {}

    def rows(self, estimator: str) -> pd.DataFrame:
        """The kept replications, indexed by their ids."""
        if estimator not in self._read:
            simulated = self.results._runs[self._first["_run"]].manifest["kind"] == "simulation"
            table = kept(
                self.results, [self.series[estimator]], self.most if simulated else math.inf
            )
            self._read[estimator] = table.set_index("replication")
        return self._read[estimator]

    def array(self, estimator: str) -> Array:
        """Rows (estimate, variance, lower, upper). Where θ varies, they are moved to its mean."""
        table = self.rows(estimator)
        values = _values(table)
        if "truth" in table and self.truth is not None:
            values[[0, 2, 3]] += self.truth - table["truth"].to_numpy()
        return values

    def inputs(self, estimator: str, measure: str) -> Array:
        """What the measure averages, on the kept replications."""
        series, table, reference = self.series[estimator], self.rows(estimator), None
        truth = table["truth"].to_numpy() if "truth" in table else self.truth
        if measure in PAIRED and series["_reference"] in self.series:
            reference = paired_estimates(self.rows(series["_reference"]), table)
        null_value = self.results._runs[series["_run"]].manifest["settings"]["null_value"]
        return on_kept.inputs(
            measure, _values(table), reference, Target(truth, null_value, self.level)
        )


def paired_estimates(reference: pd.DataFrame, own: pd.DataFrame) -> Array:
    """The reference's estimates for these rows, both indexed by id, with its own errors kept."""
    theirs = reference.reindex(own.index)
    shift = own["truth"] - theirs["truth"] if "truth" in own else 0.0
    return np.asarray(theirs.estimate + shift, dtype=float)


def _values(table: pd.DataFrame) -> Array:
    return np.array([table[name].to_numpy(dtype=float) for name in VALUES])


def cells(results: Results, most: float = math.inf) -> list[Cell]:
    """Those that have any result, in the order of the summary."""
    keys = results.keys
    values: dict[tuple[Any, ...], dict[tuple[str, str], Value]] = {}
    for key, (estimator, measure, *value) in rows(
        results.summary, keys, ["estimator", "measure", *Value._fields]
    ):
        values.setdefault(key, {})[estimator, measure] = Value(*value)
    failed: dict[tuple[Any, ...], dict[str, int]] = {key: {} for key in values}
    of_estimates = results.summary[results.summary.measure.isin(["variance", "mse"])]
    for key, (estimator, count) in rows(of_estimates, keys, ["estimator", "failed"]):
        failed[key][estimator] = count
    series: dict[tuple[Any, ...], dict[str, Any]] = {key: {} for key in values}
    for row in results._series.to_dict("records"):
        if (key := tuple(row[name] for name in keys)) in series:
            series[key][row["estimator"]] = row
    return [
        Cell(results, dict(zip(keys, key, strict=True)), series[key], own, failed[key], most)
        for key, own in values.items()
    ]


def rows(
    table: pd.DataFrame, keys: Sequence[str], columns: Sequence[str]
) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...]]]:
    """(key, columns) of each row. Users choose the keys' names, so they cannot be attributes."""
    if len(table):
        for row in zip(*(table[name].tolist() for name in [*keys, *columns]), strict=True):
            yield row[: len(keys)], row[len(keys) :]


def describe(key: Mapping[str, Any]) -> str:
    """Such as "mm1, n = 10, q = 4"."""
    return ", ".join(
        str(value) if name in ("model", "run") else f"{short(name)} = {value}"
        for name, value in key.items()
        if value != ""
    )


def short(name: str) -> str:
    """A swept parameter without the group that it belongs to."""
    return name.split(".", 1)[1] if name.startswith(("models.", "estimators.")) else name
