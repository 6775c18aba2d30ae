"""A table on request: any keys on its rows and columns, and one or several measures."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from simstudy import checks
from simstudy.errors import InputError
from simstudy.measures.definitions import PAIRED
from simstudy.results import keys, power, targets
from simstudy.results.cells import Cell, cells
from simstudy.results.naming import Names
from simstudy.results.results import Tables
from simstudy.store import files
from simstudy.tables.document import Entry, Math, Part, Table
from simstudy.tables.formats import WRITERS
from simstudy.tables.numbers import Number, number
from simstudy.text import extent, label

MARKS = ("best", "off-target")
_MOST_ENTRIES = 2_000_000
Destination = str | os.PathLike[str] | None


@dataclass(frozen=True, eq=False, repr=False)
class Pivot:
    """Each `to_` method returns the text, and writes it too if it is given a path."""

    values: pd.DataFrame
    mcse: pd.DataFrame
    """NaN for a heavy-tailed value, which has none."""
    document: Table

    def formatted(self, form: str, path: Destination = None) -> str:
        text = WRITERS[checks.choice("format", form, WRITERS)](self.document)
        text += "\n" * (not text.endswith("\n"))
        if path is not None:
            files.write_asked(Path(path), text)
        return text

    def to_text(self, path: Destination = None) -> str:
        return self.formatted("text", path)

    def to_csv(self, path: Destination = None) -> str:
        return self.formatted("csv", path)

    def to_markdown(self, path: Destination = None) -> str:
        return self.formatted("markdown", path)

    def to_latex(self, path: Destination = None) -> str:
        return self.formatted("latex", path)

    def to_html(self, path: Destination = None) -> str:
        return self.formatted("html", path)

    def __repr__(self) -> str:
        return self.to_text().rstrip()

    def _repr_html_(self) -> str:
        return self.to_html()


class _Item(NamedTuple):
    cell: Cell
    estimator: str
    measure: str

    @property
    def place(self) -> dict[str, Any]:
        return {**self.cell.key, "estimator": self.estimator, "measure": self.measure}


def shown(cell: Cell, estimator: str, measure: str) -> Number:
    if (estimator, measure) not in cell.values:
        return Number("")
    value = cell.value(estimator, measure)
    return number(value.value, value.mcse, value.heavy_tail)


def pivot(
    results: Tables,
    measure: Any = None,
    rows: Any = None,
    columns: Any = None,
    mcse: bool = True,
    mark: Any = None,
    labels: Mapping[str, str] | None = None,
    math: bool = False,
) -> Pivot:
    results, measures = targets.chosen(results, measure)
    if not (found := cells(results)):
        raise InputError("results: there are none yet. Run the study first.")
    measures = measures or targets.leading(results, found)
    marks = [
        checks.choice("mark", x, MARKS) for x in ([mark] if isinstance(mark, str) else mark or ())
    ]
    names = Names(results, found, labels, math)
    items = [
        _Item(cell, name, own)
        for own in measures
        for cell in found
        for name in cell.estimators
        if (name, own) in cell.values
    ]
    places = [item.place for item in items]
    down, across = _arranged(places, *keys.placed(list(places[0]), rows=rows, columns=columns))
    row_keys, column_keys = keys.combinations(down, places), keys.combinations(across, places)
    if len(row_keys) * len(column_keys) > _MOST_ENTRIES:
        raise InputError("columns: the table would be mostly empty, and huge. Move keys to rows.")
    at_row, at_column = ({key: i for i, key in enumerate(own)} for own in (row_keys, column_keys))
    numbers = np.full((2, len(row_keys), len(column_keys)), np.nan)
    entries: list[list[Entry]] = [[Number("")] * len(column_keys) for _ in row_keys]
    checks.flag("mcse", mcse)
    nulls = [cell for cell in found if cell.null_is_true]
    for item, place in zip(items, places, strict=True):
        i, j = at_row[tuple(place[x] for x in down)], at_column[tuple(place[x] for x in across)]
        value = item.cell.value(item.estimator, item.measure)
        numbers[:, i, j] = value.value, np.nan if value.heavy_tail else value.mcse
        entry = shown(*item)
        entries[i][j] = entry._replace(
            error=entry.error * mcse,
            best="best" in marks and _is_best(item, nulls),
            mark="†" * ("off-target" in marks and targets.off_target(*item)),
        )
    index, heads = _index(down, row_keys, measures[0]), _index(across, column_keys, measures[0])
    rest = {key: value for key, value in places[0].items() if key not in (*down, *across)}
    document = _document(names, down, across, row_keys, column_keys, entries)
    document = replace(document, caption=_caption(names, rest, items, mcse), legend=_legend(marks))
    return Pivot(
        pd.DataFrame(numbers[0], index, heads), pd.DataFrame(numbers[1], index, heads), document
    )


def _arranged(
    places: Sequence[Mapping[str, Any]], down: list[str], across: list[str]
) -> tuple[list[str], list[str]]:
    """A key that varies and was not placed gets a place: the estimators across, the rest down."""
    free = [
        key
        for key in places[0]
        if key not in (*down, *across) and len({place[key] for place in places}) > 1
    ]
    if not across and (spread := next((x for x in ("estimator", "measure") if x in free), None)):
        across = [spread]
    outer = [key for key in free if key not in ("estimator", "measure")]
    inner = [key for key in free if key not in (*outer, *across)]
    return [*outer, *down, *inner], across


def _index(
    names: Sequence[str], combinations: Sequence[tuple[Any, ...]], otherwise: str
) -> pd.Index:
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(combinations, names=names)
    return (
        pd.Index([own[0] for own in combinations], name=names[0])
        if names
        else pd.Index([otherwise])
    )


def _document(
    names: Names,
    down: Sequence[str],
    across: Sequence[str],
    row_keys: Sequence[tuple[Any, ...]],
    column_keys: Sequence[tuple[Any, ...]],
    entries: Sequence[Sequence[Entry]],
) -> Table:
    def text(words: str) -> str:
        return Math(words) if names.is_math(words) else words

    heads = [
        [text(names.setting(key, own[i])) for own in column_keys] for i, key in enumerate(across)
    ]
    *above, last = heads or [["value"]]
    body = [
        [*(text(names.value(key, value)) for key, value in zip(down, own, strict=True)), *row]
        for own, row in zip(row_keys, entries, strict=True)
    ]
    return Table(
        "table",
        "",
        [*(text(names.key(key)) for key in down), *last],
        [Part("", body)],
        above=[[*[""] * len(down), *row] for row in above],
        stub=len(down),
        nested=True,
    )


def _caption(names: Names, rest: Mapping[str, Any], items: Sequence[_Item], mcse: bool) -> str:
    """What all entries share is said once."""
    counts = [item.cell.value(item.estimator, item.measure).m for item in items]
    counts = [count for count in counts if count] or [0]
    size = f"m = {extent(counts)}"
    lead = names.value("measure", rest["measure"]) if "measure" in rest else "Results"
    setting = names.describe({key: x for key, x in rest.items() if key != "measure" and label(x)})
    errors = ", with Monte Carlo standard errors in parentheses" * mcse
    text = f"{lead[0].upper()}{lead[1:]}{errors}; {', '.join(filter(None, [setting, size]))}."
    return Math(text) if names.is_math(text) else text


def _legend(marks: Sequence[str]) -> str:
    said = {
        "best": "The best of each cell is bold, or in plain text followed by #; it need not be "
        "best beyond Monte Carlo error.",
        "off-target": f"† marks a value more than {targets.Z:g} MCSEs from its target.",
    }
    return " ".join(said[mark] for mark in marks)


def _is_best(item: _Item, nulls: Sequence[Cell]) -> bool:
    cell, measure = item.cell, item.measure
    rivals = [name for name in cell.estimators if not cell.value(name, measure).heavy_tail]
    aim = targets.target(measure, cell)
    if measure == "power" and aim is None:
        wrong = power.barred(cell, nulls)
        rivals = [name for name in rivals if wrong is not None and name not in wrong]

    def loss(name: str) -> float:
        value = cell.value(name, measure).value
        if measure in PAIRED or (measure == "power" and aim is None):
            return -value
        return value if aim is None else abs(value - aim)

    losses = [x for x in map(loss, rivals) if x == x]
    meaningful = measure != "mean" and len(cell.estimators) > 1 and item.estimator in rivals
    return (
        meaningful
        and bool(losses)
        and bool(np.isclose(loss(item.estimator), min(losses), 1e-12, 0))
    )
