"""Describe which columns of a table of results hold what, from the arguments of `summarize`.

A *long* table has a row for each replication and method, and a column that names the method. A
*wide* table has a row for each replication, and separate columns for each method.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy.common import checks
from simstudy.common.columns import name_column
from simstudy.common.errors import InputError
from simstudy.common.text import format_count
from simstudy.readers.column_names import WantedColumns

Truth = float | str | Mapping[str, float] | None
"""A number, the name of a column, or a number for each term."""


class OutputColumns(NamedTuple):
    """The columns of one method in a wide table, or of all the methods in a long one."""

    estimate: str | None = None
    se: str | None = None
    variance: str | None = None
    lower: str | None = None
    upper: str | None = None
    p_value: str | None = None
    df: float | str | None = None

    @property
    def name(self) -> str:
        """The main column, after which a method is named if no column names it."""
        return self.estimate or self.p_value or "method"


@dataclass(frozen=True)
class ResultLayout:
    outputs: list[OutputColumns]
    truth: Truth
    method: list[str]
    replication: str | None
    term: str | None
    by: list[str]
    scores: Sequence[str] = ()
    """The columns that hold the user's own measures."""

    @property
    def is_wide(self) -> bool:
        return len(self.outputs) > 1

    @property
    def is_paired(self) -> bool:
        """Whether it is known which results come from the same data set."""
        return self.replication is not None or (self.is_wide and not self.method)

    @property
    def factor_columns(self) -> list[str]:
        """The user's columns whose values define a cell."""
        return [*self.by, self.term] if self.term else self.by

    @property
    def keys(self) -> list[str]:
        """The names of `factor_columns` in the summary, where they must not clash with ours."""
        keys = []
        for name in self.by:
            clashes = (name == "term" and self.term) or (
                name == "p_value" and self.outputs[0].p_value
            )
            keys.append(f"by_{name}" if clashes else name_column(name, simulated=False))
        return [*keys, "term"] if self.term else keys

    @property
    def wanted_columns(self) -> WantedColumns:
        numbers: list[object] = []
        may_be_infinite: list[object] = []
        for outputs in self.outputs:
            numbers += outputs
            may_be_infinite += [outputs.lower, outputs.upper, outputs.df]
        return WantedColumns(
            numbers=_select_names([*numbers, self.truth, *self.scores]),
            labels=_select_names([*self.factor_columns, *self.method, self.replication]),
            may_be_infinite=_select_names(may_be_infinite),
        )


def _select_names(values: Sequence[object]) -> list[str]:
    return list(dict.fromkeys(value for value in values if isinstance(value, str)))


def check_column_names(argument: str, value: Any) -> list[str]:
    """Return a list of names, from one name, a sequence or array of names, or None."""
    if value is None:
        return []
    # A Series is refused, because it is more likely the column's values than its name.
    is_array = hasattr(value, "tolist") and not hasattr(value, "iloc")
    names = list(value) if isinstance(value, list | tuple) or is_array else [value]
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{argument}: got {value!r:.80}. Give the name of a column, as text.")
    return [str(name) for name in names]


def _check_column_name(argument: str, value: object) -> str | None:
    if value is None or (isinstance(value, str) and value):
        return value
    raise InputError(f"{argument}: got {value!r:.80}. Give the name of one column, as text.")


def build_layout(
    outputs: Mapping[str, object],
    *,
    df: object,
    truth: object,
    method: object,
    replication: object,
    term: object,
    by: object,
    scores: Sequence[str] = (),
) -> ResultLayout:
    """Check the user's arguments. `outputs` has the column or columns of each output but df."""
    has_only_scores = scores and df is None and all(value is None for value in outputs.values())
    columns = [OutputColumns()] if has_only_scores else _build_output_columns(outputs, df)
    if scores and len(columns) > 1:
        raise InputError("scores: a wide table does not say whose they are. Give a row per method.")
    return ResultLayout(
        outputs=columns,
        scores=scores,
        method=list(dict.fromkeys(check_column_names("method", method))),
        by=list(dict.fromkeys(check_column_names("by", by))),
        truth=_check_truth(truth, has_terms=term is not None),
        replication=_check_column_name("replication", replication),
        term=_check_column_name("term", term),
    )


def _build_output_columns(outputs: Mapping[str, object], df: object) -> list[OutputColumns]:
    names = {output: check_column_names(output, value) for output, value in outputs.items()}
    _check_output_combination(names)
    method_count = len(names["estimate"] or names["p_value"])

    df_values = _check_df(df)
    if df_values and (names["lower"] or not (names["se"] or names["variance"])):
        raise InputError("df: it applies only to intervals that are made from --se. Leave it out.")
    if len(df_values) == 1:
        df_values *= method_count

    every_output: dict[str, Sequence[Any]] = {**names, "df": df_values}
    given = {output: values for output, values in every_output.items() if values}
    for output, values in given.items():
        if len(values) != method_count:
            raise InputError(
                f"{output}: {len(values)} given for {format_count(method_count, 'method')}. In a "
                "wide table, give one for each, in the same order."
            )
    return [
        OutputColumns(**{output: values[index] for output, values in given.items()})
        for index in range(method_count)
    ]


def _check_output_combination(names: Mapping[str, list[str]]) -> None:
    main_columns = names["estimate"] or names["p_value"]
    if not main_columns:
        raise InputError(
            "estimate: missing. Name its column with --estimate, or give --p-value or --score."
        )
    if len(set(main_columns)) < len(main_columns):
        raise InputError(
            f"estimate: a column is named twice in {', '.join(main_columns)}. Name each once."
        )
    if bool(names["lower"]) != bool(names["upper"]):
        raise InputError("lower, upper: an interval needs both. Give --lower and --upper.")
    if names["se"] and names["variance"]:
        raise InputError("se, variance: each follows from the other. Give only one of them.")
    if (names["se"] or names["variance"]) and not names["estimate"]:
        raise InputError("se: it needs the estimates. Give --estimate.")


def _check_df(df: object) -> list[float | str]:
    if df is None:
        return []
    values: Sequence[Any] = df if isinstance(df, list | tuple) else [df]
    return [
        value if isinstance(value, str) or value == math.inf else checks.positive("df", value)
        for value in values
    ]


def _check_truth(truth: object, has_terms: bool) -> Truth:
    if truth is None or isinstance(truth, str):
        return truth
    if isinstance(truth, Mapping) and truth:
        if not has_terms:
            raise InputError("truth: NAME=VALUE is for terms. Name their column with --term.")
        return {
            str(term): checks.number(f"truth of {term}", value) for term, value in truth.items()
        }
    return checks.number("truth", truth)
