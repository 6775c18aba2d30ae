"""Results made elsewhere, checked and put into the shape of our replications."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from simstudy import checks
from simstudy.arrays import Array
from simstudy.columns import column_for
from simstudy.errors import InputError
from simstudy.estimators.intervals import t_quantile
from simstudy.files.columns import Columns
from simstudy.files.reader import read
from simstudy.files.source import Options


@dataclass(frozen=True)
class Layout:
    """Which column holds what. `df` and `truth` may be numbers."""

    estimate: str
    se: str | None
    lower: str | None
    upper: str | None
    df: float | str | None
    truth: float | str | None
    method: str | None
    replication: str | None
    by: list[str]

    def __post_init__(self) -> None:
        if (self.lower is None) != (self.upper is None):
            raise InputError("lower, upper: an interval needs both. Give --lower and --upper.")
        if self.df is not None and (self.se is None or self.lower is not None):
            raise InputError("df: it serves only intervals made from --se. Leave it out.")
        for key, check in (("df", checks.positive), ("truth", checks.number)):
            if not isinstance(value := getattr(self, key), str | None):
                object.__setattr__(self, key, check(key, value))

    @property
    def keys(self) -> list[str]:
        return [column_for(name, simulated=False) for name in self.by]


def import_rows(
    data: Any, layout: Layout, level: float, options: Options
) -> tuple[pd.DataFrame, Columns]:
    """The table of replications, and where its rows came from."""
    given = (layout.estimate, layout.se, layout.lower, layout.upper, layout.df, layout.truth)
    labels = [x for x in (*layout.by, layout.method, layout.replication) if x is not None]
    source = read(data, [x for x in given if isinstance(x, str)], labels, options)
    for name in labels:
        _refuse(source, name, source.labels[name] == "", "the label is missing. Fill it in.")
    b, se, lower, upper, df, truth = (
        source.numbers[x] if isinstance(x, str) else np.full(len(source.lines), x, dtype=float)
        for x in given
    )
    _refuse(source, layout.se, se < 0, "a standard error is negative. Correct it, or write NA.")
    _refuse(source, layout.df, df <= 0, "degrees of freedom must be positive. Correct them.")
    _refuse(source, layout.lower, lower > upper, "it is above the upper bound. Swap the columns?")
    if layout.lower is None:
        halfwidth = se * t_quantile(level, None if layout.df is None else df)
        lower, upper = b - halfwidth, b + halfwidth
    table = pd.DataFrame(
        {key: source.labels[x] for key, x in zip(layout.keys, layout.by, strict=True)},
        index=range(len(b)),
    )
    table["estimator"] = source.labels[layout.method] if layout.method else layout.estimate
    table["replication"] = _ids(source, layout.replication, table)
    table = table.assign(estimate=b, variance=se**2, lower=lower, upper=upper)
    if layout.truth is not None:
        unknown = np.isnan(truth) & ~np.isnan(b)
        _refuse(source, layout.truth, unknown, "the truth is missing. Fill it in.")
        table["truth"] = truth
    return table, source


def _ids(source: Columns, column: str | None, groups: pd.DataFrame) -> pd.Series:
    if column is None:
        return groups.groupby(list(groups), sort=False).cumcount()
    ids = source.labels[column]
    named = groups.assign(replication=ids)
    if (again := named.duplicated()).any():
        row = int(again.argmax())
        first = int((named == named.iloc[row]).all(axis=1).argmax())
        raise InputError(
            f"{source.where(row, column)}: duplicate replication id {ids[row]!r} of method "
            f"{groups.estimator[row]!r}, as on {source.unit} {source.lines[first]}. Remove one, or "
            "name the column that tells them apart with --by or --method."
        )
    return ids.astype("int64") if ids.str.fullmatch(r"0|[1-9]\d{0,17}").all() else ids


def _refuse(source: Columns, column: object, bad: Array | pd.Series, cause: str) -> None:
    if bad.any():
        raise InputError(f"{source.where(int(bad.argmax()), str(column))}: {cause}")
