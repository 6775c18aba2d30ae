"""Estimate a mean from one data set of the user's own, with every control-variate estimator."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, Unpack, overload
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from simstudy.api import data_checks
from simstudy.api.estimate_result import OUTPUT_COLUMNS, Estimates
from simstudy.calling.analysis import apply_estimator
from simstudy.common import catalog, checks
from simstudy.common.arrays import Array
from simstudy.common.errors import InputError, Notice
from simstudy.common.plugins import instantiate
from simstudy.estimators.base import Estimator, Setting
from simstudy.estimators.data import Data
from simstudy.estimators.quadratic import count_columns
from simstudy.estimators.two_phase import TwoPhase
from simstudy.papers import nelson
from simstudy.papers.remedies import Advice, advise
from simstudy.readers.covariance import read_covariance
from simstudy.readers.header import WantedColumns, check_column_names, has_columns, normalise_name
from simstudy.readers.options import ReadKeywords, ReadOptions
from simstudy.readers.reader import Tables, describe_repeated_id, read_table
from simstudy.readers.user_table import UserTable

_MAX_ROWS_FOR_SLOW_ESTIMATORS = 100_000
_MAX_OPERATIONS = 8e9  # This takes about a second.

Controls: TypeAlias = ArrayLike | pd.DataFrame | Mapping[str, float | None] | None
Means: TypeAlias = ArrayLike | Sequence[float | None] | None
Covariance: TypeAlias = ArrayLike | pd.DataFrame | os.PathLike[str] | None
ControlMeans: TypeAlias = dict[str, float | None]
"""The known mean of each control, or None where it must be estimated."""


class _Request(NamedTuple):
    """The arguments of `estimate` that are the same for every response."""

    means: ControlMeans
    covariance: Array | None
    level: float
    batches: int | None


class _Sample(NamedTuple):
    data: Data
    """The complete rows, as one data set."""
    estimated: list[int]
    """The positions of the controls whose means are estimated."""
    estimated_controls: Array
    """Those controls in all the rows that have them, with or without a response."""
    warnings: list[str]


@dataclass
class _Selection:
    """The estimators to compute, and the reason for skipping each of the others."""

    estimators: dict[str, Estimator] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)


class _Recommendations(NamedTuple):
    paper_choice: str
    paper_reason: str
    ours: Advice


@overload
def estimate(
    data: Tables | ArrayLike,
    controls: Controls = None,
    means: Means = None,
    *,
    response: str | None = None,
    covariance: Covariance = None,
    level: float = 0.95,
    batches: int | None = None,
    **reading: Unpack[ReadKeywords],
) -> Estimates: ...
@overload
def estimate(
    data: Tables | ArrayLike,
    controls: Controls = None,
    means: Means = None,
    *,
    response: list[str] | tuple[str, ...],
    covariance: Covariance = None,
    level: float = 0.95,
    batches: int | None = None,
    **reading: Unpack[ReadKeywords],
) -> dict[str, Estimates]: ...
def estimate(
    data: Tables | ArrayLike,
    controls: Controls = None,
    means: Means = None,
    *,
    response: str | Sequence[str] | None = None,
    covariance: Covariance = None,
    level: float = 0.95,
    batches: int | None = None,
    **reading: Unpack[ReadKeywords],
) -> Estimates | dict[str, Estimates]:
    """Estimate a mean from one row per replication, with every estimator that applies.

    Give either arrays, as `estimate(y, controls, means)`, or a table and the names of its columns,
    as `estimate(table, {"u": 0.5}, response="y")`.

    Parameters:
        data: The responses, shape (n,). With `response`, it is a DataFrame, a path or a glob
            pattern, or a list of those.
        controls: The controls, shape (n, q). With `response`, it maps columns to their known means.
        means: The controls' known means, shape (q,). In either form, a mean of None is estimated
            from all rows, including those that have no response.
        response: The column whose mean is wanted, or a list of columns.
        covariance: The controls' known covariance, as a matrix or a path.
        level: The confidence level.
        batches: The number of batches for the estimator `batch`.
        reading: Options for reading files, such as `encoding`, as in `summarize`.

    Returns:
        An object with the estimates as `table`, the paper's choice of estimator as `recommended`,
        ours as `advice`, and any `warnings`. For a list of responses, a dict of such objects.

    Example:
        >>> import numpy, simstudy
        >>> u = numpy.random.default_rng(1).random(40)
        >>> simstudy.estimate({"y": numpy.exp(u), "u": u}, {"u": 0.5}, response="y").recommended
        'splitting'
    """
    level = checks.number("level", level, above=0, below=1)
    options = ReadOptions.from_keywords(reading)
    if response is None:
        data, control_means = _convert_arrays_to_table(data, controls, means)
        response = "y"
    else:
        control_means = _check_named_controls(controls, means)
    responses = _check_responses(response, control_means)

    table = read_table(data, WantedColumns([*responses, *control_means]), options)
    if notice := describe_repeated_id(table):
        table.notices.append(f"{notice} If they are steps of one run, keep one row for each run.")
    matrix = _load_covariance(covariance, list(control_means), options, table.warnings)
    for message in table.warnings:
        warn(message, Notice, stacklevel=2)

    request = _Request(control_means, matrix, level, batches)
    results = {name: _estimate_mean(table, name, request) for name in responses}
    return results[response] if isinstance(response, str) else results


def _convert_arrays_to_table(
    y: object, controls: Any, means: Means
) -> tuple[dict[str, Array], ControlMeans]:
    """Return the columns, with the response named "y", and the controls' means by name."""
    sequence_types = (list, tuple, np.ndarray, pd.Series, range)
    if not isinstance(y, sequence_types) or np.asarray(y, dtype=object).ndim != 1:
        raise InputError(
            "response: missing. Name the response's column, or give it as a 1-D array."
        )
    try:
        frame = pd.DataFrame(controls)
    except (TypeError, ValueError) as error:
        raise InputError(f"controls: {error}. Give an array of shape (n, q).") from error
    row_count, q = frame.shape
    if not isinstance(controls, pd.DataFrame):
        frame.columns = [f"control {number}" for number in range(1, q + 1)]
    if q > 0 and row_count != len(y):
        raise InputError(f"controls: {row_count} rows for {len(y)} responses. Give shape (n, q).")

    columns = {}
    for name, column in frame.items():
        unique_name = f"{name} (control)" if normalise_name(name) == "y" else str(name)
        columns[unique_name] = column.to_numpy()
    control_means = dict(zip(columns, _check_mean_vector(means, q), strict=True))
    return {"y": np.asarray(y), **columns}, control_means


