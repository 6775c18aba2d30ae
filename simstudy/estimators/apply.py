"""Run a vectorised estimator: form its intervals, and confine each failure to its data set."""

from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.columns import OUTPUTS
from simstudy.errors import USER_ERRORS, RunError
from simstudy.estimators.base import Estimate, Estimator
from simstudy.estimators.data import Data, subset
from simstudy.estimators.intervals import t_quantile
from simstudy.notes import Note, tally_notes


class Outcome(NamedTuple):
    values: Array  # rows: estimate, variance, lower, upper, and p-value if there is one
    notes: tuple[Note, ...]
    seconds: float  # had the estimator run alone on data already drawn
    triples: int = 0  # how many results came as (estimate, variance, df)


def apply(estimator: Estimator, data: Data) -> Outcome:
    """A data set on which it fails is all NaN."""
    key, memo = (id(estimator), data.q), data.context.memo
    with np.errstate(all="ignore"):
        # The memo holds on to the estimator, so that no other can come to have its id.
        (values, notes), _ = memo.get(key, lambda: (_guarded(estimator, data), estimator))
    return Outcome(values, notes, memo.seconds(key))


def side_by_side(parts: list[Array]) -> Array:
    """The outputs of consecutive data sets, of which only some may have p-values."""
    rows = max(map(len, parts))
    padded = (np.vstack([x, x[:1] * np.nan]) if len(x) < rows else x for x in parts)
    return parts[0] if len(parts) == 1 else np.hstack(list(padded))


def failures(estimator: Estimator, values: Array, start: int, explained: int = 0) -> list[Note]:
    """The note on the NaNs that no exception explains."""
    failed = np.flatnonzero(np.isnan(values[0]))
    if len(failed) <= explained:
        return []
    return [Note("failure", estimator.nan_means, len(failed) - explained, start + int(failed[0]))]


def _guarded(estimator: Estimator, data: Data) -> tuple[Array, tuple[Note, ...]]:
    log = data.context.log
    try:
        values = _values(estimator.estimate(data), data)
    except RunError:
        raise
    except USER_ERRORS:
        log.take()
        values = side_by_side([_alone(estimator, data, at) for at in range(data.size)])
    notes = log.take()
    explained = sum(note.times for note in notes if note.kind == "failure")
    return values, tally_notes([*notes, *failures(estimator, values, log.start, explained)])


def _alone(estimator: Estimator, data: Data, at: int) -> Array:
    one = subset(data, sets=slice(at, at + 1))
    data.context.log.at = at
    try:
        return _values(estimator.estimate(one), one)
    except RunError:
        raise
    except USER_ERRORS as error:
        data.context.log.fail(error)
        return np.full((4, 1), np.nan)


def _values(result: Estimate, data: Data) -> Array:
    if not isinstance(result, Estimate):
        raise RunError(f"it returned the wrong shape: {result!r:.100}. Return a simstudy.Estimate.")
    values = np.empty((len(OUTPUTS) - (result.p_value is None), data.size))
    for row, name in zip(values, OUTPUTS, strict=False):
        if (output := getattr(result, name)) is None and name != "estimate":
            row.fill(np.nan)
            continue
        if (shape := np.shape(output)) != (data.size,):
            raise RunError(
                f"it returned the wrong shape: {shape} for {data.size} data sets. "
                "Return one value per data set."
            )
        row[:] = output
    estimate, variance, lower, upper = values[:4]
    failed = ~np.isfinite(estimate) | (variance < 0) | (variance == np.inf) | (lower > upper)
    if result.variance is not None and result.lower is None and result.upper is None:
        halfwidth = t_quantile(data.level, result.df) * np.sqrt(variance)
        np.subtract(estimate, halfwidth, out=lower)
        np.add(estimate, halfwidth, out=upper)
        if result.df is not None and not (isinstance(result.df, int) and result.df > 0):
            failed |= np.less_equal(result.df, 0)
            _warn_of(np.isnan(result.df) & ~failed, "gave no df, so the interval is normal", data)
    if result.variance is not None:
        missing = np.isnan(variance) & ~failed
        _warn_of(missing, "gave no variance, so only its other outputs count", data)
    if failed.any():
        values[:, failed] = np.nan
    return values


def _warn_of(affected: Array, message: str, data: Data) -> None:
    if affected.any():
        data.context.log.at += int(affected.argmax())
        data.context.log.add("warning", message, int(affected.sum()))
