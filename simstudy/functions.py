"""Users' functions, which are given the values that their parameters name."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from types import FunctionType
from typing import Any

from simstudy.errors import USER_ERRORS, InputError, suggest
from simstudy.plugins import locate

REQUIRED = inspect.Parameter.empty


def named_parameters(function: Callable[..., Any], after: int = 0) -> dict[str, Any]:
    """Those that follow the first `after`, each with its default or `REQUIRED`."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in with no signature
        return {}
    positional = [x for x in parameters if x.kind <= x.POSITIONAL_OR_KEYWORD]
    keyword_only = [x for x in parameters if x.kind is x.KEYWORD_ONLY]
    return {x.name: x.default for x in (*positional[after:], *keyword_only)}


def misfit(function: Callable[..., Any], first: int, keywords: Mapping[str, Any]) -> str | None:
    """Why it cannot be called with so many arguments and these keywords; None if it can."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    try:
        signature.bind(*[None] * first, **keywords)
    except TypeError as error:
        return str(error)
    return None


def as_params(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"params: got {given!r}. Give names and values, as in {{trim: 0.1}}.")
    return dict(given or {})


def checked_params(function: Callable[..., Any], given: Any, first: int) -> dict[str, Any]:
    """Some of the function's keywords. A grid may supply the rest."""
    params = as_params(given)
    known = named_parameters(function, first)
    required = {name: None for name, default in known.items() if default is REQUIRED}
    for name in params:
        if name not in known and misfit(function, first, {**required, name: None}):
            raise InputError(
                f"params: they do not fit the function, which has no parameter {name!r}. "
                f"{suggest(name, known)}"
            )
    return params


def as_function(key: str, given: Any) -> Callable[..., Any] | None:
    """None for a plain value."""
    dotted = isinstance(given, str) and all(x.isidentifier() for x in given.split("."))
    return locate(key, given) if callable(given) or (dotted and "." in given) else None


def value_at(key: str, given: Any, parameters: Mapping[str, Any]) -> Any:
    """A value; or a function's, called with those of the parameters that it names."""
    if (function := as_function(key, given)) is None:
        return given
    wanted = named_parameters(function)
    for name in (x for x, default in wanted.items() if default is REQUIRED and x not in parameters):
        raise InputError(
            f"{key}: its function names {name!r}, which is no parameter of the model. "
            f"{suggest(name, parameters)}"
        )
    try:
        return function(**{name: parameters[name] for name in wanted if name in parameters})
    except USER_ERRORS as error:
        raise InputError(f"{key}: its function raised {error!r}. Mend it.") from error


def bound(function: Callable[..., Any], first: Any, params: Mapping[str, Any]) -> Callable[[], Any]:
    """`function(first, **params)` as a call. What can go by position does, which is faster."""
    named, positional = dict(params), []
    if type(function) is FunctionType:
        code = function.__code__
        for name in code.co_varnames[1 : code.co_argcount] if code.co_posonlyargcount < 2 else ():
            if name not in named:
                break
            positional.append(named.pop(name))
    return partial(function, first, *positional, **named)
