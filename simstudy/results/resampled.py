"""Any function of the kept replications, with its bootstrap MCSE."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from simstudy.columns import OUTPUTS
from simstudy.errors import InputError
from simstudy.measures.names import ON_REQUEST
from simstudy.measures.resampling import bootstrapped
from simstudy.measures.rows import requested_rows
from simstudy.results.cells import Cell, cells, outputs_of
from simstudy.results.results import Tables

R = TypeVar("R", bound=Tables)


def measure(
    results: Tables, function: Callable[[pd.DataFrame], Any], resamples: int
) -> pd.DataFrame:
    body = []
    name = getattr(function, "__name__", "")
    for cell in cells(results):
        for estimator in cell.estimators:
            table = _usable(cell, estimator)

            def statistic(indices: Any, table: pd.DataFrame = table) -> Any:
                values = [
                    _number(function(table.take(x).reset_index(drop=True)))
                    for x in np.atleast_2d(indices)
                ]
                return np.reshape(values, np.shape(indices)[:-1])

            value, mcse = (
                bootstrapped(statistic, len(table), resamples) if len(table) else (math.nan,) * 2
            )
            row = {"estimator": estimator, "measure": name if name.isidentifier() else "measure"}
            body.append({**cell.key, **row, "value": value, "mcse": mcse, "m": len(table)})
    if not any(row["m"] for row in body):
        raise InputError("results: no replications were kept. Run with keep above 0.")
    return _typed_like(pd.DataFrame(body), results)


def _usable(cell: Cell, estimator: str) -> pd.DataFrame:
    cell.require_kept(estimator)
    table = cell.rows(estimator).reset_index()
    table = table.dropna(how="all", subset=[name for name in OUTPUTS if name in table])
    truth = table.get("truth", math.nan if cell.truth is None else cell.truth)
    return table.assign(se=np.sqrt(table.variance), truth=truth)


def _number(returned: Any) -> float:
    if np.ndim(returned):
        raise InputError("function: it returned several values. It must return one number.")
    return float(returned)


def _typed_like(table: pd.DataFrame, results: Tables) -> pd.DataFrame:
    for key in results.keys:
        if pd.api.types.is_float_dtype(results.summary[key]):
            table[key] = pd.to_numeric(table[key])  # a blank is NaN again
    return table


def with_measures(results: R, names: Sequence[Any]) -> R:
    """With rows for those of these that are computed only when they are named."""
    present = set(results.summary.measure)
    wanted = [name for name in names if name in ON_REQUEST and name not in present]
    added = [
        {**cell.key, "estimator": estimator, **row}
        for cell in (cells(results) if wanted else ())
        for estimator in cell.estimators
        for table in [cell.rows(estimator)]
        for row in requested_rows(
            wanted, outputs_of(table), table["truth"].to_numpy() if "truth" in table else cell.truth
        )
    ]
    if not added:
        return results
    more = _typed_like(pd.DataFrame(added), results)
    return replace(results, summary=pd.concat([results.summary, more], ignore_index=True))
