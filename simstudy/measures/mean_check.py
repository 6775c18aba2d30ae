"""Do the data bear out the declared means? A wrong one is the usual mistake with controls."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from simstudy.arrays import Array, dot

_BEYOND_DOUBT = 1e-9
_TRUTH_CURE = (
    "Check `truth`; or, if θ is not the mean of the response, say what it is with `estimand`."
)
_FEWEST = 100  # microreplications


class MeanCheck(NamedTuple):
    """Sums over data sets of (sample mean − declared mean) and its square; Y comes first."""

    sets: int = 0
    sums: Array = np.zeros((2, 1))

    @property
    def spread(self) -> float:
        """The root mean square error of the response's sample mean, or 0 if it is unknown."""
        square = float(self.sums[1, 0]) / max(self.sets, 1)
        return square**0.5 if np.isfinite(square) else 0.0

    def then(self, later: "MeanCheck") -> "MeanCheck":
        return MeanCheck(self.sets + later.sets, self.sums + later.sums)


def observe(means: Array, declared: Array) -> MeanCheck:
    """From the sample means of each data set, shape (1 + q, data sets)."""
    gaps = means - declared[:, None]
    if not np.isfinite(means).all():
        gaps = gaps[:, np.isfinite(means).all(axis=0)]
    return MeanCheck(gaps.shape[1], np.array([gaps.sum(axis=1), dot(gaps.T, gaps.T)]))


def contradictions(check: MeanCheck, declared: Sequence[float | None], n: int) -> dict[int, str]:
    """By position in `declared`."""
    if check.sets < 2 or check.sets * n < _FEWEST:
        return {}
    messages = {}
    for i, (mean, gap, square) in enumerate(zip(declared, *check.sums / check.sets, strict=True)):
        # A response that has never varied may be a rare event that has yet to happen.
        if (
            mean is None
            or abs(gap) <= 1e-10 * abs(mean)
            or (i == 0 and square <= gap**2 * 1.000001)
        ):
            continue
        error = float(np.sqrt(max(square - gap**2, 0) / (check.sets - 1)))
        if not error or 2 * stdtr(check.sets - 1, -abs(gap) / error) < _BEYOND_DOUBT:
            what, cure = (f"control {i}", "Check `means`.") if i else ("the response", _TRUTH_CURE)
            messages[i] = (
                f"the sample mean of {what} is {mean + gap:.6g} (MCSE {error:.2g}), which "
                f"contradicts its declared mean {mean:.6g}. {cure}"
            )
    return messages
