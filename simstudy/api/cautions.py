"""What can be wrong with one data set of the user's own, in words."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np
from scipy.special import stdtr

from simstudy.errors import InputError
from simstudy.estimators.data import Data, first_controls
from simstudy.estimators.diagnostics import carrying_rows, serial_dependence
from simstudy.estimators.regression import regress

_BEYOND_DOUBT = 1e-3  # for all the controls together
_LONG_BATCHES = 10


def dependence(data: Data, names: Sequence[str]) -> Iterator[str]:
    columns = np.vstack([data.y.T, data.controls[:, :, 0]])
    if found := serial_dependence(columns):
        batches = min(max(_LONG_BATCHES, 2 * data.q + 2), data.n // 2)
        means = [part.mean() for part in np.array_split(columns[0], batches)]
        yield (
            f"The rows are serially correlated: {names[found.column]} has {found.lag_one:.2f} at "
            "lag 1. Intervals that take them as independent are wrong. Use batch with a few long "
            f"batches, as with --batches {batches}; by those the sample mean's standard error is "
            f"{np.std(means, ddof=1) / batches**0.5:.2g}. If the rows were only sorted, restore "
            "their order."
        )


def few_rows(data: Data, response: str) -> Iterator[str]:
    count = carrying_rows(data.y[:, 0])
    if count is None and data.q and data.n >= data.q + 2:
        residuals = regress(data).residuals[:, 0]
        if residuals.std() > 1e-9 * data.y.std():  # not an exact fit
            count = carrying_rows(residuals)
    if count == 0:
        yield f"{response} never varies. If it is a rare event, make more replications."
    elif count:
        yield (
            f"Only {count} of {data.n:,} rows carry the result, as with a rare event or a wild "
            "value. The intervals then cover too seldom, and the variance reductions are "
            "unreliable. Check those rows, or make many more replications."
        )


def wrong_means(
    data: Data, names: Sequence[str], declared_by_user: Sequence[bool]
) -> Iterator[str]:
    assert data.means is not None
    every = zip(names, data.controls[:, :, 0], data.means, strict=True)
    for name, control, declared in compress(every, declared_by_user):
        error = control.std(ddof=1) / np.sqrt(data.n)
        if 2 * stdtr(data.n - 1, -abs(control.mean() - declared) / error) < _BEYOND_DOUBT / data.q:
            yield (
                f"The sample mean of {name}, {control.mean():.6g} (standard error {error:.2g}), "
                f"contradicts its declared mean {declared:g}. A wrong mean biases all but crude."
            )


def weak_controls(data: Data, names: Sequence[str]) -> Iterator[str]:
    """A constant or collinear control is an error."""
    n, q = data.n, data.q
    for name, control in zip(names, data.controls[:, :, 0], strict=True):
        if np.ptp(control) <= 1e-12 * abs(control[0]):
            raise InputError(f"control {name!r} is constant, so it explains nothing. Leave it out.")
    if not q or n < q + 2:
        return
    for j in (j for j in range(1, q) if np.isnan(regress(first_controls(data, j + 1)).g11[0])):
        earlier = data.controls[: j + 1, :, 0].T
        standard = (earlier - earlier.mean(axis=0)) / earlier.std(axis=0)
        weights = np.linalg.lstsq(standard[:, :j], standard[:, j])[0]
        partners = ", ".join(repr(x) for x, w in zip(names, weights, strict=False) if abs(w) > 1e-6)
        raise InputError(
            f"control {names[j]!r} is collinear with {partners}. Leave one of them out."
        )
    r2 = 1 - regress(data).s2[0] * (n - q - 1) / (n * data.y.var())
    if r2 <= q / (n - 2):
        yield (
            f"The controls are too weak to pay: R² = {r2:.3f} is not above q/(n-2) = "
            f"{q / (n - 2):.3f}. Use ridge, fewer controls, or crude."
        )
