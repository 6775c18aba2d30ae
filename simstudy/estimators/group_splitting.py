"""Tocher's splitting corrects each of g consecutive groups with the β of all other rows.

It is unbiased for every model, and with g = n it equals `splitting`. The variance estimate treats
the corrected rows as independent, which is our own choice and only approximate.
"""

import numpy as np

from simstudy.common import checks
from simstudy.common.arrays import group_sizes
from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data, take_subset
from simstudy.estimators.regression import ControlVariate, correct_responses, regress


class GroupSplitting(ControlVariate):
    def __init__(self, groups: int = 2) -> None:
        self._groups = checks.integer("groups", groups, 2)

    def estimate(self, data: Data) -> Estimate:
        group_of_row = np.repeat(np.arange(self._groups), group_sizes(data.n, self._groups))
        corrected = []
        for group in range(self._groups):
            fit = regress(take_subset(data, group_of_row != group))
            corrected.append(correct_responses(take_subset(data, group_of_row == group), fit))
        return sample_mean(np.concatenate(corrected))

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        if self._groups > setting.n:
            return f"too few rows for {self._groups} groups"
        outside_largest_group = setting.n - int(group_sizes(setting.n, self._groups)[0])
        if outside_largest_group <= setting.q:
            return f"too few rows: q = {setting.q} needs {setting.q + 1} outside each group"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        return {"bias": 0.0}
