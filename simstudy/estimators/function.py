"""An estimator made of a plain function of one data set."""

from collections.abc import Callable, Mapping
from typing import Any, TypeGuard

import numpy as np

from simstudy.estimators.base import Estimate, Estimator
from simstudy.estimators.data import Data, one_data_set
from simstudy.estimators.returned import Collector
from simstudy.functions import (
    REQUIRED,
    find_call_error,
    parse_params,
    read_bound_arguments,
    read_parameters,
)
from simstudy.plugins import locate

_USUAL_LEVEL = 0.95


class FunctionEstimator(Estimator):
    """An estimator of one data set at a time. A plain function in `estimators` becomes one.

    On a model of rows it is called as `function(y[n], controls[n, q], means[q])`, and on a
    `DataModel` as `function(data)`. It gets copies, which it may change. It also gets `rng`,
    `level`, `n` and any factor, if it names them.

    It returns a number; a mapping with any of `estimate`, `se` or `variance`, `df`, `lower`,
    `upper` and `p_value`; an `Estimate`; a statsmodels fit; a SciPy test result; or the triple
    (estimate, variance, df). Values that are mappings or Series give several terms.

    Parameters:
        function: the function, or its dotted name.
        params: fixed values of its further parameters.

    Example:
        >>> import scipy.stats, simstudy
        >>> def trimmed(y, controls, means, share):
        ...     return scipy.stats.trim_mean(y, share)
        >>> estimator = simstudy.FunctionEstimator(trimmed, params={"share": 0.1})
        >>> results = simstudy.run(models="pearson7_c", estimators={"trim": estimator}, m=100)
    """

    def __init__(
        self, function: str | Callable[..., Any], *, params: Mapping[str, Any] | None = None
    ) -> None:
        self.function = locate("function", function)
        self.params = parse_params(params)

    def keywords(
        self, whole: bool, study: Mapping[str, Any], model: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Its own parameters, and what it asks for of the study's and of the model's.

        On a model of rows a parameter with a default may mean something else, as `level=0.9` for a
        quantile, so it is left alone unless the default shows that it is ours.
        """
        found, bound = {}, read_bound_arguments(self.function)
        for name, default in read_parameters(self.function, _first(whole)).items():
            if name in bound:
                continue
            ours = whole or default is REQUIRED or (default is None and name == "rng")
            ours |= name == "level" and isinstance(default, float) and default == _USUAL_LEVEL
            if name in study and ours:
                found[name] = study[name]
            elif name in model and default is REQUIRED:
                found[name] = model[name]
        return found | self.params

    def misfit(self, whole: bool, keywords: Mapping[str, Any]) -> str | None:
        if reason := find_call_error(self.function, _first(whole), keywords):
            arguments = "data" if whole else "y, controls, means"
            return f"its function cannot be called as function({arguments}, **params): {reason}"
        return None

    def estimate(self, data: Data) -> Estimate:
        keywords = self.keywords(False, {"level": data.level, "n": data.n, "rng": data.rng()}, {})
        collector = Collector((None,), data.level, data.context.log)
        for at in range(data.size):
            data.context.log.at = at
            collector.call(self.function, one_data_set(data, at), keywords)
        estimate, variance, lower, upper, p_value = collector.outputs()[0]
        tested = None if np.isnan(p_value).all() else p_value
        return Estimate(estimate, variance, lower=lower, upper=upper, p_value=tested)


def is_plain_function(estimator: Estimator) -> TypeGuard[FunctionEstimator]:
    """Whether the engine may call its function one data set at a time."""
    return type(estimator).estimate is FunctionEstimator.estimate


def _first(whole: bool) -> int:
    """The number of arguments that hold the data."""
    return 1 if whole else 3
