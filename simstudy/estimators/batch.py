"""Apply `linear` to the means of k consecutive batches, which are nearer to normal than the rows.

It gives up degrees of freedom for a more trustworthy interval, and leaves the bias as it is. If k
does not divide n, the batches differ by one row and are weighted, so that no row is dropped.
"""

from simstudy.common import checks
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.regression import ControlVariate, regress
from simstudy.estimators.theory import exact_least_squares

_NELSONS_BATCHES_BY_N = {30: 10, 60: 30}
_MAX_DEFAULT_BATCHES = 60


class Batch(ControlVariate):
    """By default, k is Nelson's 10 at n = 30 and 30 at n = 60, and otherwise min(n, 60)."""

    def __init__(self, batches: int | None = None) -> None:
        self._batches = None if batches is None else checks.integer("batches", batches, 2)

    def count(self, n: int) -> int:
        """Return the number of batches for n rows."""
        if self._batches is not None:
            return self._batches
        return _NELSONS_BATCHES_BY_N.get(n, min(n, _MAX_DEFAULT_BATCHES))

    def estimate(self, data: Data) -> Estimate:
        batches = self.count(data.n)
        fit = regress(data, batches)
        return Estimate(fit.intercept, fit.intercept_variance, df=batches - data.q - 1)

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        batches, q = self.count(setting.n), setting.q
        if batches > setting.n:
            return f"too few rows: {batches} batches need n of at least {batches}"
        if batches < q + 2:
            return f"too few batches: q = {q} needs at least {q + 2}, not {batches}"
        return None

    def exact(self, setting: Setting) -> dict[str, float]:
        return exact_least_squares(setting, self.count(setting.n))
