"""Apply the estimators to one data set of the user's own."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from simstudy import catalog, checks
from simstudy.api import cautions
from simstudy.api.estimates import Estimates
from simstudy.arrays import Array
from simstudy.columns import OUTPUTS
from simstudy.errors import InputError, Notice
from simstudy.estimators.apply import apply
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.quadratic import column_count
from simstudy.estimators.two_phase import TwoPhase
from simstudy.papers.nelson import advice
from simstudy.papers.remedies.advice import Advice, advise
from simstudy.plugins import instantiate
from simstudy.readers.covariance import read_matrix
from simstudy.readers.reader import read, repeated_id
from simstudy.readers.result_layout import columns
from simstudy.readers.sources import Options, fold
from simstudy.readers.user_table import Columns

_MOST_ROWS_RESAMPLED = 100_000
_MOST_OPERATIONS = 8e9  # of an estimator that fits many regressions: a second or so
Means = dict[str, float | None]  # None where it is to be estimated


def estimate(
    data: Any,
    controls: Any = None,
    means: Any = None,
    *,
    response: str | Sequence[str] | None = None,
    covariance: Any = None,
    level: float = 0.95,
    batches: int | None = None,
    **reading: Any,
) -> Any:
    """Estimate a mean from one row per replication, with every estimator that applies.

    Returns an answer with `table`, the paper's choice as `recommended`, ours as `advice`, and
    `warnings`. For a list of responses it returns a dict of those.

    Parameters:
        data: the responses, shape (n,). With `response`: a DataFrame, a path or a pattern, or a
            list of those.
        controls, means: shapes (n, q) and (q,). With `response`: {column: known mean} alone. A
            mean of None is estimated from all rows, also those that have no response.
        response: the column whose mean is wanted, or several.
        covariance: the controls' known covariance, as a matrix or a path.
        level, batches: the confidence level, and k for `batch`.
        reading: as in `summarize`.

    Example:
        >>> import numpy, simstudy
        >>> u = numpy.random.default_rng(1).random(40)
        >>> simstudy.estimate({"y": numpy.exp(u), "u": u}, {"u": 0.5}, response="y").recommended
        'splitting'
    """
    level, options = checks.number("level", level, above=0, below=1), Options.of(reading)
    if response is None:
        data, controls, response = *_named(data, controls, means), "y"
    elif isinstance(controls, str | list | tuple) and means is None:
        controls = dict.fromkeys(columns("controls", controls))
    elif means is not None or not isinstance(controls, Mapping | None):
        raise InputError("controls: with `response`, give {column: known mean}, and no `means`.")
    known: Means = {
        name: None if mean is None else checks.number(f"the mean of {name}", mean)
        for name, mean in zip(
            columns("controls", list(controls or {})), (controls or {}).values(), strict=True
        )
    }
    if not (responses := list(dict.fromkeys(columns("response", response)))):
        raise InputError("response: none is given. Name its column.")
    for name in (name for name in responses if fold(name) in map(fold, known)):
        raise InputError(f"controls: {name!r} is the response. Leave it out of the controls.")
    table = read(data, [*responses, *known], [], options)
    if warning := repeated_id(table):
        table.notices.append(f"{warning} If they are steps of one run, keep one row for each run.")
    matrix = _covariance(covariance, list(known), options, table.warnings)
    for message in table.warnings:
        warnings.warn(message, Notice, stacklevel=2)
    found = {name: _estimate(table, name, known, matrix, level, batches) for name in responses}
    return found[response] if isinstance(response, str) else found


def _named(y: Any, controls: Any, means: Any) -> tuple[dict[str, Any], Means]:
    """The array form as the table form."""
    if (
        not isinstance(y, list | tuple | np.ndarray | pd.Series | range)
        or np.asarray(y, dtype=object).ndim != 1
    ):
        raise InputError(
            "response: missing. Name the response's column, or give it as a 1-D array."
        )
    try:
        table = pd.DataFrame(controls)
    except (TypeError, ValueError) as error:
        raise InputError(f"controls: {error}. Give an array of shape (n, q).") from error
    if not isinstance(controls, pd.DataFrame):
        table.columns = [f"control {j + 1}" for j in range(table.shape[1])]
    if table.shape[1] and len(table) != len(y):
        raise InputError(f"controls: {len(table)} rows for {len(y)} responses. Give shape (n, q).")
    unknown = [x is None for x in means] if isinstance(means, list | tuple) else []
    stated = [0 if mean is None else mean for mean in means] if unknown else means
    known = checks.vector("means", [] if stated is None else stated, table.shape[1]).tolist()
    known = [None if j < len(unknown) and unknown[j] else mean for j, mean in enumerate(known)]
    arrays = {
        f"{name}{' (control)' * (fold(name) == 'y')}": x.to_numpy() for name, x in table.items()
    }
    return {"y": np.asarray(y), **arrays}, dict(zip(arrays, known, strict=True))


def _covariance(
    given: Any, names: list[str], options: Options, warnings: list[str]
) -> Array | None:
    if isinstance(given, str | os.PathLike):
        matrix, assumptions = read_matrix(given, names, options)
        warnings += assumptions
        return checks.covariance(os.fspath(given), matrix, len(names))
    if isinstance(given, pd.DataFrame) and {*names} <= {*given} & {*given.index}:
        given = given.loc[names, names]
    return None if given is None else checks.covariance("covariance", given, len(names))


def _estimate(
    table: Columns,
    response: str,
    known: Means,
    covariance: Array | None,
    level: float,
    batches: int | None,
) -> Estimates:
    names, warnings = list(known), [*table.warnings, *table.notices]
    values = np.array([table.numbers[name] for name in (response, *names)])
    complete, estimated = (
        np.isfinite(values).all(axis=0),
        [j for j, x in enumerate(names) if known[x] is None],
    )
    used = np.isfinite(values[1:][estimated]).all(axis=0) if estimated else complete
    if len(dropped := np.flatnonzero(~used)):
        warnings.append(
            f"Left out {len(dropped)} of {len(used)} rows for a missing value "
            f"({table.listed(dropped)}). If not missing at random, they bias the result."
        )
    if complete.sum() < 2:
        raise InputError(
            f"{table.name}: {complete.sum()} complete rows are too few. Give 2 or more."
        )
    everywhere = values[1:][estimated][:, used]
    means = np.array([np.nan if mean is None else mean for mean in known.values()])
    means[estimated] = everywhere.mean(axis=1)
    rows = np.ascontiguousarray(values[:, complete])[:, :, None]
    data = Data(rows[0], rows[1:], means, covariance, level)
    with np.errstate(all="ignore"):
        weak = list(cautions.weak_controls(data, names))
        dependence = list(cautions.dependence(data, [response, *names]))
        unusual = [*dependence, *cautions.few_rows(data, response)]
        # Either of those voids the test of a control's mean.
        warnings += unusual or cautions.wrong_means(
            data, names, [x is not None for x in known.values()]
        )
    warnings += weak
    estimators, skipped = _estimators(data, batches)
    if estimated:
        skipped = dict.fromkeys(
            (name for name in (*estimators, *skipped) if name not in ("crude", "linear")),
            "it takes every control's mean as known",
        ) | {name: reason for name, reason in skipped.items() if name == "linear"}
        two_phase = {"linear": TwoPhase(everywhere, estimated)} if "linear" in estimators else {}
        estimators = {"crude": estimators["crude"], **two_phase}
        warnings.append(_on_two_phases([names[j] for j in estimated], data.n, int(used.sum())))
    results = _table(data, estimators, skipped, warnings)
    theirs, ours = _advice(data, results, skipped, bool(estimated), bool(dependence))
    if data.n < advice.SMALL:
        warnings.append(
            f"With only n = {data.n} replications no interval is to be trusted, by the paper. Make "
            f"more: {advice.SMALL} at the least, {advice.LARGE} or more if you can."
        )
    if data.q > advice.MOST_CONTROLS:
        warnings.append(f"The paper's advice is for {advice.MOST_CONTROLS} controls or fewer.")
    return Estimates(data.n, results, *theirs, warnings, skipped, ours, response, level)


def _on_two_phases(names: Sequence[str], n: int, rows: int) -> str:
    said = f"The mean of {' and of '.join(names)} is taken from all {rows:,} rows"
    if rows == n:
        return (
            f"{said}. Each has a response, so that gains nothing: give a known mean, as NAME=MEAN."
        )
    return f"{said}, of which {n:,} have a response. Those must be a random sample of them all."


def _estimators(data: Data, batches: int | None) -> tuple[dict[str, Estimator], dict[str, str]]:
    """Those of a mean that apply, and why each other one does not."""
    setting = Setting(data.n, data.q, data.level, data.means, data.covariance)
    fitting, skipped = {}, {}
    for name in dict.fromkeys(
        [*catalog.study("remedies")["estimators"], *catalog.names("estimators")]
    ):
        entry = catalog.entry("estimators", name)
        if chosen := "batches" in entry and batches is not None:
            entry["batches"] = checks.integer("batches", batches, 2)
        if (estimator := instantiate(name, entry)).estimand != "mean":
            continue
        if (reason := estimator.obstacle(setting)) and chosen:
            raise InputError(f"batches: {reason}. Give another number, or none.")
        if reason := reason or _too_costly(name, "resamples" in entry, data):
            skipped[name] = reason
        else:
            fitting[name] = estimator
    return fitting, skipped


def _too_costly(name: str, resamples: bool, data: Data) -> str | None:
    if resamples and data.n > _MOST_ROWS_RESAMPLED:
        return f"resampling more than {_MOST_ROWS_RESAMPLED:,} rows is slow and adds nothing"
    columns, fits = {"quadratic": (column_count(data.q), 1), "crossfit": (data.q, 10)}.get(
        name, (0, 0)
    )
    operations = fits * data.n * columns * min(columns, data.n)
    if fits and (data.n > _MOST_ROWS_RESAMPLED or operations > _MOST_OPERATIONS):
        return "it is too slow for so many rows and controls"
    return None


def _table(
    data: Data, estimators: Mapping[str, Estimator], skipped: dict[str, str], warnings: list[str]
) -> pd.DataFrame:
    rows = {}
    for name, estimator in estimators.items():
        outcome = apply(estimator, data)
        if np.isnan(outcome.values[:, 0]).any():
            skipped[name] = estimator.nan_means
        else:
            rows[name] = outcome.values[:, 0]
            warnings += [f"{name}: {note.times} {note.message}." for note in outcome.notes]
    if "crude" not in rows:
        raise InputError("data: the values are too large to square. Rescale them.")
    table = pd.DataFrame.from_dict(rows, "index", columns=list(OUTPUTS[:4]))
    table.insert(2, "se", np.sqrt(table.variance))
    table["variance_reduction"] = 1 - table.variance / table.variance["crude"]
    return table.rename_axis("estimator")


def _advice(
    data: Data, table: pd.DataFrame, skipped: Mapping[str, str], two_phase: bool, dependent: bool
) -> tuple[tuple[str, str], Advice]:
    """The paper's, as an estimator and the reason; and ours."""
    plain = "linear" if "linear" in table.index else "crude"
    if two_phase or (dependent and "batch" in table.index):
        name, reason = "batch", "the rows are serially correlated, and only batches allow for that"
        if two_phase:
            name, reason = plain, "no other estimator here allows for a mean that is estimated"
        return (name, reason), Advice(name, name, reason)
    name, reason = advice.advise(data.n)
    if name in skipped:
        name, reason = plain, f"the paper's choice, {name}, does not apply here: {skipped[name]}"
    return (name, reason), advise(data.n, data.q, table.index)
