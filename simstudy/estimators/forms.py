"""The forms in which a user's function may return its result, each read into named outputs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.errors import RunError, UsageError, suggest
from simstudy.estimators.base import Estimate

KEYS = ("estimate", "se", "variance", "df", "lower", "upper", "p_value")
_KNOWN = frozenset(KEYS)
_HABITS = {
    **dict.fromkeys(("p", "pval", "pvalue", "pvalues"), "p_value"),
    **dict.fromkeys(("stderr", "std_error", "std_err", "bse", "sd", "sem"), "se"),
    **dict.fromkeys(("lo", "low", "ci_low", "ci_lower"), "lower"),
    **dict.fromkeys(("hi", "high", "ci_high", "ci_upper"), "upper"),
    **dict.fromkeys(("coef", "params", "beta", "theta", "value"), "estimate"),
}
_FORMS = (
    "Return a number, a mapping with keys such as estimate and se, a statsmodels fit, a SciPy test "
    "result, or three numbers: (estimate, variance, df)."
)


def is_triple(returned: Any) -> bool:
    plain = isinstance(returned, tuple | list | np.ndarray) and not hasattr(returned, "pvalue")
    return plain and getattr(returned, "ndim", 1) > 0 and len(returned) == 3


def named_outputs(returned: Any, level: float, null_value: float) -> Mapping[str, Any]:
    """Each value is a number, or holds one for each term."""
    if type(returned) is dict:
        return _checked(returned)
    if returned is None:
        return {"estimate": math.nan}
    if isinstance(returned, float | int | np.number):
        return {"estimate": returned}
    if isinstance(returned, Estimate):
        return _checked({key: getattr(returned, key) for key in KEYS if key != "se"})
    if hasattr(returned, "items"):  # a mapping or a Series; a DataFrame has a row for each term
        outputs = dict(returned.items())
        of_terms = hasattr(returned, "to_numpy") and _KNOWN.isdisjoint(outputs)
        return {"estimate": returned} if of_terms and returned.ndim == 1 else _checked(outputs)
    if hasattr(returned, "pvalue"):
        return {"p_value": returned.pvalue}
    if hasattr(returned, "params") and hasattr(returned, "conf_int"):
        return _of_fit(returned, level, null_value)
    if _KNOWN.issuperset(getattr(returned, "_fields", ["?"])):
        return _checked(dict(zip(returned._fields, returned, strict=True)))
    if is_triple(returned):
        return dict(zip(("estimate", "variance", "df"), returned, strict=True))
    if isinstance(returned, np.ndarray) and returned.ndim == 0:
        return {"estimate": returned}
    raise wrong_shape(returned)


def wrong_shape(returned: Any) -> RunError:
    return RunError(f"its function returned the wrong shape: {returned!r:.100}. {_FORMS}")


def _checked(outputs: dict[Any, Any]) -> Mapping[str, Any]:
    if not _KNOWN.issuperset(outputs):
        key = next(key for key in outputs if key not in _KNOWN)
        habit = _HABITS.get(str(key).casefold())
        raise UsageError(
            f"its function returned the key {key!r}, which is not an output. "
            f"{f'Did you mean {habit!r}?' if habit else suggest(key, KEYS)} Terms go inside an "
            "output, as in {'estimate': {'x': 0.5}}."
        )
    if "se" in outputs and "variance" in outputs:
        raise UsageError("its function returned both se and variance. Return one of them.")
    if ("lower" in outputs) != ("upper" in outputs):
        raise UsageError(
            "its function returned only one of lower and upper. Return both; a one-sided interval "
            "has an infinite bound."
        )
    return outputs


def _of_fit(fit: Any, level: float, null_value: float) -> Mapping[str, Any]:
    names = getattr(fit.params, "index", None)
    names = getattr(fit.model, "exog_names", None) if names is None else list(names)
    if np.ndim(fit.params) != 1:
        raise UsageError("its fit has several equations. Return one's estimate and se by name.")
    names = [*(names or ())][: len(fit.params)]
    names += [f"parameter {i}" for i in range(len(names), len(fit.params))]
    lower, upper = np.asarray(fit.conf_int(alpha=1 - level)).T
    outputs = {"estimate": fit.params, "se": fit.bse, "lower": lower, "upper": upper}
    if null_value == 0:  # which is what its p-values test
        outputs["p_value"] = fit.pvalues
    return {
        key: dict(zip(names, np.asarray(values).tolist(), strict=True))
        for key, values in outputs.items()
    }


def terms_of(outputs: Mapping[str, Any]) -> list[str]:
    """Empty if every output is one number."""
    held = (value for value in outputs.values() if hasattr(value, "items"))
    return list(dict.fromkeys(str(term) for value in held for term, _ in value.items()))
