"""Ripley's pilot estimator: β from the first n* rows corrects the others.

Given β the corrected rows are independent, so it is unbiased, at the price of the pilot rows.
"""

from simstudy import checks
from simstudy.estimators.base import Estimate, Setting, sample_mean
from simstudy.estimators.data import Data, subset
from simstudy.estimators.regression import ControlVariate, corrected, regress
from simstudy.estimators.theory import exact_interval, loss_factor, residual_variance


class Pilot(ControlVariate):
    """`rows` is n*; by default half of n, rounded down."""

    def __init__(self, rows: int | None = None) -> None:
        self._rows = None if rows is None else checks.integer("rows", rows, 2)

    def _pilot(self, n: int) -> int:
        return self._rows or n // 2

    def estimate(self, data: Data) -> Estimate:
        cut = self._pilot(data.n)
        fit = regress(subset(data, slice(cut)))
        return sample_mean(corrected(fit, subset(data, slice(cut, None))))

    def obstacle(self, setting: Setting) -> str | None:
        pilot, q = self._pilot(setting.n), setting.q
        if reason := super().obstacle(setting):
            return reason
        if pilot <= q:
            return f"too few rows: q = {q} needs a pilot of at least {q + 1}, not {pilot}"
        return f"too few rows after a pilot of {pilot}" if setting.n - pilot < 2 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        exact, pilot = {"bias": 0.0}, self._pilot(setting.n)
        if (residual := residual_variance(setting)) is not None:
            variance = loss_factor(pilot, setting.q) * residual / (setting.n - pilot)
            exact |= {"variance": variance, **exact_interval(setting)}
        return exact
