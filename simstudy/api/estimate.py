"""Apply the estimators to one data set of the user's own."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from simstudy import catalog, checks
from simstudy.errors import InputError
from simstudy.estimators.apply import apply
from simstudy.estimators.base import Setting
from simstudy.estimators.data import Data, first_controls
from simstudy.estimators.diagnostics import carrying_rows, serial_dependence
from simstudy.estimators.regression import regress
from simstudy.files.matrix import read_matrix
from simstudy.files.reader import read
from simstudy.files.source import Options, fold
from simstudy.papers.nelson import advice
from simstudy.plugins import instantiate

_BEYOND_DOUBT = 1e-3  # for all the controls together
_MOST_ROWS_RESAMPLED = 100_000
_LONG_BATCHES = 10


@dataclass(frozen=True, eq=False)
class Estimates:
    n: int
    table: pd.DataFrame
    """By estimator: estimate, variance, se, lower, upper, and variance_reduction against crude."""
    recommended: str
    reason: str
    warnings: list[str]
    skipped: dict[str, str]
    """Why each other estimator does not apply."""


def estimate(
    data: Any,
    controls: Any = None,
    means: Any = None,
    *,
    response: str | None = None,
    covariance: Any = None,
    level: float = 0.95,
    batches: int | None = None,
    **reading: Any,
) -> Estimates:
    """Estimate a mean from one row per replication, in either of two forms:

        estimate(y, controls, means)                              arrays (n,), (n, q), (q,)
        estimate(table, {"service": 9.0}, response="delay")       a DataFrame or a path

    `covariance` is the controls', as a matrix or a path. `reading` takes sheet, encoding,
    delimiter, decimal and skip_footer.
    """
    level, options = checks.number("level", level, above=0, below=1), Options(**reading)
    if response is None:
        data, controls, response = *_named(data, controls, means), "y"
    elif means is not None or not isinstance(controls, Mapping | None):
        raise InputError("controls: with `response`, give {column: known mean}, and no `means`.")
    known = {x: checks.number(f"the mean of {x}", mu) for x, mu in (controls or {}).items()}
    names = list(known)
    if fold(response) in map(fold, names):
        raise InputError(f"controls: {response!r} is the response. Leave it out of the controls.")
    table = read(data, [response, *names], [], options)
    values = np.array(list(table.numbers.values()))
    complete, warnings = np.isfinite(values).all(axis=0), table.notices
    if len(dropped := np.flatnonzero(~complete)):
        warnings.append(
            f"Left out {len(dropped)} of {len(complete)} rows for a missing value "
            f"({table.listed(dropped)}). If not missing at random, they bias the result."
        )
    if complete.sum() < 2:
        raise InputError(
            f"{table.name}: {complete.sum()} complete rows are too few. Give 2 or more."
        )
    if isinstance(covariance, str | os.PathLike):
        matrix = read_matrix(covariance, names, options.decimal)
        covariance = checks.covariance(os.fspath(covariance), matrix, len(names))
    elif covariance is not None:
        if isinstance(covariance, pd.DataFrame) and {*names} <= {*covariance} & {*covariance.index}:
            covariance = covariance.loc[names, names]
        covariance = checks.covariance("covariance", covariance, len(names))
    rows = np.ascontiguousarray(values[:, complete])[:, :, None]
    sample = Data(rows[0], rows[1:], np.array(list(known.values())), covariance, level)
    with np.errstate(all="ignore"):
        weak = list(_check_controls(sample, names))
        dependence = list(_dependence(sample, [response, *names]))
        few = list(_few_rows(sample, response))
        # Either of those voids the test of a control's mean.
        warnings += dependence + few + ([] if dependence or few else list(_means(sample, names)))
    warnings += weak
    found = _advise(sample, *_apply_all(sample, batches, warnings), warnings)
    if dependence and "batch" in found.table.index:
        reason = "the rows are serially correlated, and only batches can allow for that"
        return replace(found, recommended="batch", reason=reason)
    return found


def _named(y: Any, controls: Any, means: Any) -> tuple[dict[str, Any], dict[str, float]]:
    """The array form as the table form."""
    if isinstance(y, str | os.PathLike) or np.ndim(y) != 1:
        raise InputError(
            "response: missing. Name the response's column, or give it as a 1-D array."
        )
    columns = pd.DataFrame(controls)
    if not isinstance(controls, pd.DataFrame):
        columns.columns = [f"control {j + 1}" for j in range(columns.shape[1])]
    if columns.shape[1] and len(columns) != len(y):
        raise InputError(
            f"controls: {len(columns)} rows for {len(y)} responses. Give shape (n, q)."
        )
    known = checks.vector("means", [] if means is None else means, columns.shape[1])
    arrays = {str(name): column.to_numpy() for name, column in columns.items()}
    return {"y": np.asarray(y), **arrays}, dict(zip(arrays, known.tolist(), strict=True))


def _dependence(data: Data, names: Sequence[str]) -> Iterator[str]:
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


def _few_rows(data: Data, response: str) -> Iterator[str]:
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


def _means(data: Data, names: Sequence[str]) -> Iterator[str]:
    assert data.means is not None
    for name, control, declared in zip(names, data.controls[:, :, 0], data.means, strict=True):
        error = control.std(ddof=1) / np.sqrt(data.n)
        if 2 * stdtr(data.n - 1, -abs(control.mean() - declared) / error) < _BEYOND_DOUBT / data.q:
            yield (
                f"The sample mean of {name}, {control.mean():.6g} (standard error {error:.2g}), "
                f"contradicts its declared mean {declared:g}. A wrong mean biases all but crude."
            )


def _check_controls(data: Data, names: Sequence[str]) -> Iterator[str]:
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
            f"{q / (n - 2):.3f}. Use fewer controls, or crude."
        )


def _apply_all(
    data: Data, batches: int | None, warnings: list[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    setting = Setting(data.n, data.q, data.level, data.means, data.covariance)
    rows, skipped = {}, {}
    for name in dict.fromkeys(
        [*catalog.study("table2")["estimators"], *catalog.names("estimators")]
    ):
        entry = catalog.entry("estimators", name)
        if chosen := "batches" in entry and batches is not None:
            entry["batches"] = checks.integer("batches", batches, 2)
        estimator = instantiate(name, entry)
        if estimator.estimand != "mean":
            continue
        reason = estimator.obstacle(setting)
        if reason and chosen:
            raise InputError(f"batches: {reason}. Give another number, or none.")
        if "resamples" in entry and data.n > _MOST_ROWS_RESAMPLED:
            reason = f"resampling more than {_MOST_ROWS_RESAMPLED:,} rows is slow and adds nothing"
        if reason:
            skipped[name] = reason
            continue
        outcome = apply(estimator, data)
        if np.isnan(outcome.values[0, 0]):
            skipped[name] = estimator.nan_means
            continue
        rows[name] = outcome.values[:, 0]
        warnings += [f"{name}: {note.times} {note.message}." for note in outcome.notes]
    if "crude" not in rows:
        raise InputError("data: the values are too large to square. Rescale them.")
    table = pd.DataFrame.from_dict(
        rows, "index", columns=["estimate", "variance", "lower", "upper"]
    )
    table.insert(2, "se", np.sqrt(table.variance))
    table["variance_reduction"] = 1 - table.variance / table.variance["crude"]
    return table.rename_axis("estimator"), skipped


def _advise(
    data: Data, table: pd.DataFrame, skipped: dict[str, str], warnings: list[str]
) -> Estimates:
    name, reason = advice.advise(data.n)
    if name in skipped:
        instead = "linear" if "linear" in table.index else "crude"
        name, reason = instead, f"the paper's choice, {name}, does not apply here: {skipped[name]}"
    if data.n < advice.SMALL:
        warnings.append(
            f"With only n = {data.n} replications no interval is to be trusted. Make more: "
            f"{advice.SMALL} at the least, {advice.LARGE} or more if you can."
        )
    if data.q > advice.MOST_CONTROLS:
        warnings.append(f"The paper's advice is for {advice.MOST_CONTROLS} controls or fewer.")
    return Estimates(data.n, table, name, reason, warnings, skipped)
