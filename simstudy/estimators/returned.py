"""Calling a user's function on one data set after another, and gathering what it returns."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.errors import USER_ERRORS, UsageError, suggest
from simstudy.estimators.forms import (
    Triple,
    list_terms,
    read_outputs,
    refuse_test_triple,
    wrong_shape,
)
from simstudy.estimators.intervals import t_quantile
from simstudy.notes import ABSENT, SUSPECT, TRIPLE, Log

_NAN = math.nan
_FAILED = (_NAN,) * 6
_BAD_VALUE = "returned NaN, an infinite value, variance < 0 or df <= 0"


class Collector:
    """`terms` are those that the truth names; (None,) if there is one θ."""

    def __init__(
        self, terms: Sequence[str | None], level: float, log: Log, null_value: float = 0.0
    ) -> None:
        self._terms, self._level, self._null_value, self._log = terms, level, null_value, log
        self._rows: list[tuple[float, ...]] = []  # estimate, variance, df, lower, upper, p-value
        self.triples = 0
        # The keys and types of dicts of numbers that have been checked, which need not be again.
        self._plain_forms: set[tuple[Any, ...]] = set()

    def call(
        self, function: Callable[..., Any], data: Sequence[Any], keywords: Mapping[str, Any]
    ) -> None:
        form = outputs = None
        try:
            returned = function(*data, **keywords)
            if type(returned) is dict:
                form = (*returned, *map(type, returned.values()))
            else:
                outputs = self._lazy(returned)
        except UsageError:
            raise
        except USER_ERRORS as error:
            self._log.fail(error)
            self._rows += [_FAILED] * len(self._terms)
            return
        if form in self._plain_forms:
            self._rows.append(self._row(None, returned))
            return
        if outputs is None:
            outputs = read_outputs(returned, self._level, self._null_value)
        try:
            rows = self._by_term(outputs)
        except UsageError:
            raise
        except (TypeError, ValueError):
            raise wrong_shape(returned) from None
        self._rows += rows
        if form and len(self._terms) == 1 and all(isinstance(x, Real) for x in returned.values()):
            self._plain_forms.add(form)
        elif isinstance(outputs, Triple):
            self.triples += 1
            self._check_triple(*outputs.values())

    def _lazy(self, returned: Any) -> Mapping[str, Any] | None:
        """A fit computes its standard errors only when asked, and may fail then."""
        if hasattr(returned, "conf_int"):
            return read_outputs(returned, self._level, self._null_value)
        return None

    def _by_term(self, outputs: Mapping[str, Any]) -> list[tuple[float, ...]]:
        given = list_terms(outputs)
        if not given:
            row = self._row(None, outputs)
            if len(self._terms) > 1 and row is not _FAILED:
                raise UsageError(
                    f"`truth` has the terms {', '.join(map(str, self._terms))}, but its function "
                    "names none. Return a value for each, as in {'estimate': {'x': 0.5}}."
                )
            return [row] * len(self._terms)
        chosen = given if self._terms[0] is None else self._terms
        if len(chosen) != len(self._terms) or not any(term in given for term in chosen):
            raise UsageError(
                f"its function gives the terms {', '.join(given)}, which `truth` lacks. Give "
                f"`truth` as a mapping of those that you want, as in {{{given[-1]!r}: 0.5}}."
            )
        tables = {
            key: {str(term): x for term, x in value.items()} if hasattr(value, "items") else value
            for key, value in outputs.items()
        }
        rows: list[tuple[float, ...]] = []
        for term, ours in zip(chosen, self._terms, strict=True):
            if term not in given:
                self._log.add(ABSENT, f"gave no term {term!r}. {suggest(term, given)}", term=ours)
                rows.append(_FAILED)
                continue
            own = {key: x.get(term) if type(x) is dict else x for key, x in tables.items()}
            rows.append(self._row(ours, own))
        return rows

    def _row(self, term: str | None, outputs: Mapping[str, Any]) -> tuple[float, ...]:
        get = outputs.get
        estimate, se, variance, df = get("estimate"), get("se"), get("variance"), get("df")
        lower, upper, p_value = get("lower"), get("upper"), get("p_value")
        b = _NAN if estimate is None else float(estimate)
        v = _NAN if variance is None else float(variance)
        if se is not None:
            v = math.copysign(float(se) * float(se), float(se) + 0.0)
        freedom = math.inf if df is None else float(df)
        low, high = _NAN if lower is None else float(lower), _NAN if upper is None else float(upper)
        p = _NAN if p_value is None else float(p_value)
        nothing = p != p and low != low if estimate is None else not math.isfinite(b)
        if nothing or v < 0 or v == math.inf or freedom <= 0:
            self._log.add("failure", _BAD_VALUE, term=term)
            return _FAILED
        if low > high or p < 0 or p > 1:
            self._log.add(
                "failure", "returned lower > upper, or a p-value outside [0, 1]", term=term
            )
            return _FAILED
        if v != v and (se is not None or variance is not None):
            self._log.add("warning", "gave no variance, so only its other outputs count", term=term)
        elif freedom != freedom:
            self._log.add("warning", "gave no df, so the interval is normal", term=term)
            freedom = math.inf
        # With bounds of its own, it needs no df.
        return b, v, freedom if lower is None else _NAN, low, high, p

    def _check_triple(self, estimate: Any, second: Any, third: Any) -> None:
        if not all(isinstance(value, Real) for value in (estimate, second, third)):
            return
        if self.triples <= 5:
            refuse_test_triple(float(estimate), float(second), float(third))
        centred = abs(second + third - 2 * estimate) < 0.02 * (third - second) < math.inf
        if 0 < third < 1 or (centred and third % 1):
            self._log.add("warning", f"{SUSPECT}its df is implausible, more like a bound. {TRIPLE}")

    def outputs(self) -> Array:
        """Shape (terms, 5, data sets): estimate, variance, lower, upper and p-value."""
        rows = np.array(self._rows).reshape(-1, len(self._terms), len(_FAILED))
        estimate, variance, df, lower, upper, p_value = rows.T
        derived = ~np.isnan(df)
        halfwidth = t_quantile(self._level, df[derived]) * np.sqrt(variance[derived])
        lower[derived], upper[derived] = (
            estimate[derived] - halfwidth,
            estimate[derived] + halfwidth,
        )
        return np.stack([estimate, variance, lower, upper, p_value], axis=1)
