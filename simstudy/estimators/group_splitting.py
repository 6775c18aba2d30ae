"""Tocher's splitting: each of g consecutive groups is corrected with the β of all other rows.

Unbiased for every model; g = n is `splitting`. The variance estimate treats the corrected rows
as independent. That choice is ours, and approximate.
"""

import numpy as np

from simstudy import checks
from simstudy.arrays import group_sizes
from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data, subset
from simstudy.estimators.regression import ControlVariate, corrected, regress


class GroupSplitting(ControlVariate):
    def __init__(self, groups: int = 2) -> None:
        self._groups = checks.integer("groups", groups, 2)

    def estimate(self, data: Data) -> Estimate:
        group = np.repeat(np.arange(self._groups), group_sizes(data.n, self._groups))
        parts = [
            corrected(regress(subset(data, group != g)), subset(data, group == g))
            for g in range(self._groups)
        ]
        return sample_mean(np.concatenate(parts))

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        if self._groups > setting.n:
            return f"too few rows for {self._groups} groups"
        others = setting.n - int(group_sizes(setting.n, self._groups)[0])
        if others <= setting.q:
            return f"too few rows: q = {setting.q} needs {setting.q + 1} outside each group"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        return {"bias": 0.0}
