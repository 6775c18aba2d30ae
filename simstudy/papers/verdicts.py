"""Findings that set results beside the papers and beside theory."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from simstudy.measures import substudies as pseudo
from simstudy.measures.definitions import Value
from simstudy.measures.names import TABLE2
from simstudy.papers import claims as tested
from simstudy.papers import koehler as table1
from simstudy.papers import nelson as table2
from simstudy.papers.printed import KOEHLER
from simstudy.report.sections import by_cell, shown
from simstudy.results.cells import Cell, describe, rows
from simstudy.results.results import Results
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.numbers import Number, number, rough


def _compared(results: Results, in_table2: bool) -> pd.DataFrame:
    table = results.comparison
    return table if table.empty else table[table.measure.isin(TABLE2) == in_table2]


def nelson(results: Results, cells: Sequence[Cell]) -> Section | None:
    if (table := _compared(results, True)).empty:
        return None
    naming = [*results.keys, "estimator", "measure"]
    table = table.merge(results.summary[[*naming, "m", "heavy_tail"]], on=naming)
    by_key = {tuple(cell.key.values()): cell for cell in cells}
    table["paper"] = [
        _printed(by_key[key].entry(name), measure)
        for key, (name, measure) in rows(table, results.keys, ["estimator", "measure"])
    ]
    title, studies = "Nelson's Table II", min(int(table.m.min()) // pseudo.SIZE, pseudo.MOST)
    if studies < table2.FEWEST_PSEUDO_STUDIES:
        least = table2.FEWEST_PSEUDO_STUDIES * pseudo.SIZE
        return Section(title, [f"No verdict: judging the printed entries needs m >= {least:,}."])

    def row(name: str, measure: str, paper: str, p: float, *x: float) -> list[Entry]:
        span = Number(f"{x[0]:.3g} to {x[1]:.3g}")
        return [
            name,
            measure,
            Number(paper),
            number(x[2], x[3], bool(x[4])),
            span,
            Number(f"{p:.3f}"),
        ]

    columns = [
        "estimator",
        "measure",
        "paper",
        "p_value",
        "low",
        "high",
        "value",
        "mcse",
        "heavy_tail",
    ]
    header = ["estimator", "measure", "paper", "this run", "central 95%", "p"]
    misses = table[table.p_value < table2.ALPHA]
    scope = (
        "" if len(table) == table2.ENTRIES else f" that it covers (the table has {table2.ENTRIES})"
    )
    text = (
        f"{len(table) - len(misses)} of the {len(table)} printed entries{scope} agree with this "
        f"run (p >= {table2.ALPHA}); {len(misses)} miss, and up to about "
        f"{len(table) * table2.chance_of_a_miss(studies):.0f} would miss by chance. Each entry is "
        f"placed among {studies:,} pseudo-studies of the paper's size, m = {pseudo.SIZE}."
    )
    missed = Table("", "The entries that miss:", header, by_cell(results, misses, columns, row))
    whole = Table("comparison", "Every entry.", header, by_cell(results, table, columns, row))
    return Section(title, [text], [missed] if len(misses) else [], [whole])


def _printed(entry: Mapping[str, Any], measure: str) -> str:
    _, model, estimator = entry["paper"]
    return table2.table()[model, entry["n"], measure][estimator]


def claims(results: Results) -> Section | None:
    if results.claims.empty:
        return None
    parts = []
    labels = [key for key in results.keys if key in results.claims]
    groups = results.claims.groupby(labels, sort=False) if labels else [((), results.claims)]
    for key, own in groups:
        body = [_claim(row) for row in own.to_dict("records")]
        parts.append(Part(describe(dict(zip(labels, key, strict=True))), body))
    header = ["", "conclusion, verdict and worst exception", "holds", "fails", "?"]
    text = [f"Cases hold or fail by {tested.Z:g} MCSEs; ? counts those too close or heavy-tailed."]
    for run in results._runs:
        fewer = len({(x["model"], x["q"]) for x in run.manifest["series"]}) > len(
            run.manifest["models"]
        )
        if fewer and run.manifest["settings"].get("order") != "strongest":
            text[1:] = [
                "This is not his design, so a failure here does not refute him: he adds controls "
                "from the most to the least effective. order=strongest does so."
            ]
    return Section("Nelson's conclusions", text, [Table("claims", "", header, parts)])


def _claim(row: Mapping[str, Any]) -> list[Entry]:
    lines = [row["statement"], f"{row['strength']}: {row['verdict'].upper()}"]
    if row["fails"]:
        lines[1] += f"; {row['share_failing']:.1%} fail, {row['visible']} visibly at m = 100"
        lines.append(f"worst: {row['worst']} {number(row['worst_value'], row['worst_mcse'])}")
    counts = (row[word] for word in (tested.HOLDS, tested.FAILS, tested.UNDECIDED))
    return [str(row["claim"]), "\n".join(lines), *(Number(str(count)) for count in counts)]


def koehlers(cells: Sequence[Cell]) -> Iterator[tuple[Cell, str]]:
    """The cells that are their example, each with the estimator that is theirs."""
    for cell in cells:
        for name in cell.estimators:
            if KOEHLER in cell.entry(name).get("paper", ())[:1] and cell.value(name, "power").m:
                yield cell, name
                break


def koehler(results: Results, cells: Sequence[Cell]) -> Section | None:
    if (table := _compared(results, False)).empty:
        return None
    ours = {
        (key, measure): number(value, mcse)
        for key, (measure, value, mcse) in rows(table, results.keys, ["measure", "value", "mcse"])
    }
    parts = []
    for cell, estimator in koehlers(cells):
        theory = cell.entry(estimator)["theory"]
        exact = {name: Value(x, 0, 0) for name, x in theory.items()}
        lines: dict[str, dict[int, list[Entry]]] = {}
        for entry in table1.entries():
            line = lines.setdefault(entry.measure, {})
            line.setdefault(entry.replications, [f"{entry.replications:,}"]).extend(
                [
                    ours[tuple(cell.key.values()), entry.name],
                    Number(entry.printed),
                    Number(f"{table1.derive(entry, exact, cell.truth or 0)[0]:.3f}"),
                ]
            )
        parts += [
            Part(f"{cell.title}: {x.replace('_', ' ')}", list(y.values())) for x, y in lines.items()
        ]
    header = ["R", "mean", "paper", "exact", "MCE", "paper", "exact"]
    misses = table[table.p_value < table2.ALPHA].measure.tolist()
    text = (
        f"{int((table.p_value >= table2.ALPHA).sum())} of the {len(table)} printed means and Monte "
        "Carlo errors (MCE) agree with this run, within their rounding and our MCSE"
        + (f"; these miss: {', '.join(misses)}" if misses else "")
        + ". Our MCE at R replications is the standard deviation of one over the root of R. The "
        "exact values enumerate all tables. Their minima and maxima are not judged."
    )
    return Section(
        "Koehler, Brown and Haneuse's Table 1", [text], [Table("koehler", "", header, parts)]
    )


def first_order_bias(cell: Cell, estimator: str) -> float | None:
    bias: float | None = cell.entry(estimator).get("theory", {}).get("first_order_bias")
    return bias


def ratio(cells: Sequence[Cell]) -> Section | None:
    cells = [x for x in cells if any(first_order_bias(x, y) is not None for y in x.estimators)]
    if not cells:
        return None
    names = list(dict.fromkeys(x for cell in cells for x in cell.estimators))
    # Estimators that differ only in their error formula have one bias between them.
    distinct = list({first_order_bias(cells[0], x): x for x in cells[0].estimators[::-1]}.values())[
        ::-1
    ]
    bias: dict[str, list[list[Entry]]] = {}
    coverage: dict[str, list[list[Entry]]] = {}
    for cell in cells:
        title, n = describe({**cell.key, "n": "", "q": ""}), str(cell.key["n"])
        formula = max((first_order_bias(cell, x) or 0 for x in cell.estimators), key=abs)
        line: list[Entry] = [n, rough(formula, 3), *(shown(cell, x, "bias") for x in distinct)]
        bias.setdefault(title, []).append(line)
        coverage.setdefault(title, []).append([n, *(shown(cell, x, "coverage") for x in names)])
    tables = [
        Table(name, caption, header, [Part(*item) for item in parts.items()])
        for name, caption, header, parts in (
            (
                "ratio_bias",
                "Bias, beside the plain ratio's 1/n formula:",
                ["n", "formula", *distinct],
                bias,
            ),
            ("ratio_coverage", "Coverage under each error formula:", ["n", *names], coverage),
        )
    ]
    return Section("The ratio of two means", [], tables)
