"""One run folder, opened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.columns import OUTPUTS
from simstudy.store import replications
from simstudy.store.manifest import Manifest, SeriesEntry


@dataclass(frozen=True, eq=False)
class Run:
    path: Path
    manifest: Manifest
    labels: Mapping[str, Any] = field(default_factory=dict)  # which tell it from the others
    complete: bool = True  # whether its tables cover all the work that was asked for
    stale: bool = False  # whether its CSV files were damaged, so that its tables were made again

    @cached_property
    def _shelf(self) -> replications.Shelf:
        return replications.Shelf(self.path, self.manifest)

    @cached_property
    def _imported(self) -> tuple[pd.DataFrame, Mapping[Any, Any]]:
        naming = [*self.manifest.keys, "estimator"]
        if (table := replications.read_imported(self.path)) is None:
            numbers = dict.fromkeys(["replication", *OUTPUTS[:4]], np.empty(0))
            return pd.DataFrame({**dict.fromkeys(naming, np.empty(0, str)), **numbers}), {}
        groups = table.groupby(naming, sort=False).indices
        return table, {key if isinstance(key, tuple) else (key,): x for key, x in groups.items()}

    def replications(self, wanted: Sequence[SeriesEntry], most: float) -> pd.DataFrame:
        """Of a simulation, the first `most` of each series. A damaged file gives none."""
        if self.manifest.simulated:
            return self._shelf.rows(wanted, min(most, self.manifest.settings.keep))
        table, groups = self._imported
        rows = (groups.get(tuple(series.labels.values()), ()) for series in wanted)
        return table.iloc[np.concatenate([np.empty(0), *rows]).astype(int)]

    def lost(self, kept: int, attempted: int, most: float) -> bool:
        """Whether a series with this many rows has fewer than its folder should hold."""
        if not self.manifest.simulated:
            return not kept
        return self.complete and kept < min(most, attempted, self.manifest.settings.keep)