def _check_mean_vector(means: Means, q: int) -> Sequence[float | None]:
    if not isinstance(means, list | tuple):
        return list(map(float, checks.vector("means", [] if means is None else means, q)))
    numbers = checks.vector("means", [0 if mean is None else mean for mean in means], q)
    return [None if mean is None else float(numbers[j]) for j, mean in enumerate(means)]


def _check_named_controls(controls: Controls, means: Means) -> ControlMeans:
    if means is not None or not isinstance(controls, str | list | tuple | Mapping | None):
        raise InputError("controls: with `response`, give {column: known mean}, and no `means`.")
    if not isinstance(controls, Mapping):
        return dict.fromkeys(check_column_names("controls", controls))
    names = check_column_names("controls", list(controls))
    return {
        name: None if mean is None else checks.number(f"the mean of {name}", mean)
        for name, mean in zip(names, controls.values(), strict=True)
    }


def _check_responses(response: object, controls: ControlMeans) -> list[str]:
    responses = list(dict.fromkeys(check_column_names("response", response)))
    if not responses:
        raise InputError("response: none is given. Name its column.")
    for name in responses:
        if has_columns(controls, [name]):
            raise InputError(f"controls: {name!r} is the response. Leave it out of the controls.")
    return responses


def _load_covariance(
    covariance: Covariance, controls: list[str], options: ReadOptions, warnings: list[str]
) -> Array | None:
    """Return the checked matrix, and append any warnings about its file to `warnings`."""
    if covariance is None:
        return None
    if isinstance(covariance, str | os.PathLike):
        file = read_covariance(covariance, controls, options)
        warnings += file.warnings
        return checks.covariance(os.fspath(covariance), file.matrix, len(controls))
    if isinstance(covariance, pd.DataFrame):
        labelled = set(covariance.columns) & set(covariance.index)
        if labelled.issuperset(controls):
            covariance = covariance.loc[controls, controls]
    return checks.covariance("covariance", covariance, len(controls))


