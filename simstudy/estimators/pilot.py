"""Ripley's pilot estimator takes β from the first rows, and uses it to correct the others.

Given β the corrected rows are independent, so it is unbiased, at the price of the pilot rows.
"""

from simstudy.common import checks
from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data, take_subset
from simstudy.estimators.regression import ControlVariate, correct_responses, regress
from simstudy.estimators.theory import exact_interval, loss_factor, normal_residual_variance


class Pilot(ControlVariate):
    """The pilot has `rows` rows, or by default half of n, rounded down."""

    def __init__(self, rows: int | None = None) -> None:
        self._rows = None if rows is None else checks.integer("rows", rows, 2)

    def _count_pilot_rows(self, n: int) -> int:
        return n // 2 if self._rows is None else self._rows

    def estimate(self, data: Data) -> Estimate:
        pilot_rows = self._count_pilot_rows(data.n)
        fit = regress(take_subset(data, slice(pilot_rows)))
        remainder = take_subset(data, slice(pilot_rows, None))
        return sample_mean(correct_responses(remainder, fit))

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        pilot_rows, q = self._count_pilot_rows(setting.n), setting.q
        if pilot_rows <= q:
            return f"too few rows: q = {q} needs a pilot of at least {q + 1}, not {pilot_rows}"
        if setting.n - pilot_rows < 2:
            return f"too few rows after a pilot of {pilot_rows}"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        residual_variance = normal_residual_variance(setting)
        if residual_variance is None:
            return {"bias": 0.0}
        pilot_rows = self._count_pilot_rows(setting.n)
        variance = loss_factor(pilot_rows, setting.q) * residual_variance / (setting.n - pilot_rows)
        return {"bias": 0.0, "variance": variance, **exact_interval(setting)}
