"""An estimator made of a plain function of one data set."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from simstudy.errors import InputError, RunError
from simstudy.estimators.base import Estimate, Estimator
from simstudy.estimators.data import Data, one_data_set
from simstudy.plugins import locate


class FunctionEstimator(Estimator):
    """Wraps `function(y[n], controls[n, q], means[q], **params) -> (estimate, variance, df)`.

    A `df` of None or inf gives a normal interval. The function gets copies, which it may change;
    `means` is None if the model declares none.
    """

    def __init__(
        self, function: str | Callable[..., Any], *, params: Mapping[str, Any] | None = None
    ) -> None:
        self._function = locate("function", function)
        if not isinstance(params, Mapping | None):
            raise InputError(f"params: got {params!r}. Give names and values, as in {{trim: 0.1}}.")
        self._params = dict(params or {})

    def estimate(self, data: Data) -> Estimate:
        values = np.full((3, data.size), np.nan)
        with np.errstate(divide="warn", over="warn", invalid="warn"):
            for at in range(data.size):
                data._log.at = at
                values[:, at] = self._once(data, at)
        return Estimate(*values)

    def _once(self, data: Data, at: int) -> tuple[float, float, float]:
        try:
            returned = self._function(*one_data_set(data, at), **self._params)
        except Exception as error:
            data._log.fail(error)
            return math.nan, math.nan, math.nan
        estimate, variance, df = _unpack(returned)
        if not (math.isfinite(estimate) and 0 <= variance < math.inf and df > 0):
            data._log.add("failure", "returned NaN, an infinite value, variance < 0 or df <= 0")
            return math.nan, math.nan, math.nan
        return estimate, variance, df


def _unpack(returned: Any) -> tuple[float, float, float]:
    try:
        estimate, variance, df = returned
        if np.ndim(estimate) == np.ndim(variance) == np.ndim(df) == 0:
            return float(estimate), float(variance), math.inf if df is None else float(df)
    except (TypeError, ValueError):
        pass
    raise RunError(
        f"its function returned the wrong shape: {returned!r:.100}. "
        "Return three numbers: (estimate, variance, df)."
    )