def _estimate_mean(table: UserTable, response: str, request: _Request) -> Estimates:
    sample = _select_rows(table, response, request)
    data = sample.data
    controls = list(request.means)
    warnings = [*table.warnings, *table.notices, *sample.warnings]

    with np.errstate(all="ignore"):
        weak_controls = data_checks.check_control_strength(data, controls)
        dependence = data_checks.check_independence(data, [response, *controls])
        dominant_rows = data_checks.check_dominant_rows(data, response)
        warnings += [*dependence, *dominant_rows]
        if not dependence and not dominant_rows:  # Either would invalidate this test.
            warnings += data_checks.check_declared_means(data, request.means)
    warnings += weak_controls

    selection = _select_estimators(data, request.batches)
    if sample.estimated:
        selection = _adapt_to_estimated_means(selection, sample)
        warnings.append(_describe_estimated_means(sample, controls))
    results = _apply_estimators(data, selection, warnings)
    recommendations = _recommend(sample, results, selection.skipped, is_dependent=bool(dependence))
    return Estimates(
        n=data.n,
        table=results,
        recommended=recommendations.paper_choice,
        reason=recommendations.paper_reason,
        warnings=warnings + _check_scope_of_paper(data),
        skipped=selection.skipped,
        advice=recommendations.ours,
        response=response,
        level=request.level,
    )


def _select_rows(table: UserTable, response: str, request: _Request) -> _Sample:
    """Leave out the rows with missing values, and estimate the means that are not known."""
    values = np.array([table.numbers[name] for name in (response, *request.means)])
    is_complete = np.isfinite(values).all(axis=0)
    if is_complete.sum() < 2:
        raise InputError(
            f"{table.name}: {is_complete.sum()} complete rows are too few. Give 2 or more."
        )

    # A row without a response still helps to estimate the means of the controls.
    estimated = [j for j, mean in enumerate(request.means.values()) if mean is None]
    estimated_controls = values[1:][estimated]
    is_used = np.isfinite(estimated_controls).all(axis=0) if estimated else is_complete
    estimated_controls = estimated_controls[:, is_used]
    means = np.array([np.nan if mean is None else mean for mean in request.means.values()])
    means[estimated] = estimated_controls.mean(axis=1)

    warnings = []
    unused_rows = np.flatnonzero(~is_used)
    if len(unused_rows):
        warnings.append(
            f"Left out {len(unused_rows)} of {table.row_count} rows for a missing value "
            f"({table.describe_rows(unused_rows)}). If they are not missing at random, that biases "
            "the result."
        )
    columns = np.ascontiguousarray(values[:, is_complete])[:, :, None]
    data = Data(columns[0], columns[1:], means, request.covariance, request.level)
    return _Sample(data, estimated, estimated_controls, warnings)


def _select_estimators(data: Data, batches: int | None) -> _Selection:
    """Go through the packaged estimators of a mean, and keep those that suit these data."""
    setting = Setting(data.n, data.q, data.level, data.means, data.covariance)
    selection = _Selection()
    # The study lists the main estimators in the order in which they are best read.
    names = dict.fromkeys(
        [*catalog.read_study("remedies")["estimators"], *catalog.list_names("estimators")]
    )
    for name in names:
        config = catalog.read_entry("estimators", name)
        has_user_batches = "batches" in config and batches is not None
        if has_user_batches:
            config["batches"] = checks.integer("batches", batches, 2)
        estimator = instantiate(name, config)
        if estimator.estimand != "mean":
            continue
        obstacle = estimator.obstacle(setting)
        if obstacle and has_user_batches:
            raise InputError(f"batches: {obstacle}. Give another number, or none.")
        reason = obstacle or _explain_if_too_slow(name, data, resamples="resamples" in config)
        if reason:
            selection.skipped[name] = reason
        else:
            selection.estimators[name] = estimator
    return selection


