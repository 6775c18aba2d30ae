"""Run one estimator on a block: form its intervals, and confine each failure to its data set."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from simstudy.arrays import Array
from simstudy.errors import RunError
from simstudy.estimators.base import Estimate, Estimator
from simstudy.estimators.data import Data, subset
from simstudy.notes import Note, tally_notes


class Outcome(NamedTuple):
    values: Array  # rows: estimate, variance, lower, upper; a failed data set is all NaN
    notes: tuple[Note, ...]
    seconds: float  # had the estimator run alone on data already drawn


def apply(estimator: Estimator, data: Data) -> Outcome:
    key = (id(estimator), data.q)
    with np.errstate(all="ignore"):
        # The memo holds on to the estimator, so that no other can come to have its id.
        (values, notes), _ = data._memo.get(key, lambda: (_guarded(estimator, data), estimator))
    return Outcome(values, notes, data._memo.seconds(key))


def _guarded(estimator: Estimator, data: Data) -> tuple[Array, tuple[Note, ...]]:
    log = data._log
    try:
        values = _values(estimator.estimate(data), data)
    except RunError:
        raise
    except Exception:
        log.take()
        values = np.hstack([_alone(estimator, data, at) for at in range(data.size)])
    notes = log.take()
    failed = np.flatnonzero(np.isnan(values[0]))
    if unexplained := len(failed) - sum(note.times for note in notes if note.kind == "failure"):
        note = Note("failure", estimator._failure, unexplained, log.start + int(failed[0]))
        notes = tally_notes([*notes, note])
    return values, notes


def _alone(estimator: Estimator, data: Data, at: int) -> Array:
    one = subset(data, sets=slice(at, at + 1))
    data._log.at = at
    try:
        return _values(estimator.estimate(one), one)
    except RunError:
        raise
    except Exception as error:
        data._log.fail(error)
        return np.full((4, 1), np.nan)


def _values(result: Estimate, data: Data) -> Array:
    if not isinstance(result, Estimate):
        raise RunError(f"it returned the wrong shape: {result!r:.100}. Return a simstudy.Estimate.")
    values = np.full((4, data.size), np.nan)
    parts = (result.estimate, result.variance, result.lower, result.upper)
    given = [row for row, part in enumerate(parts) if row == 0 or part is not None]
    for row in given:
        if (shape := np.shape(parts[row])) != (data.size,):  # type: ignore[arg-type]
            raise RunError(
                f"it returned the wrong shape: {shape} for {data.size} data sets. "
                "Return one value per data set."
            )
        values[row] = parts[row]
    if given == [0, 1]:
        halfwidth = t_quantile(data.level, result.df) * np.sqrt(values[1])
        values[2], values[3] = values[0] - halfwidth, values[0] + halfwidth
        given += [2, 3]
    usable = np.isfinite(values[given]).all(axis=0) & ~(values[1] < 0) & ~(values[2] > values[3])
    if not usable.all():
        values[:, ~usable] = np.nan
    return values


def t_quantile(level: float, df: Any) -> Any:
    """The multiplier of a two-sided interval, looked up once for each distinct df."""
    if np.ndim(df) == 0:
        return _t_quantile(level, np.inf if df is None else float(df))
    distinct, index = np.unique(df, return_inverse=True)
    return stdtrit(distinct, (1 + level) / 2)[index]


@lru_cache(maxsize=1024)
def _t_quantile(level: float, df: float) -> float:
    return float(stdtrit(df, (1 + level) / 2))
