"""Results one cell at a time, for tables, plots, findings and plans."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.columns import OUTPUTS
from simstudy.errors import InputError
from simstudy.measures import kept as on_kept
from simstudy.measures.definitions import MEASURES, PAIRED, SECOND_PASS, Value
from simstudy.measures.features import Target
from simstudy.measures.names import ON_REQUEST
from simstudy.results.results import Tables, join, labelled, rows
from simstudy.results.run import Run
from simstudy.store.manifest import SeriesEntry
from simstudy.text import describe

_NO_VALUE = Value(math.nan, math.nan, 0)
_MOST_ROWS_HELD = 600_000
_ROWS_A_FRAME = 1000  # what even an empty one costs


class Source(NamedTuple):
    run: Run
    entry: SeriesEntry


@dataclass(frozen=True, eq=False)
class Cell:
    key: Mapping[str, Any]
    sources: Mapping[str, Source]  # by estimator
    values: Mapping[tuple[str, str], Value]  # by (estimator, measure)
    attempted: Mapping[str, int]  # by estimator
    most: float  # replications to read
    # What was read last, by cell and estimator. The cells of a study share it, to bound its size.
    _read: dict[tuple["Cell", str], pd.DataFrame] = field(repr=False)

    @property
    def title(self) -> str:
        return describe(self.key) or "all rows"

    @property
    def estimators(self) -> list[str]:
        return list(self.sources)

    @property
    def _first(self) -> Source:
        return next(iter(self.sources.values()))

    @property
    def run(self) -> Run:
        return self._first.run

    @property
    def truth(self) -> float | None:
        return next(
            (x.entry.truth for x in self.sources.values() if x.entry.truth is not None), None
        )

    @property
    def level(self) -> float:
        return self.run.manifest.level_of(self._first.entry)

    @property
    def null_is_true(self) -> bool:
        """Whether its power is a type I error."""
        null = self.run.manifest.settings.null_value
        return self.truth is not None and math.isclose(self.truth, null, rel_tol=1e-12)

    @property
    def reference(self) -> str | None:
        return self._first.entry.reference

    @property
    def paired(self) -> bool:
        """Whether it is known which results are of the same data set."""
        return self.run.manifest.settings.paired

    def entry(self, estimator: str) -> SeriesEntry:
        return self.sources[estimator].entry

    def value(self, estimator: str, measure: str) -> Value:
        return self.values.get((estimator, measure), _NO_VALUE)

    def failures(self, estimator: str, measure: str) -> int:
        return self.tried(estimator) - self.value(estimator, measure).m

    def tried(self, estimator: str) -> int:
        """A file may leave out the rows on which a method failed, so those count too."""
        if self.paired and not self.run.manifest.simulated:
            return max(self.attempted[estimator], self._data_sets)
        return self.attempted[estimator]

    def answered(self, estimator: str) -> int:
        """The macroreplications that gave its commonest output, as far as the measures show."""
        counts = (self.values[estimator, x].m for x in MEASURES if (estimator, x) in self.values)
        return max(counts, default=self.tried(estimator))

    @cached_property
    def _data_sets(self) -> int:
        return len(pd.concat(self.rows(x).index.to_series() for x in self.estimators).unique())

    def rows(self, estimator: str) -> pd.DataFrame:
        """The kept replications, indexed by their ids."""
        if (self, estimator) not in self._read:
            held = sum(len(table) + _ROWS_A_FRAME for table in self._read.values())
            if held > _MOST_ROWS_HELD and all(cell is not self for cell, _ in self._read):
                self._read.clear()
            run, entry = self.sources[estimator]
            table = run.replications([entry], min(self.most, self.attempted.get(estimator, 0)))
            self._read[self, estimator] = table.set_index("replication")
        return self._read[self, estimator]

    def require_kept(self, estimator: str) -> None:
        """An error if kept replications of it are missing from the folder."""
        attempted = self.attempted.get(estimator, 0)
        if self.sources[estimator].run.lost(len(self.rows(estimator)), attempted, self.most):
            raise _lost(self.run)

    def array(self, estimator: str) -> Array:
        """Rows (estimate, variance, lower, upper). Where θ varies, they are moved to its mean."""
        table = self.rows(estimator)
        outputs = outputs_of(table)[:4]
        if "truth" in table and self.truth is not None:
            outputs[[0, 2, 3]] += self.truth - table["truth"].to_numpy()
        return outputs

    def inputs(self, estimator: str, measure: str) -> Array:
        """What the measure averages, on the kept replications."""
        table, reference = self.rows(estimator), None
        if measure in PAIRED and self.reference in self.sources:
            reference = paired_estimates(self.rows(str(self.reference)), table)
        truth = table["truth"].to_numpy() if "truth" in table else self.truth
        target = Target(truth, self.run.manifest.settings.null_value, self.level)
        return on_kept.inputs(measure, outputs_of(table), reference, target)


def _lost(run: Run) -> InputError:
    return InputError(
        f"{run.path}: a file in replications/ is missing or damaged. Run the study again with this "
        "out to mend it."
    )


def paired_estimates(reference: pd.DataFrame, own: pd.DataFrame) -> Array:
    """The reference's estimates for these rows, both indexed by id, with its own errors kept."""
    theirs = reference.reindex(own.index)
    shift = own["truth"] - theirs["truth"] if "truth" in own else 0.0
    return np.asarray(theirs.estimate + shift, dtype=float)


