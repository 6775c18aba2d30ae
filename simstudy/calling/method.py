"""An estimator made of a plain function of one data set."""

from typing import Any

from simstudy.calling.collect import Collector, WantedTerms
from simstudy.common.errors import USER_ERRORS, UsageError
from simstudy.common.functions import (
    REQUIRED,
    Arguments,
    UserFunction,
    parse_params,
    read_bound_arguments,
    read_parameters,
)
from simstudy.common.plugins import locate
from simstudy.estimators.base import Estimate, Estimator
from simstudy.estimators.data import Data, DataSet, copy_data_set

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
        function: The function, or its dotted name.
        params: Fixed values of its further parameters.

    Example:
        >>> import scipy.stats, simstudy
        >>> def trimmed(y, controls, means, share):
        ...     return scipy.stats.trim_mean(y, share)
        >>> estimator = simstudy.FunctionEstimator(trimmed, params={"share": 0.1})
        >>> results = simstudy.run(models="pearson7_c", estimators={"trim": estimator}, m=100)
    """

    def __init__(self, function: str | UserFunction, *, params: Arguments | None = None) -> None:
        self.function = locate("function", function)
        self.params = parse_params(params)

    def estimate(self, data: Data) -> Estimate:
        """Call the function on each data set. A run does that itself, unless a subclass differs."""
        of_study = {"level": data.level, "n": data.n, "rng": data.rng()}
        keywords = choose_keywords(self, len(DataSet._fields), of_study, {}) | self.params
        log = data.context.log
        collector = Collector(WantedTerms(), data.level, 0.0, log)
        for position in range(data.size):
            log.replication = data.context.start + position
            try:
                returned = self.function(*copy_data_set(data, position), **keywords)
            except UsageError:
                raise
            except USER_ERRORS as error:
                collector.add_exception(error)
            else:
                collector.add(returned)
        outputs = collector.outputs(None)
        bounds = {"lower": outputs.lower, "upper": outputs.upper}
        return Estimate(outputs.estimate, outputs.variance, **bounds, p_value=outputs.p_value)


def find_plain_function(estimator: Estimator) -> FunctionEstimator | None:
    """Return the estimator if a run may call its function directly, one data set at a time."""
    is_plain = type(estimator).estimate is FunctionEstimator.estimate
    return estimator if is_plain and isinstance(estimator, FunctionEstimator) else None


def choose_keywords(
    estimator: FunctionEstimator, data_arguments: int, of_study: Arguments, of_model: Arguments
) -> dict[str, Any]:
    """Return the values of the study and of the model that the function asks for by name.

    `data_arguments` is the number of its first parameters that take the data.
    """
    fixed = {*read_bound_arguments(estimator.function), *estimator.params}
    keywords = {}
    for name, default in read_parameters(estimator.function, data_arguments).items():
        if name in fixed:
            continue
        if name in of_study and (data_arguments <= 1 or _invites_study_value(name, default)):
            keywords[name] = of_study[name]
        elif name in of_model and default is REQUIRED:
            keywords[name] = of_model[name]
    return keywords


def _invites_study_value(name: str, default: object) -> bool:
    """On a model of rows a default may show another meaning, as `level=0.9` does for a quantile."""
    if name == "level" and isinstance(default, float):
        return default == _USUAL_LEVEL
    return default is REQUIRED or (name == "rng" and default is None)
