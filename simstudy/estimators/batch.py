"""`linear` on the means of k consecutive batches, which are nearer to normal than the rows.

It gives up degrees of freedom for a more trustworthy interval and leaves the bias as it is.
Where k does not divide n the batches differ by one row and are weighted, so none is dropped.
"""

from simstudy import checks
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress
from simstudy.estimators.theory import least_squares


class Batch(ControlVariate):
    """Without `batches`, k is Nelson's 10 at n = 30 and 30 at n = 60, and else min(n, 60)."""

    def __init__(self, batches: int | None = None) -> None:
        self._batches = None if batches is None else checks.integer("batches", batches, 2)

    def count(self, n: int) -> int:
        return self._batches or {30: 10, 60: 30}.get(n, min(n, 60))

    def estimate(self, data: Data) -> Estimate:
        k = self.count(data.n)
        fit = regress(data, k)
        return Estimate(fit.intercept, fit.s2 * fit.g11, k - data.q - 1)

    def obstacle(self, setting: Setting) -> str | None:
        k, q = self.count(setting.n), setting.q
        if reason := super().obstacle(setting):
            return reason
        if k > setting.n:
            return f"too few rows: {k} batches need n of at least {k}"
        return f"too few batches: q = {q} needs at least {q + 2}, not {k}" if k < q + 2 else None

    def exact(self, setting: Setting) -> dict[str, float]:
        return least_squares(setting, self.count(setting.n))