def outputs_of(table: pd.DataFrame) -> Array:
    return np.array([table[name].to_numpy(dtype=float) for name in OUTPUTS if name in table])


def cells(results: Tables, most: float = math.inf) -> list[Cell]:
    """Those that have any result, in the order of the summary."""
    values: dict[tuple[Any, ...], dict[tuple[str, str], Value]] = {}
    attempted: dict[tuple[Any, ...], dict[str, int]] = {}
    columns = ["estimator", "measure", "failed", *Value._fields]
    for key, (estimator, measure, failed, *fields) in rows(results.summary, results.keys, columns):
        values.setdefault(key, {})[estimator, measure] = value = Value(*fields)
        own = attempted.setdefault(key, {})
        if measure not in (SECOND_PASS, *ON_REQUEST) or estimator not in own:
            own[estimator] = value.m + failed
    sources: dict[tuple[Any, ...], dict[str, Source]] = {key: {} for key in values}
    for key, estimator, source in each_source(results):
        if estimator in attempted.get(key, ()):
            sources[key][estimator] = source
    read: dict[tuple[Cell, str], pd.DataFrame] = {}
    return [
        Cell(
            dict(zip(results.keys, key, strict=True)), sources[key], own, attempted[key], most, read
        )
        for key, own in values.items()
    ]


def each_source(results: Tables) -> list[tuple[tuple[Any, ...], str, Source]]:
    """The key, the estimator and the source of each series."""
    runs, columns = results.origin.runs, ["estimator", "_run", "_position"]
    return [
        (key, estimator, Source(runs[run], runs[run].manifest.series[position]))
        for key, (estimator, run, position) in rows(results.origin.series, results.keys, columns)
    ]


def kept(results: Tables) -> pd.DataFrame:
    """All kept replications. A damaged file is an error, not a smaller table."""
    wanted = [(cell, name) for cell in cells(results) for name in cell.estimators]
    frames = []
    for run, group in groupby(wanted, key=lambda pair: pair[0].sources[pair[1]].run):
        own = list(group)
        table = run.replications([cell.entry(name) for cell, name in own], math.inf)
        keep = run.manifest.settings.keep
        due = sum(min(keep, cell.attempted[name]) for cell, name in own)
        if len(table) < (due * run.complete if run.manifest.simulated else 1):
            raise _lost(run)
        frames.append(labelled(table, run.labels))
    return frames[0] if len(frames) == 1 else join(frames, results.keys)
