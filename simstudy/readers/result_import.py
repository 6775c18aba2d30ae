"""Results made elsewhere, checked and put into the shape of our replications."""

from collections.abc import Mapping, Sequence
from typing import Any
from unicodedata import category, normalize

import numpy as np
import pandas as pd

from simstudy.arrays import Array
from simstudy.errors import InputError, suggest
from simstudy.estimators.intervals import t_quantile
from simstudy.readers.number_parsing import MISSING
from simstudy.readers.reader import read, repeated_id
from simstudy.readers.result_layout import Layout, Outputs
from simstudy.readers.sources import Options
from simstudy.readers.user_table import Columns

BLANK = "(blank)"


def import_rows(
    data: Any, layout: Layout, level: float, options: Options
) -> tuple[pd.DataFrame, Columns]:
    """The table of replications, indexed by the rows of the source, and that source."""
    numeric = [
        x for x in (*(x for own in layout.outputs for x in own), layout.truth) if isinstance(x, str)
    ]
    labels = [x for x in (*layout.by, layout.term, *layout.method, layout.replication) if x]
    unbounded = {
        x for own in layout.outputs for x in (own.lower, own.upper, own.df) if isinstance(x, str)
    }
    source = read(data, list(dict.fromkeys(numeric)), labels, options, unbounded)
    factors = [*layout.by, *filter(None, [layout.term])]
    for name in (*factors, *layout.method):
        source.warnings += _spellings(name, source.labels[name])
    named = pd.DataFrame(
        {key: _levels(source, name) for key, name in zip(layout.keys, factors, strict=True)},
        index=range(len(source.lines)),
    )
    named["estimator"] = _methods(source, layout.method) if layout.method else ""
    ids, truths = _ids(source, layout.replication, named), _truths(source, layout, named)
    parts = []
    for outputs in layout.outputs:
        own = named.assign(replication=ids, **_outputs(source, outputs, level))
        if not layout.method or len(layout.outputs) > 1:
            own["estimator"] = (
                (own.estimator + f" {outputs.name}").str.strip() if layout.method else outputs.name
            )
        if truths is not None:
            chosen = ~np.isnan(truths) if isinstance(layout.truth, Mapping) else slice(None)
            own = own.assign(truth=truths)[chosen]
            unknown = (
                np.isnan(truths) & _given(source, outputs) & (not isinstance(layout.truth, Mapping))
            )
            _refuse(source, layout.truth, unknown, "the truth is missing. Fill it in.")
        parts.append(own)
    return pd.concat(parts) if len(parts) > 1 else parts[0], source


def _given(source: Columns, outputs: Outputs) -> Array:
    given: Array = ~np.isnan(source.numbers[outputs.name])
    return given


def _outputs(source: Columns, columns: Outputs, level: float) -> dict[str, Array]:
    estimate, se, variance, lower, upper, p_value, df = (
        source.numbers[x] if isinstance(x, str) else np.full(len(source.lines), x, dtype=float)
        for x in columns
    )
    _refuse(source, columns.se, se < 0, "a standard error is negative. Correct it, or write NA.")
    _refuse(
        source, columns.variance, variance < 0, "a variance is negative. Correct it, or write NA."
    )
    _refuse(source, columns.df, df <= 0, "degrees of freedom must be positive. Correct them.")
    _refuse(source, columns.lower, lower > upper, "it is above the upper bound. Swap the columns?")
    _refuse(
        source,
        columns.p_value,
        (p_value < 0) | (p_value > 1),
        "a p-value lies from 0 to 1. Correct it.",
    )
    se, variance = (np.sqrt(variance), variance) if columns.variance else (se, se**2)
    if columns.lower is None:
        halfwidth = se * t_quantile(level, None if columns.df is None else df)
        lower, upper = estimate - halfwidth, estimate + halfwidth
        if columns.df is not None and len(
            normal := np.flatnonzero(~np.isfinite(df) & ~np.isnan(lower))
        ):
            source.notices.append(
                f"df is missing or infinite in {len(normal):,} rows ({source.listed(normal)}), so "
                "their intervals are normal."
            )
    elif columns.estimate:  # an interval counts only with its estimate
        lower, upper = (np.where(np.isnan(estimate), np.nan, bound) for bound in (lower, upper))
    found = {"estimate": estimate, "variance": variance, "lower": lower, "upper": upper}
    return found | ({"p_value": p_value} if columns.p_value else {})


def _levels(source: Columns, name: str) -> pd.Series:
    text = source.labels[name]
    if len(blank := np.flatnonzero(text == "")):
        source.notices.append(
            f"{name!r} is blank in {len(blank):,} rows ({source.listed(blank)}), which are a level "
            f"of their own, {BLANK}."
        )
        return text.mask(text == "", BLANK)
    return text


def _spellings(name: str, labels: pd.Series) -> list[str]:
    """Return a warning if some labels look like spellings of one label."""
    spellings: dict[str, list[str]] = {}
    for label in labels.unique():
        spellings.setdefault(_simplify_label(label), []).append(label)
    groups = [_quote_spellings(group) for group in spellings.values() if len(group) > 1]
    if not groups:
        return []
    more = f"; and {len(groups) - 5} more" if len(groups) > 5 else ""
    return [
        f"The column {name!r} has labels that differ only in letter case, Unicode form or trailing "
        f"punctuation: {'; '.join(groups[:5])}{more}. They are kept apart. If they mean the same, "
        "spell them alike."
    ]