def _explain_if_too_slow(name: str, data: Data, *, resamples: bool) -> str | None:
    has_many_rows = data.n > _MAX_ROWS_FOR_SLOW_ESTIMATORS
    if resamples and has_many_rows:
        return (
            f"resampling more than {_MAX_ROWS_FOR_SLOW_ESTIMATORS:,} rows is slow and adds nothing"
        )
    if name == "quadratic":
        fits, columns = 1, count_columns(data.q)
    elif name == "crossfit":
        fits, columns = 10, data.q
    else:
        return None
    operations = fits * data.n * columns * min(columns, data.n)
    if has_many_rows or operations > _MAX_OPERATIONS:
        return "it is too slow for so many rows and controls"
    return None


def _adapt_to_estimated_means(selection: _Selection, sample: _Sample) -> _Selection:
    """Keep only `crude`, and a version of `linear` that allows for the error in the means."""
    adapted = _Selection({"crude": selection.estimators["crude"]})
    for name in (*selection.estimators, *selection.skipped):
        if name not in ("crude", "linear"):
            adapted.skipped[name] = "it takes every control's mean as known"
    if "linear" in selection.estimators:
        adapted.estimators["linear"] = TwoPhase(sample.estimated_controls, sample.estimated)
    else:
        adapted.skipped["linear"] = selection.skipped["linear"]
    return adapted


def _describe_estimated_means(sample: _Sample, controls: Sequence[str]) -> str:
    names = " and of ".join(controls[j] for j in sample.estimated)
    n, row_count = sample.data.n, sample.estimated_controls.shape[1]
    start = f"The mean of {names} is taken from all {row_count:,} rows"
    if row_count == n:
        return (
            f"{start}. Each has a response, so that gains nothing: give a known mean, as NAME=MEAN."
        )
    return f"{start}, of which {n:,} have a response. Those must be a random sample of them all."


def _apply_estimators(data: Data, selection: _Selection, warnings: list[str]) -> pd.DataFrame:
    """Return the estimates. Add failures to `selection.skipped`, and notes to `warnings`."""
    rows = {}
    for name, estimator in selection.estimators.items():
        outcome = apply_estimator(estimator, data)
        values = [outcome.outputs.column(column)[0] for column in OUTPUT_COLUMNS]
        if np.isnan(values).any():
            selection.skipped[name] = estimator.nan_means
        else:
            rows[name] = values
            warnings += [f"{name}: {note.times} {note.message}." for note in outcome.notes]
    if "crude" not in rows:
        raise InputError("data: the values are too large to square. Rescale them.")
    table = pd.DataFrame.from_dict(rows, "index", columns=OUTPUT_COLUMNS)
    variance = table["variance"]
    table.insert(2, "se", np.sqrt(variance))
    table["variance_reduction"] = 1 - variance / variance["crude"]
    return table.rename_axis("estimator")


def _recommend(
    sample: _Sample, results: pd.DataFrame, skipped: Mapping[str, str], *, is_dependent: bool
) -> _Recommendations:
    fallback = "linear" if "linear" in results.index else "crude"
    if sample.estimated:
        reason = "no other estimator here allows for a mean that is estimated"
        return _Recommendations(fallback, reason, Advice(fallback, fallback, reason))
    if is_dependent and "batch" in results.index:
        reason = "the rows are serially correlated, and only batches allow for that"
        return _Recommendations("batch", reason, Advice("batch", "batch", reason))
    choice, reason = nelson.advise(sample.data.n)
    if choice in skipped:
        reason = f"the paper's choice, {choice}, does not apply here: {skipped[choice]}"
        choice = fallback
    return _Recommendations(choice, reason, advise(sample.data.n, sample.data.q, results.index))


def _check_scope_of_paper(data: Data) -> list[str]:
    warnings = []
    if data.n < nelson.SMALL:
        warnings.append(
            f"With only n = {data.n} replications no interval is to be trusted, according to the "
            f"paper. Make at least {nelson.SMALL}, and {nelson.LARGE} or more if you can."
        )
    if data.q > nelson.MOST_CONTROLS:
        warnings.append(f"The paper's advice is for {nelson.MOST_CONTROLS} controls or fewer.")
    return warnings
