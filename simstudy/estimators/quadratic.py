"""`quadratic`: `ridge` with the controls' squares and products as further controls.

Their means are known from the controls' covariance. Three nested sets of columns are fitted, and
weighed by (Σw²·Σd²)^(−n/2), their estimated variances. It removes most of a quadratic regression's
bias and variance. Its interval undercovers where the response has a kink. Ours, and heuristic.
"""

import numpy as np

from simstudy.arrays import Array
from simstudy.estimators.base import Estimate, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.shrinkage import (
    Posterior,
    Ridges,
    Scaled,
    Shrinking,
    in_turn,
    inner,
    normalised,
    row_means,
    scaled,
)
from simstudy.estimators.stretched import joined, parts_of, stretched

_SECOND_ORDER_WEIGHT = 0.25
_MOST_VALUES = 12_000_000  # in one data set with all its columns, which is held about four times


def column_count(q: int) -> int:
    return q * (q + 3) // 2


class Quadratic(Shrinking):
    def estimate(self, data: Data) -> Estimate:
        assert data.covariance is not None
        q, found = data.q, []
        counts = sorted({q, 2 * q, column_count(q)})
        weights = np.where(np.arange(counts[-1]) < q, 1.0, _SECOND_ORDER_WEIGHT)
        for responses, controls, finite in in_turn(data, counts[-1]):
            mean = row_means(responses)
            y = responses - mean[:, None]
            columns = scaled(_with_products(controls, data.covariance), weights)
            nested = (Scaled(*(part[:, :count] for part in columns)) for count in counts)
            fits = [Ridges(own, y).posterior(y) for own in nested]
            found.append(parts_of(_averaged(fits, data.n), mean, y, finite))
        return stretched(joined(found), data)

    def obstacle(self, setting: Setting) -> str | None:
        if reason := super().obstacle(setting):
            return reason
        if setting.covariance is None:
            return "the controls' covariance is not known"
        if setting.n * column_count(setting.q) > _MOST_VALUES:
            return f"the squares and products of {setting.q} controls are too many at this n"
        return None


def _with_products(controls: Array, covariance: Array) -> Array:
    """The controls, then x_j² − Σ_jj, then x_j·x_k − Σ_jk."""
    q = len(covariance)
    first, second = (np.concatenate([np.arange(q), own]) for own in np.triu_indices(q, 1))
    products = controls[:, first]
    products *= controls[:, second]
    products -= covariance[first, second][:, None]
    return np.concatenate([controls, products], axis=1)


def _averaged(fits: list[Posterior], n: int) -> Posterior:
    shifts, variances, w, d = (np.stack(own, axis=1) for own in zip(*fits, strict=True))
    share = normalised(-n / 2 * np.log(inner(w, w) * inner(d, d) + 1e-300))
    shift = inner(share, shifts)
    return Posterior(
        shift,
        inner(share, variances + (shifts - shift[:, None]) ** 2),
        (share[:, None] @ w)[:, 0],
        (share[:, None] @ d)[:, 0],
    )
