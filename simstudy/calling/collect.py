"""Gather what a user's function returns on one data set after another into `Outputs`."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from simstudy.calling.read import (
    NO_OUTPUTS,
    FixedInterval,
    NamedOutputs,
    Triple,
    list_terms,
    make_shape_error,
    read_outputs,
    refuse_test_triple,
    select_outputs,
)
from simstudy.common.errors import USER_ERRORS, RunError, UsageError, suggest
from simstudy.common.notes import ABSENT, FAILURE, SUSPECT, TRIPLE_HINT, WARNING, NoteLog
from simstudy.common.outputs import Outputs
from simstudy.estimators.base import t_quantile

# One result as (estimate, variance, df, lower, upper, p-value). A plain tuple is the fastest.
_Row = tuple[float, float, float, float, float, float]
_FAILED: _Row = (math.nan,) * 6
_TRIPLES_TO_EXAMINE = 5


class WantedTerms(NamedTuple):
    """The quantities that are wanted of a function. A quantity with no name is called None."""

    names: Sequence[str | None] = (None,)
    are_open: bool = False
    """Whether the function may give further ones, because no truth names them."""
    unnamed: str | None = None
    """Among open terms, the one under which a plain number is counted."""
    allows_other_results: bool = False
    """Whether what is not a known output is left to the scores, rather than refused."""


class Collector:
    """Holds one function's results and notes, by term."""

    def __init__(self, terms: WantedTerms, level: float, null_value: float, log: NoteLog) -> None:
        self._terms, self._level, self._null_value, self._log = terms, level, null_value, log
        # Each term's rows are joined end to end, because NumPy reads a flat list far faster.
        self._rows: dict[str | None, list[float]] = {term: [] for term in terms.names}
        # The keys and types of dicts of plain numbers that have passed the checks before.
        self._known_forms: set[tuple[object, ...]] = set()
        self.triples = 0
        self.has_fixed_intervals = False
        self.first_seen: dict[str | None, int] = {}
        """For open terms, the macroreplication on which the function first gave each one."""

    def add_exception(self, error: BaseException) -> None:
        self._log.add_exception(error)
        self._add_nothing()

    def add_failure(self, message: str, trace: str) -> None:
        self._log.add(FAILURE, message, trace=trace)
        self._add_nothing()

    def _add_nothing(self) -> None:
        for rows in self._rows.values():
            rows.extend(_FAILED)

    def add(self, returned: Any) -> None:
        """Add the function's result on the next data set."""
        if (
            type(returned) is dict
            and (*returned, *map(type, returned.values())) in self._known_forms
        ):
            self._add_unnamed(returned)
        elif isinstance(returned, float):
            self._add_unnamed({"estimate": returned})
        elif self._terms.allows_other_results:
            self._add_any_result(returned)
        else:
            self._add_outputs(returned)

    def _add_any_result(self, returned: Any) -> None:
        outputs = select_outputs(returned)
        if outputs is NO_OUTPUTS:
            self._add_nothing()
            return
        try:
            self._add_outputs(outputs)
        except RunError as error:
            if isinstance(error, UsageError) and type(outputs) is dict:
                raise  # The function named these outputs itself, so it has made a mistake.
            self._add_nothing()

    def _add_outputs(self, returned: Any) -> None:
        try:
            outputs = read_outputs(returned, self._level, self._null_value)
        except RunError:
            raise
        except USER_ERRORS as error:
            self.add_exception(error)  # A fit computes its standard errors only when it is asked.
            return
        if isinstance(outputs, Triple):
            self._examine_triple(*outputs.values())
        self.has_fixed_intervals |= isinstance(outputs, FixedInterval)
        try:
            if terms := list_terms(outputs):
                self._add_named(outputs, terms)
            else:
                self._add_unnamed(outputs)
        except UsageError:
            raise
        except (TypeError, ValueError):
            raise make_shape_error(returned) from None
        if type(returned) is dict and all(isinstance(value, Real) for value in returned.values()):
            self._known_forms.add((*returned, *map(type, returned.values())))

    def _add_unnamed(self, outputs: NamedOutputs) -> None:
        row = self._make_row(outputs, None)
        if row is not _FAILED and self._terms.are_open:
            self.first_seen.setdefault(None, self._log.replication)
            self._add_rows({self._terms.unnamed: row})
            return
        if len(self._rows) > 1 and row is not _FAILED:
            raise UsageError(
                f"`truth` has the terms {', '.join(map(str, self._rows))}, but its function names "
                "none. Return a value for each, as in {'estimate': {'x': 0.5}}."
            )
        for rows in self._rows.values():
            rows.extend(row)

    def _add_named(self, outputs: NamedOutputs, given: list[str]) -> None:
        columns = {
            key: {str(term): x for term, x in value.items()} if hasattr(value, "items") else value
            for key, value in outputs.items()
        }

        def select(term: str) -> NamedOutputs:
            return {key: x.get(term) if type(x) is dict else x for key, x in columns.items()}

        wanted = [term for term in given if term in self._rows]
        if self._terms.are_open:
            for term in given:
                self.first_seen.setdefault(term, self._log.replication)
        elif None in self._rows and len(given) == 1:  # The one term is the one truth's.
            self._add_unnamed(select(given[0]))
            return
        elif not wanted:
            raise UsageError(
                f"its function gives the terms {', '.join(given)}, which `truth` lacks. Give "
                f"`truth` as a mapping of those that you want, as in {{{given[-1]!r}: 0.5}}."
            )
        self._add_rows({term: self._make_row(select(term), term) for term in wanted}, given)

    def _add_rows(self, new: dict[str | None, _Row], given: Sequence[str] = ()) -> None:
        for term, rows in self._rows.items():
            rows.extend(new.get(term, _FAILED))
            if term not in new:
                hint = "" if self._terms.are_open else f" {suggest(term, given)}"
                self._log.add(ABSENT, f"gave no term {term!r}.{hint}", term=term)

    def _make_row(self, outputs: NamedOutputs, term: str | None) -> _Row:
        nan, get = math.nan, outputs.get
        estimate, se, variance, df = get("estimate"), get("se"), get("variance"), get("df")
        lower, upper, p_value = get("lower"), get("upper"), get("p_value")
        gives_estimate, gives_bounds = estimate is not None, lower is not None
        gives_variance = se is not None or variance is not None

        estimate = float(estimate) if estimate is not None else nan
        variance = float(variance) if variance is not None else nan
        if se is not None:
            variance = float(se) * abs(float(se))  # A negative se fails as a negative variance.
        df = float(df) if df is not None else math.inf
        lower = float(lower) if lower is not None else nan
        upper = float(upper) if upper is not None else nan
        p_value = float(p_value) if p_value is not None else nan

        if gives_estimate:
            is_missing = not math.isfinite(estimate)
        else:
            is_missing = math.isnan(p_value) and math.isnan(lower)
        if is_missing or variance < 0 or variance == math.inf or df <= 0:
            message = "returned NaN, an infinite value, variance < 0 or df <= 0"
            self._log.add(FAILURE, message, term=term)
            return _FAILED
        if lower > upper or p_value < 0 or p_value > 1:
            self._log.add(FAILURE, "returned lower > upper, or a p-value outside [0, 1]", term=term)
            return _FAILED
        if gives_variance and math.isnan(variance):
            self._log.add(WARNING, "gave no variance, so only its other outputs count", term=term)
        elif math.isnan(df):
            self._log.add(WARNING, "gave no df, so the interval is normal", term=term)
            df = math.inf
        # A df of NaN tells `outputs` that the row has bounds of its own.
        return estimate, variance, nan if gives_bounds else df, lower, upper, p_value

    def _examine_triple(self, first: Any, second: Any, third: Any) -> None:
        """Look for signs that three numbers are not (estimate, variance, df)."""
        self.triples += 1
        if not all(isinstance(value, Real) for value in (first, second, third)):
            return
        if self.triples <= _TRIPLES_TO_EXAMINE:
            refuse_test_triple(float(first), float(second), float(third))
        surround_the_first = abs(second + third - 2 * first) < 0.02 * (third - second) < math.inf
        if 0 < third < 1 or (surround_the_first and third % 1):
            message = f"{SUSPECT}its df is implausible, more like a bound. {TRIPLE_HINT}"
            self._log.add(WARNING, message)

    @np.errstate(all="ignore")
    def outputs(self, term: str | None) -> Outputs:
        """Return a term's outputs, with a t interval wherever the function gave no bounds."""
        rows = np.array(self._rows[term], dtype=float).reshape(-1, len(_FAILED))
        estimate, variance, df, lower, upper, p_value = np.ascontiguousarray(rows.T)
        derived = ~np.isnan(df)
        halfwidth = t_quantile(self._level, df[derived]) * np.sqrt(variance[derived])
        lower[derived] = estimate[derived] - halfwidth
        upper[derived] = estimate[derived] + halfwidth
        return Outputs(
            estimate, variance, lower, upper, None if np.isnan(p_value).all() else p_value
        )
