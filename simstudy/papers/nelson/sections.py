"""What a report says of Nelson's Table II and of his conclusions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from simstudy.measures import substudies
from simstudy.measures.definitions import LABELS
from simstudy.papers.nelson import claims, table2
from simstudy.papers.printed import ALPHA
from simstudy.results.cells import Cell
from simstudy.results.results import Tables, rows
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.numbers import Number, number
from simstudy.text import describe


class _Compared(NamedTuple):
    cell: Cell
    estimator: str
    measure: str
    p_value: float
    low: float
    high: float

    @property
    def printed(self) -> str:
        return table2.printed(self.cell.entry(self.estimator), self.measure)

    @property
    def ours(self) -> Number:
        value = self.cell.value(self.estimator, self.measure)
        return number(value.value, value.mcse, value.heavy_tail)

    @property
    def misses(self) -> bool:
        return self.p_value < ALPHA


def table_ii(results: Tables, cells: Sequence[Cell]) -> Section | None:
    by_key = {tuple(cell.key.values()): cell for cell in cells}
    table = results.origin.extras["comparison"]
    entries = [
        _Compared(by_key[key], *row)
        for key, row in rows(table, results.keys, _Compared._fields[1:])
        if row[1] in substudies.MEASURES
    ]
    if not entries:
        return None
    title, fewest = (
        "Nelson's Table II",
        min(x.cell.value(x.estimator, x.measure).m for x in entries),
    )
    studies = min(fewest // table2.HIS_M, substudies.MOST)
    if studies < table2.FEWEST_PSEUDO_STUDIES:
        least = table2.FEWEST_PSEUDO_STUDIES * table2.HIS_M
        return Section(title, [f"No verdict: judging the printed entries needs m >= {least:,}."])
    firsts: dict[tuple[Any, ...], _Compared] = {}
    for entry in entries:  # a grid can hold one of his cells twice, as in each order of controls
        series = entry.cell.entry(entry.estimator)
        firsts.setdefault((*series.paper, series.labels["n"], entry.measure), entry)
    count, misses = len(firsts), [entry for entry in firsts.values() if entry.misses]
    scope = f" that it covers (the table has {table2.ENTRIES})" * (count < table2.ENTRIES)
    text = (
        f"{count - len(misses)} of the {count} printed entries{scope} agree with "
        f"this run (p >= {ALPHA}); {len(misses)} miss, and up to about "
        f"{count * table2.chance_of_a_miss(studies):.0f} would miss by chance. Each entry "
        f"is placed among {studies:,} pseudo-studies of the paper's size, m = {table2.HIS_M}."
    ) + " Where several cells have an entry, the first counts." * (count < len(entries))
    short = [_listed("", "The entries that miss:", misses)] if misses else []
    return Section(
        title, [text], short, [_as_printed(entries), _listed("comparison", "Every entry.", entries)]
    )


def _listed(name: str, caption: str, entries: Sequence[_Compared]) -> Table:
    parts: dict[str, list[Sequence[Entry]]] = {}
    for entry in entries:
        figures = [entry.printed, f"{entry.low:.3g} to {entry.high:.3g}", f"{entry.p_value:.3f}"]
        printed, span, p_value = map(Number, figures)
        row: list[Entry] = [entry.estimator, entry.measure, printed, entry.ours, span, p_value]
        parts.setdefault(entry.cell.title, []).append(row)
    header = ["estimator", "measure", "paper", "this run", "central 95%", "p"]
    return Table(name, caption, header, [Part(*part) for part in parts.items()])


def _as_printed(entries: Sequence[_Compared]) -> Table:
    """In the paper's layout: a row for each measure, and two columns for each estimator."""
    estimators = list(dict.fromkeys(entry.estimator for entry in entries))
    cells: dict[str, dict[str, dict[str, _Compared]]] = {}
    for entry in entries:
        cells.setdefault(entry.cell.title, {}).setdefault(entry.measure, {})[entry.estimator] = (
            entry
        )

    def pair(entry: _Compared | None) -> list[Entry]:
        if entry is None:
            return [Number(""), Number("")]
        ours, decimals = entry.ours._replace(error=""), len(entry.printed.partition(".")[2])
        if len(ours.value.partition(".")[2]) > decimals and not ours.heavy:
            value = round(entry.cell.value(entry.estimator, entry.measure).value, decimals)
            ours = Number(f"{value + 0.0:.{decimals}f}")
        return [Number(entry.printed, mark="†" * entry.misses), ours]

    parts = [
        Part(
            title,
            [
                [LABELS[measure], *(x for name in estimators for x in pair(own.get(name)))]
                for measure, own in measures.items()
            ],
        )
        for title, measures in cells.items()
    ]
    return Table(
        "table2",
        "Nelson's Table II: each printed value beside ours, to no more digits than either has.",
        ["", *["paper", "ours"] * len(estimators)],
        parts,
        above=[["", *(name for name in estimators for _ in range(2))]],
        legend=f"† misses: p < {ALPHA} among pseudo-studies of the paper's size.",
        one_page=True,
    )


def conclusions(results: Tables) -> Section | None:
    table: pd.DataFrame = results.origin.extras["claims"]
    if table.empty:
        return None
    labels = [key for key in results.keys if key in table]
    parts: dict[str, list[Sequence[Entry]]] = {}
    for row in table.to_dict("records"):
        parts.setdefault(describe({key: row[key] for key in labels}), []).append(_claim(row))
    text = [f"Cases hold or fail by {claims.Z:g} MCSEs; ? counts those too close or heavy-tailed."]
    for manifest in (run.manifest for run in results.origin.runs):
        fewer = any(
            series.labels["q"] < len(manifest.unit[series.unit].order)
            for series in manifest.series
            if series.labels.get("q") is not None and manifest.simulated
        )
        if fewer and manifest.settings.order != "strongest":
            text[1:] = [
                "This is not his design, so a failure here does not refute him: he adds controls "
                "from the most to the least effective. order=strongest does so."
            ]
    header = ["", "conclusion, verdict and worst exception", "holds", "fails", "?"]
    listed = Table("claims", "", header, [Part(*part) for part in parts.items()])
    return Section("Nelson's conclusions", text, [listed], leads=True)


def _claim(row: Mapping[str, Any]) -> list[Entry]:
    lines = [row["statement"]]
    if isinstance(row.get("verdict"), str):  # format 1 has none, if its checkpoints are gone
        lines.append(f"{row['strength']}: {row['verdict'].upper()}")
        if row["fails"]:
            lines[1] += f"; {row['share_failing']:.1%} fail, {row['visible']} visibly at m = 100"
    if row["fails"]:
        lines.append(f"worst: {row['worst']} {number(row['worst_value'], row['worst_mcse'])}")
    counts = (row[word] for word in (claims.HOLDS, claims.FAILS, claims.UNDECIDED))
    return [str(row["claim"]), "\n".join(lines), *(Number(str(count)) for count in counts)]
