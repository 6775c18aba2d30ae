"""One opened run folder, from which kept replications are read on demand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from simstudy.common.arrays import Array
from simstudy.common.outputs import BASIC_COLUMNS
from simstudy.store.manifest import Label, Manifest, SeriesEntry
from simstudy.store.replications import ReplicationStore, read_imported


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    manifest: Manifest
    labels: Mapping[str, Label] = field(default_factory=dict)
    """The columns that tell it from the other runs that were opened with it."""
    complete: bool = True
    """Whether its tables cover all the work that was asked for."""
    stale: bool = False
    """Whether its CSV files are damaged or outdated, so that its tables were computed afresh."""

    @cached_property
    def _store(self) -> ReplicationStore:
        return ReplicationStore(self.path, self.manifest)

    @cached_property
    def _imported(self) -> tuple[pd.DataFrame, Mapping[object, Array]]:
        """All imported rows, and the positions of each series' rows by its labels."""
        keys = [*self.manifest.keys, "estimator"]
        table = read_imported(self.path)
        if table is None:
            numbers = dict.fromkeys(["replication", *BASIC_COLUMNS], np.empty(0))
            return pd.DataFrame({**dict.fromkeys(keys, np.empty(0, str)), **numbers}), {}
        groups = table.groupby(keys, sort=False).indices.items()
        return table, {
            key if isinstance(key, tuple) else (key,): np.asarray(x) for key, x in groups
        }

    def replications(self, wanted: Sequence[SeriesEntry], most: float) -> pd.DataFrame:
        """Return the kept rows of these series: of a simulation, the first `most` of each.

        A damaged file gives no rows.
        """
        if self.manifest.simulated:
            with_scores = [
                each for series in wanted for each in self.manifest.series_at[series.place]
            ]
            return self._store.read_frame(with_scores, min(most, self.manifest.settings.keep))
        table, positions = self._imported
        nothing = np.empty(0, int)
        chosen = [positions.get(series.place, nothing) for series in wanted]
        return table.iloc[np.concatenate([nothing, *chosen])]

    def has_lost_rows(self, found: int, attempted: int, most: float) -> bool:
        """Tell whether a series for which so many rows were found should have had more."""
        if not self.manifest.simulated:
            return not found
        return self.complete and found < min(most, attempted, self.manifest.settings.keep)
