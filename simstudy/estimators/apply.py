"""Apply a vectorised estimator: form its intervals, and confine each failure to its data set."""

from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.errors import USER_ERRORS, RunError
from simstudy.common.notes import FAILURE, Note, tally_notes
from simstudy.common.outputs import Outputs
from simstudy.estimators.base import Estimate, Estimator, t_quantile
from simstudy.estimators.data import Data, note_warning, take_subset


class Outcome(NamedTuple):
    """What came of applying one estimator to some data sets."""

    outputs: Outputs
    notes: tuple[Note, ...]
    seconds: float
    """The time that it would have taken alone, on data that were already drawn."""
    triples: int = 0
    """The number of results that came as three unnamed numbers."""


def apply_estimator(estimator: Estimator, data: Data, **numpy_errors: str) -> Outcome:
    """Apply an estimator to the data sets. Where it fails, all its outputs are NaN.

    NaN marks a failure, so floating-point errors are ignored unless `numpy_errors` name them.
    """
    key, memo = (id(estimator), data.q), data.context.memo
    with np.errstate(all="ignore", **numpy_errors):  # type: ignore[arg-type]
        # The memo holds on to the estimator, so that no other object can come to have its id.
        (outputs, notes), _ = memo.get(key, lambda: (_estimate_all(estimator, data), estimator))
    return Outcome(outputs, notes, memo.seconds(key))


def note_nans(estimator: Estimator, outputs: Outputs, start: int, explained: int = 0) -> list[Note]:
    """Return a note on the NaN estimates, other than those that exceptions have `explained`."""
    failed = np.flatnonzero(np.isnan(outputs.estimate))
    if len(failed) <= explained:
        return []
    return [Note(FAILURE, estimator.nan_means, len(failed) - explained, start + int(failed[0]))]


def _estimate_all(estimator: Estimator, data: Data) -> tuple[Outputs, tuple[Note, ...]]:
    log, start = data.context.log, data.context.start
    log.clear()
    log.replication = start
    try:
        outputs = _read_estimate(estimator.estimate(data), data)
    except RunError:
        raise
    except USER_ERRORS:
        # One data set may have caused the exception, so each is tried on its own.
        log.clear()
        singles = (take_subset(data, sets=slice(i, i + 1)) for i in range(data.size))
        outputs = Outputs.concatenate([_estimate_one(estimator, single) for single in singles])
    notes = log.notes_for()
    explained = sum(note.times for note in notes if note.kind == FAILURE)
    return outputs, tally_notes([*notes, *note_nans(estimator, outputs, start, explained)])


def _estimate_one(estimator: Estimator, data: Data) -> Outputs:
    data.context.log.replication = data.context.start
    try:
        return _read_estimate(estimator.estimate(data), data)
    except RunError:
        raise
    except USER_ERRORS as error:
        data.context.log.add_exception(error)
        return Outputs.missing(1)


@np.errstate(all="ignore")
def _read_estimate(result: Estimate, data: Data) -> Outputs:
    if not isinstance(result, Estimate):
        raise RunError(f"it returned the wrong shape: {result!r:.100}. Return a simstudy.Estimate.")
    estimate = _copy_column(result.estimate, data.size)
    variance, lower, upper = (
        np.full(data.size, np.nan) if column is None else _copy_column(column, data.size)
        for column in (result.variance, result.lower, result.upper)
    )
    p_value = None if result.p_value is None else _copy_column(result.p_value, data.size)
    failed = ~np.isfinite(estimate) | (variance < 0) | (variance == np.inf) | (lower > upper)
    if result.variance is not None and result.lower is None and result.upper is None:
        halfwidth = t_quantile(data.level, result.df) * np.sqrt(variance)
        lower, upper = estimate - halfwidth, estimate + halfwidth
        if result.df is not None and not np.all(np.greater(result.df, 0)):
            failed |= np.less_equal(result.df, 0)
            _warn_where(
                np.isnan(result.df) & ~failed, "gave no df, so the interval is normal", data
            )
    if result.variance is not None:
        missing = np.isnan(variance) & ~failed
        _warn_where(missing, "gave no variance, so only its other outputs count", data)
    outputs = Outputs(estimate, variance, lower, upper, p_value)
    if failed.any():
        for column in outputs.columns().values():
            column[failed] = np.nan
    return outputs


def _copy_column(values: Array, size: int) -> Array:
    if np.shape(values) != (size,):
        raise RunError(
            f"it returned the wrong shape: {np.shape(values)} for {size} data sets. "
            "Return one value per data set."
        )
    return np.array(values, dtype=float)


def _warn_where(affected: Array, message: str, data: Data) -> None:
    if affected.any():
        note_warning(data, int(affected.argmax()), message, int(affected.sum()))