def _simplify_label(label: str) -> str:
    folded = stem = normalize("NFKC", label).casefold()
    while stem and (stem[-1].isspace() or category(stem[-1]).startswith("P")):
        stem = stem[:-1]
    return stem or folded


def _quote_spellings(labels: Sequence[str]) -> str:
    """Quote the labels, with escape codes if they would otherwise look identical."""
    look_identical = len({normalize("NFC", label) for label in labels}) < len(labels)
    return " and ".join(map(ascii if look_identical else repr, labels))


def _methods(source: Columns, names: Sequence[str]) -> pd.Series:
    """A method that several columns name is called by those of its levels that are not blank."""
    if len(names) == 1:
        return _levels(source, names[0])
    levels = pd.DataFrame({name: source.labels[name] for name in names})
    distinct = levels.drop_duplicates().to_numpy().tolist()
    called = [" ".join(x for x in own if x.casefold() not in MISSING) or BLANK for own in distinct]
    if len(set(called)) < len(called):
        called = [" / ".join(level or BLANK for level in own) for own in distinct]
    group = levels.groupby(list(names), sort=False).ngroup().to_numpy()
    return pd.Series(pd.array(called, "string[pyarrow]").take(group))


def _truths(source: Columns, layout: Layout, named: pd.DataFrame) -> Array | None:
    if isinstance(layout.truth, Mapping):
        terms = list(named.term.unique())
        for name in (name for name in layout.truth if name not in terms):
            raise InputError(f"truth: there is no term {name!r}. {suggest(name, terms)}")
        if others := [term for term in terms if term not in layout.truth]:
            source.notices.append(
                f"Left out the {int(named.term.isin(others).sum()):,} rows of the terms that have "
                f"no --truth: {', '.join(others[:12])}."
            )
        return np.asarray(named.term.map(layout.truth).astype(float))
    if isinstance(layout.truth, str):
        return source.numbers[layout.truth]
    if layout.truth is not None and layout.term and named.term.nunique() > 1:
        source.notices.append(
            f"Every term has the truth {layout.truth:g}; --truth NAME=VALUE gives each its own."
        )
    return None if layout.truth is None else np.full(len(named), layout.truth)


def _ids(source: Columns, column: str | None, groups: pd.DataFrame) -> pd.Series:
    if column is None:
        if warning := repeated_id(source, groups):
            source.notices.append(f"{warning} Name what tells them apart with --by or --method.")
        return groups.groupby(list(groups), sort=False).cumcount()
    ids = source.labels[column]
    _refuse(source, column, ids == "", "the label is missing. Fill it in.")
    if len(source.starts) > 1 and groups.assign(replication=ids).duplicated().any():
        ids = _by_part(source, groups).astype("string[pyarrow]") + ":" + ids
    named = groups.assign(replication=ids)
    if (again := named.duplicated()).any():
        row = int(again.argmax())
        first = int((named == named.iloc[row]).all(axis=1).argmax())
        method = f" of method {groups.estimator[row]!r}" * bool(groups.estimator[row])
        raise InputError(
            f"{source.where(row, column)}: duplicate replication id {source.labels[column][row]!r}"
            f"{method}, as on {source.place(first)}. Remove one, or name the column that tells "
            "them apart with --by, --method or --term."
        )
    return ids.astype("int64") if ids.str.fullmatch(r"0|[1-9]\d{0,17}").all() else ids


def _by_part(source: Columns, groups: pd.DataFrame) -> pd.Series:
    """Where ids start again in each part, the number that tells which parts belong together."""
    placed = groups.assign(_part=source.parts)
    cells = [key for key in groups if key != "estimator"]
    methods_in_a_part = placed.groupby([*cells, "_part"], sort=False).estimator.transform("nunique")
    methods = (
        placed.groupby(cells, sort=False).estimator.transform("nunique")
        if cells
        else placed.estimator.nunique()
    )
    said = "The ids start again in each file or part, so each is paired within its own"
    if not ((methods_in_a_part < methods).all()):
        source.notices.append(f"{said}.")
        return placed["_part"] + 1
    ranks = placed.groupby(list(groups), sort=False)["_part"].rank(method="dense").astype(int)
    most = ranks.groupby([placed[key] for key in groups], sort=False).transform("max")
    if (most.groupby([placed[key] for key in cells] or (lambda _: 0)).nunique() > 1).any():
        raise InputError(
            f"{source.name}: the ids start again in each file, and the methods have unlike numbers "
            "of files, so they cannot be paired. Make the ids unique, or leave out --replication."
        )
    source.notices.append(
        "The ids start again in each file, and the methods have files of their own. The first file "
        "of each is paired with the first of the others, and so on."
    )
    return ranks


def _refuse(source: Columns, column: object, bad: Array | pd.Series, cause: str) -> None:
    if bad.any():
        raise InputError(f"{source.where(int(bad.argmax()), str(column))}: {cause}")
