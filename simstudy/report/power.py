"""The sections of a study of tests: type I error against the nominal level, and then power."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.ranking import NoRanking
from simstudy.results.size_and_power import (
    SIZE_TOLERANCE,
    PowerRanking,
    find_invalid_tests,
    has_wrong_size,
    rank_by_power,
)
from simstudy.results.targets import Z
from simstudy.tables.document import Entry, Section, Table, flat
from simstudy.tables.pivot import format_result
from simstudy.text import counted, describe, label, short


def sections(cells: Sequence[Cell], large: bool) -> list[Section]:
    cells = [x for x in cells if any(x.value(test, "power").m for test in x.estimators)]
    nulls = [cell for cell in cells if cell.null_is_true]
    others = [cell for cell in cells if not cell.null_is_true]
    found = [_sizes(nulls)] if nulls else []
    found += [_power(others, nulls)] if others else []
    return [Section(x.title, x.text, long_tables=x.tables) if large else x for x in found]


def _tests(cells: Sequence[Cell]) -> list[str]:
    return [
        x
        for x in dimensions.list_estimators(cells)
        if any(cell.value(x, "power").m for cell in cells)
    ]


def _table(name: str, cells: Sequence[Cell], wrong: Sequence[Sequence[str]], legend: str) -> Table:
    changing, tests = dimensions.find_varying_keys(cells), _tests(cells)
    body: list[list[Entry]] = [
        [
            *(label(cell.key[key]) for key in changing),
            *(format_result(cell, test, "power")._replace(dagger=(test in own)) for test in tests),
        ]
        for cell, own in zip(cells, wrong, strict=True)
    ]
    m = max(cell.value(test, "power").m for cell in cells for test in tests)
    caption = f"{describe({**dimensions.find_constant_keys(cells), 'm': f'{m:,}'})}; MCSEs in parentheses."
    table = flat(name, caption, [*map(short, changing), *tests], body)
    return replace(table, stub_columns=len(changing), legend=legend * any(wrong))


def _sizes(nulls: Sequence[Cell]) -> Section:
    wrong = [[test for test in cell.estimators if has_wrong_size(cell, test)] for cell in nulls]
    nominal = " or ".join(dict.fromkeys(f"{1 - cell.level:.6g}" for cell in nulls))
    text = [f"The share of rejections where the null is true. The nominal level is {nominal}."]
    for test in _tests(nulls):
        if missed := [cell for cell, own in zip(nulls, wrong, strict=True) if test in own]:
            worst = max(
                missed, key=lambda cell: abs(cell.value(test, "power").value - 1 + cell.level)
            )
            text.append(
                f"{test} has a wrong size in {len(missed)} of {counted(len(nulls), 'cell')}; at "
                f"worst {format_result(worst, test, 'power')}, in {worst.title}."
            )
        else:
            text.append(f"{test} shows no wrong size.")
    legend = f"† is off the nominal level by {Z:g} MCSEs, and by {SIZE_TOLERANCE:.0%} of it."
    return Section("Type I error", text, [_table("type_i_error", nulls, wrong, legend)])


def _power(cells: Sequence[Cell], nulls: Sequence[Cell]) -> Section:
    outcomes = [rank_by_power(cell, nulls) for cell in cells]
    contests = [outcome for outcome in outcomes if isinstance(outcome, PowerRanking)]
    wins = Counter(x.best for x in contests if not x.close)
    text = []
    if len(_tests(cells)) > 1:
        if wins:
            said = ", ".join(f"{test} in {count}" for test, count in wins.most_common())
            text.append(
                f"Of {counted(len(cells), 'cell')}, the most powerful test of the right size is, "
                f"beyond Monte Carlo error, {said}."
            )
        if undecided := len(contests) - wins.total():
            text.append(f"In {counted(undecided, 'cell')} the most powerful cannot be told.")
        for reason, count in Counter(
            x.reason for x in outcomes if isinstance(x, NoRanking)
        ).items():
            text.append(f"In {counted(count, 'cell')} no test is named: {reason}.")
    wrong = [find_invalid_tests(cell, nulls) or [] for cell in cells]
    legend = "† has a wrong size in the matching null cell, so its power is not to be compared."
    known = all(cell.truth is not None for cell in cells)
    return Section(
        "Power" if known else "Rejection rate", text, [_table("power", cells, wrong, legend)]
    )
