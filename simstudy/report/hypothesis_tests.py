"""The report's tables on a study of tests: type I error first, and then power."""

from collections.abc import Collection, Mapping, Sequence

from simstudy.common.text import describe_keys, format_label, shorten_key
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.validity import Check
from simstudy.tables.document import Entry, Part, Section, Table
from simstudy.tables.pivot import format_result


def describe_tests(cells: Sequence[Cell], checks: Sequence[Check]) -> list[Section]:
    cells = [cell for cell in cells if _list_tests([cell])]
    null_cells = [cell for cell in cells if cell.null_is_true]
    other_cells = [cell for cell in cells if not cell.null_is_true]
    misses = [check for check in checks if check.measure == "power" and check.is_serious]
    sections = []
    if null_cells:
        sections.append(_describe_sizes(null_cells, misses))
    if other_cells:
        sections.append(_describe_power(other_cells, misses))
    return sections


def _list_tests(cells: Sequence[Cell]) -> list[str]:
    """Return the estimators that have a rejection rate in some cell."""
    return [
        estimator
        for estimator in dimensions.list_estimators(cells)
        if any(cell.value(estimator, "power").m for cell in cells)
    ]


def _describe_sizes(null_cells: Sequence[Cell], misses: Sequence[Check]) -> Section:
    nominal = " or ".join(dict.fromkeys(f"{1 - cell.level:.6g}" for cell in null_cells))
    text = f"The share of rejections where the null is true. The nominal level is {nominal}."
    marked: dict[Cell, list[str]] = {cell: [] for cell in null_cells}
    for miss in misses:
        marked[miss.cell].append(miss.estimator)
    table = _tabulate_rates("type_i_error", marked, "† misses the nominal level seriously.")
    return Section("Type I error", [text], [table])


def _describe_power(cells: Sequence[Cell], misses: Sequence[Check]) -> Section:
    # Where θ is unknown, so is whether the null is true.
    title = "Power" if all(cell.truth is not None for cell in cells) else "Rejection rate"
    liberal = {miss.estimator for miss in misses if miss.invalidates}
    legend = "† rejects a true null too often in some cell, so its power is not to be compared."
    return Section(title, [], [_tabulate_rates("power", dict.fromkeys(cells, liberal), legend)])


def _tabulate_rates(name: str, marked: Mapping[Cell, Collection[str]], legend: str) -> Table:
    """Return a row for each cell in `marked`, with a † on the tests that it lists for the cell."""
    cells = list(marked)
    keys, tests = dimensions.find_varying_keys(cells), _list_tests(cells)
    rows = []
    for cell in cells:
        row: list[Entry] = [format_label(cell.key[key]) for key in keys]
        for test in tests:
            row.append(format_result(cell, test, "power")._replace(dagger=test in marked[cell]))
        rows.append(row)
    m = max(cell.value(test, "power").m for cell in cells for test in tests)
    common = describe_keys({**dimensions.find_constant_keys(cells), "m": f"{m:,}"})
    return Table(
        name=name,
        caption=f"{common}; MCSEs in parentheses.",
        header=[*map(shorten_key, keys), *tests],
        parts=[Part("", rows)],
        stub_columns=len(keys),
        legend=legend if any(marked.values()) else "",
    )
