"""Which columns of a file of results hold what."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from simstudy import checks
from simstudy.columns import column_for
from simstudy.errors import InputError

Column = str | None


class Outputs(NamedTuple):
    """The columns of one method of a wide table, or of all methods of a long one."""

    estimate: Column
    se: Column
    variance: Column
    lower: Column
    upper: Column
    p_value: Column
    df: float | Column

    @property
    def name(self) -> str:
        return str(self.estimate or self.p_value)


@dataclass(frozen=True)
class Layout:
    outputs: list[Outputs]
    truth: float | str | Mapping[str, float] | None
    method: list[str]
    replication: Column
    term: Column
    by: list[str]

    @property
    def keys(self) -> list[str]:
        ours = {*["term"] * bool(self.term), *["p_value"] * bool(self.outputs[0].p_value)}
        by = [f"by_{x}" if x in ours else column_for(x, simulated=False) for x in self.by]
        return [*by, *["term"] * bool(self.term)]

    @property
    def paired(self) -> bool:
        """Whether it is known which results are of one data set. In a wide table, a row's are."""
        return self.replication is not None or (len(self.outputs) > 1 and not self.method)


def columns(key: str, given: Any) -> list[str]:
    """From a name, a list of names, or None."""
    several = isinstance(given, list | tuple) or (
        hasattr(given, "tolist") and not hasattr(given, "iloc")
    )
    names = [] if given is None else list(given) if several else [given]
    if not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{key}: got {given!r:.80}. Give the name of a column, as text.")
    return [str(name) for name in names]


def column(key: str, given: Any) -> Column:
    if given is not None and (not isinstance(given, str) or not given):
        raise InputError(f"{key}: got {given!r:.80}. Give the name of one column, as text.")
    return given


def layout(
    outputs: Mapping[str, Any],
    df: Any,
    truth: Any,
    method: Any,
    replication: Any,
    term: Any,
    by: Any,
) -> Layout:
    """`outputs` holds the column, or the columns, of each output but df."""
    named: dict[str, Sequence[Any]] = {key: columns(key, given) for key, given in outputs.items()}
    if not (count := len(leading := named["estimate"] or named["p_value"])):
        raise InputError("estimate: missing. Name its column with --estimate, or give --p-value.")
    if len(set(leading)) < count:
        raise InputError(
            f"estimate: a column is named twice in {', '.join(leading)}. Name each once."
        )
    if bool(named["lower"]) != bool(named["upper"]):
        raise InputError("lower, upper: an interval needs both. Give --lower and --upper.")
    if named["se"] and named["variance"]:
        raise InputError("se, variance: they say the same. Give one of them.")
    if (named["se"] or named["variance"]) and not named["estimate"]:
        raise InputError("se: it needs the estimates. Give --estimate.")
    freedoms = [] if df is None else list(df) if isinstance(df, list | tuple) else [df]
    named["df"] = [
        x if isinstance(x, str) or x == float("inf") else checks.positive("df", x) for x in freedoms
    ]
    if freedoms and (named["lower"] or not (named["se"] or named["variance"])):
        raise InputError("df: it serves only intervals made from --se. Leave it out.")
    named["df"] = list(named["df"]) * (count if len(freedoms) == 1 else 1)
    for key, own in named.items():
        if own and len(own) != count:
            raise InputError(
                f"{key}: {len(own)} given for {count} method{'s' * (count > 1)}. "
                "In a wide table, give one for each, in the same order."
            )
    each = [
        Outputs(**{key: own[i] if own else None for key, own in named.items()})
        for i in range(count)
    ]
    methods, factors = (
        list(dict.fromkeys(columns(key, x))) for key, x in (("method", method), ("by", by))
    )
    return Layout(
        each,
        _truth(truth, term),
        methods,
        column("replication", replication),
        column("term", term),
        factors,
    )


def _truth(given: Any, term: Any) -> float | str | dict[str, float] | None:
    if isinstance(given, Mapping) and given:
        if term is None:
            raise InputError("truth: NAME=VALUE is for terms. Name their column with --term.")
        return {
            str(name): checks.number(f"truth of {name}", value) for name, value in given.items()
        }
    return given if isinstance(given, str | None) else checks.number("truth", given)
