"""The report's sections on a study of tests: type I error first, and then power."""

from collections import Counter
from collections.abc import Mapping, Sequence

from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.ranking import NoRanking
from simstudy.results.size_and_power import (
    SIZE_TOLERANCE,
    PowerRanking,
    find_invalid_tests,
    has_rejection_rate,
    has_wrong_size,
    rank_by_power,
)
from simstudy.results.targets import Z
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.pivot import format_result
from simstudy.text import counted, describe, label, short


def describe_tests(cells: Sequence[Cell], is_large_study: bool) -> list[Section]:
    cells = [cell for cell in cells if _list_tests([cell])]
    null_cells = [cell for cell in cells if cell.null_is_true]
    other_cells = [cell for cell in cells if not cell.null_is_true]
    sections = []
    if null_cells:
        sections.append(_describe_sizes(null_cells))
    if other_cells:
        sections.append(_describe_power(other_cells, null_cells))
    if is_large_study:
        return [Section(each.title, each.text, long_tables=each.tables) for each in sections]
    return sections


def _list_tests(cells: Sequence[Cell]) -> list[str]:
    """Return the estimators that have a rejection rate in some cell."""
    return [
        estimator
        for estimator in dimensions.list_estimators(cells)
        if any(has_rejection_rate(cell, estimator) for cell in cells)
    ]


def _describe_sizes(null_cells: Sequence[Cell]) -> Section:
    nominal = " or ".join(dict.fromkeys(f"{1 - cell.level:.6g}" for cell in null_cells))
    text = [f"The share of rejections where the null is true. The nominal level is {nominal}."]
    text += [_describe_size_of(test, null_cells) for test in _list_tests(null_cells)]
    marked = {
        cell: [test for test in cell.estimators if has_wrong_size(cell, test)]
        for cell in null_cells
    }
    legend = f"† is off the nominal level by {Z:g} MCSEs, and by {SIZE_TOLERANCE:.0%} of it."
    return Section("Type I error", text, [_tabulate_rates("type_i_error", marked, legend)])


def _describe_size_of(test: str, null_cells: Sequence[Cell]) -> str:
    missed = [cell for cell in null_cells if has_wrong_size(cell, test)]
    if not missed:
        return f"{test} shows no wrong size."
    worst = max(missed, key=lambda cell: abs(cell.value(test, "power").value - 1 + cell.level))
    return (
        f"{test} has a wrong size in {len(missed)} of {counted(len(null_cells), 'cell')}; at "
        f"worst {format_result(worst, test, 'power')}, in {worst.title}."
    )


def _describe_power(cells: Sequence[Cell], null_cells: Sequence[Cell]) -> Section:
    # Where θ is unknown, so is whether the null is true.
    title = "Power" if all(cell.truth is not None for cell in cells) else "Rejection rate"
    text = _describe_most_powerful(cells, null_cells) if len(_list_tests(cells)) > 1 else []
    marked = {cell: find_invalid_tests(cell, null_cells) or [] for cell in cells}
    legend = "† has a wrong size in the matching null cell, so its power is not to be compared."
    return Section(title, text, [_tabulate_rates("power", marked, legend)])


def _describe_most_powerful(cells: Sequence[Cell], null_cells: Sequence[Cell]) -> list[str]:
    outcomes = [rank_by_power(cell, null_cells) for cell in cells]
    rankings = [outcome for outcome in outcomes if isinstance(outcome, PowerRanking)]
    reasons = Counter(outcome.reason for outcome in outcomes if isinstance(outcome, NoRanking))
    wins = Counter(ranking.best for ranking in rankings if not ranking.close)
    undecided = len(rankings) - wins.total()

    sentences = []
    if wins:
        winners = ", ".join(f"{test} in {count}" for test, count in wins.most_common())
        sentences.append(
            f"Of {counted(len(cells), 'cell')}, the most powerful test of the right size is, "
            f"beyond Monte Carlo error, {winners}."
        )
    if undecided:
        sentences.append(f"In {counted(undecided, 'cell')} the most powerful cannot be told.")
    for reason, count in reasons.items():
        sentences.append(f"In {counted(count, 'cell')} no test is named: {reason}.")
    return sentences


def _tabulate_rates(name: str, marked: Mapping[Cell, Sequence[str]], legend: str) -> Table:
    """Return a row for each cell in `marked`, with a † on the tests that it lists for the cell."""
    cells = list(marked)
    keys, tests = dimensions.find_varying_keys(cells), _list_tests(cells)
    rows = []
    for cell in cells:
        row: list[Entry] = [label(cell.key[key]) for key in keys]
        for test in tests:
            row.append(format_result(cell, test, "power")._replace(dagger=test in marked[cell]))
        rows.append(row)
    m = max(cell.value(test, "power").m for cell in cells for test in tests)
    common = describe({**dimensions.find_constant_keys(cells), "m": f"{m:,}"})
    return Table(
        name=name,
        caption=f"{common}; MCSEs in parentheses.",
        header=[*map(short, keys), *tests],
        parts=[Part("", rows)],
        stub_columns=len(keys),
        legend=legend if any(marked.values()) else "",
    )
