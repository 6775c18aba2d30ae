"""A model at one scenario, checked before any work."""

from collections.abc import Sequence
from typing import Any

from simstudy import checks
from simstudy.design import limits
from simstudy.design.units import Method
from simstudy.errors import USER_ERRORS, InputError, RunError
from simstudy.estimators.forms import list_terms, read_outputs
from simstudy.functions import copy_data, evaluate_setting
from simstudy.models.base import Model
from simstudy.models.whole import DataModel
from simstudy.models.wrapper import FunctionWrapper
from simstudy.notes import NoteLog, WarningPolicy
from simstudy.streams import Stream, borrow_global_generators

Truths = dict[str | None, float | None]
_TRIALS = 5


def check(key: str, model: Model | DataModel, n: int | None) -> None:
    given_by_study = ("n",) if isinstance(model, DataModel) else ()
    for name in model.missing_parameters() if isinstance(model, FunctionWrapper) else ():
        if name not in given_by_study:
            raise InputError(
                f"{key}.params: they do not fit the function, whose parameter {name!r} has no "
                "value. Give it in params or in the grid."
            )
    if model.cost is not None:
        checks.non_negative(f"{key}.cost", model.cost)
    if isinstance(model, Model):
        _check_rows(key, model, n or 0)


def _check_rows(key: str, model: Model, n: int) -> None:
    try:
        q = model.q
    except RunError as error:
        raise InputError(f"{key}: {error}") from error
    except USER_ERRORS as error:
        raise InputError(f"{key}: a trial call raised {error!r}. Mend the model.") from error
    if q > limits.Q:
        raise InputError(f"{key}: q = {q} controls is past the limit of {limits.Q}. Use fewer.")
    if (values := n * (q + 1)) > limits.VALUES_IN_A_DATA_SET:
        raise InputError(
            f"n: a data set of {key} would hold {values:,} numbers, past the limit of "
            f"{limits.VALUES_IN_A_DATA_SET:,}. Give a smaller n."
        )
    if model.means is not None:
        checks.vector(f"{key}.means", model.means, q)
    if model.covariance is not None:
        checks.covariance(f"{key}.covariance", model.covariance, q)


def truths(key: str, model: Model | DataModel, n: int | None) -> Truths:
    truth: Any = model.truth
    if isinstance(model, DataModel):
        truth = evaluate_setting(f"{key}.truth", truth, model.parameters() | model.sized(n))
    if not hasattr(truth, "items"):
        return {None: None if truth is None else checks.number(f"{key}.truth", truth)}
    found: Truths = {
        str(term): None if value is None else checks.number(f"{key}.truth.{term}", value)
        for term, value in truth.items()
    }
    if not found or "" in found:
        raise InputError(f"{key}.truth: got {truth!r}. Name each term, as in {{'x': 0.5}}.")
    return found


def trial_terms(model: DataModel, n: int | None, methods: Sequence[Method], level: float) -> Truths:
    """Without a truth to name the terms, a trial shows which the estimators give.

    Whatever goes wrong in it is left for the run to count or report.
    """
    found: dict[str, list[str]] = {}
    stream = Stream("trial")
    with borrow_global_generators(stream), NoteLog().record_warnings(WarningPolicy()):
        rng = stream.generator()
        for _ in range(_TRIALS):
            try:
                data = model.function(rng, **model.keywords(n))
            except USER_ERRORS:
                break
            for method in (method for method in methods if method.name not in found):
                try:
                    returned = method.function(copy_data(data), **method.with_rng(rng))
                    if returned is not None:
                        found[method.name] = list_terms(read_outputs(returned, level, 0.0))
                except USER_ERRORS:
                    continue
            if len(found) == len({method.name for method in methods}):
                break
    return {term: None for terms in found.values() for term in terms} or {None: None}
