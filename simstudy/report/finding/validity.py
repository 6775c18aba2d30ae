"""Say which estimators miss their targets, how often and how badly, and what goes with that.

`describe_validity` writes the finding's paragraph "Validity". `find_causes` and `describe_cause`
write the paragraph "Cause", which names the factors and the cells that go with the misses.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from simstudy.common.errors import InputError
from simstudy.common.text import format_count, format_range, join_words, shorten_key
from simstudy.report.finding.wording import MAX_ESTIMATORS_IN_DETAIL, count_cells, locate
from simstudy.results.cells import Cell
from simstudy.results.drivers import compute_shares, find_condition, is_complete_grid
from simstudy.results.measure_traits import find_target
from simstudy.results.sparse_design import is_sparse
from simstudy.results.validity import BIAS_TOLERANCE, FALSE_ALARM_RATE, RATE_TOLERANCE, Check
from simstudy.tables.document import Row, Table, make_flat_table
from simstudy.tables.number_format import Number
from simstudy.tables.pivot import format_result

CHECK_NAMES = {"coverage": "coverage", "power": "type I error", "bias": "bias"}
# With fewer errors expected than this, a serious miss can easily stay within Monte Carlo error.
_FEW_EXPECTED_ERRORS = 25

_MAX_SOURCES = 3
_MIN_SHARE = 0.1


class Cause(NamedTuple):
    """What goes with the misses of one estimator, on the measure that it misses worst."""

    estimator: str
    measure: str
    cells: list[Cell]
    """The cells in which that measure was checked."""
    misses: list[Check]
    shares: dict[tuple[str, ...], float]
    """The main sources of the measure's variation, the largest first."""

    @property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(factor for source in self.shares for factor in source))


def describe_validity(checks: Sequence[Check], cells: Sequence[Cell]) -> list[str]:
    serious = _group_serious_misses(checks)
    checks_of: dict[str, list[Check]] = defaultdict(list)
    for check in checks:
        checks_of[check.estimator].append(check)

    faulty = list(serious)
    sentences = [
        _describe_serious_misses(name, checks_of[name], cells)
        for name in faulty[:MAX_ESTIMATORS_IN_DETAIL]
    ]
    if others := faulty[MAX_ESTIMATORS_IN_DETAIL:]:
        sentences.append(f"There are also serious misses for {join_words(others)}.")

    sound: dict[str, list[str]] = defaultdict(list)
    for name, its_checks in checks_of.items():
        if name in serious:
            continue
        if any(check.is_miss for check in its_checks):
            sentences.append(_describe_small_misses(name, its_checks))
        else:
            sound[_list_measures(its_checks, "or")].append(name)
    for measures, names in sound.items():
        verb = "shows" if len(names) == 1 else "show"
        sentences.append(f"{join_words(names)} {verb} no miss in {measures}.")

    return [*sentences, *_warn_about_short_runs(checks, faulty)]


def _warn_about_short_runs(checks: Sequence[Check], faulty: Sequence[str]) -> list[str]:
    """Say if a run is so short that the lack of a serious miss does not show validity."""
    counts = [
        check.cell.value(check.estimator, check.measure).m
        for check in checks
        if check.estimator not in faulty and is_short(check)
    ]
    return [f"With m = {format_range(counts)}, only a large miss would show."] if counts else []


def is_short(check: Check) -> bool:
    m = check.cell.value(check.estimator, check.measure).m
    return m * (1 - check.cell.level) < _FEW_EXPECTED_ERRORS


def _list_measures(checks: Sequence[Check], conjunction: str) -> str:
    measures = {check.measure for check in checks}
    return join_words((CHECK_NAMES[each] for each in CHECK_NAMES if each in measures), conjunction)


def _describe_serious_misses(estimator: str, checks: Sequence[Check], cells: Sequence[Cell]) -> str:
    sentences: list[str] = []
    for measure, name in CHECK_NAMES.items():
        of_measure = [check for check in checks if check.measure == measure]
        misses = [check for check in of_measure if check.is_serious]
        if not misses:
            continue
        has_one_level = len({check.cell.level for check in of_measure}) == 1
        clauses: list[str] = []
        for verdict, group in _group_by_direction(misses).items():
            worst = max(group, key=lambda check: abs(check.excess))
            value = _format_value(worst, with_target=not (clauses and has_one_level))
            # One place is enough to start from. The cause and the table have the others.
            if not sentences and not clauses:
                value += locate(worst.cell, cells)
            value += describe_basis(worst)
            how_often = f" {count_cells(len(group), len(of_measure))}" if len(cells) > 1 else ""
            how_badly = f"at worst {value}" if len(group) > 1 else value
            clauses.append(f"{verdict}{how_often}: {how_badly}")
        subject = f"Its {name}" if sentences else f"The {name} of {estimator}"
        sentences.append(f"{subject} is {'; and '.join(clauses)}.")
    return " ".join(sentences)


def _describe_small_misses(estimator: str, checks: Sequence[Check]) -> str:
    misses = [check for check in checks if check.is_miss]
    worst = max(misses, key=lambda check: abs(check.excess))
    missed, total = (len({check.cell for check in each}) for each in (misses, checks))
    how_often = f" {count_cells(missed, total)}" if total > 1 else ""
    return (
        f"{estimator} misses only slightly{how_often}: at worst its {CHECK_NAMES[worst.measure]} "
        f"is {_format_value(worst, with_target=True)}{describe_basis(worst)}."
    )


def describe_basis(check: Check) -> str:
    """Say how many data sets a value rests on, if that is not all of them."""
    m = check.cell.value(check.estimator, check.measure).m
    total = check.cell.count_data_sets(check.estimator)
    return f", on only {m:,} of {total:,} data sets" if m < total else ""


def _format_value(check: Check, *, with_target: bool) -> str:
    value = str(format_result(check.cell, check.estimator, check.measure))
    if check.measure != "bias":
        nominal = find_target(check.measure, check.cell)
        return f"{value} for a nominal {nominal:.6g}" if with_target else value
    return f"{value}, or {abs(check.excess) * BIAS_TOLERANCE:.2g} empirical SEs"


def state_rule(checks: Sequence[Check]) -> str:
    """Say what counts as a miss, and what makes one serious."""
    measures = {check.measure for check in checks}
    limits = []
    if measures - {"bias"}:
        limits.append(
            f"an error rate is outside {1 - RATE_TOLERANCE:g} to {1 + RATE_TOLERANCE:g} times the "
            "nominal one (Bradley's rule)"
        )
    if "bias" in measures:
        limits.append(f"a bias exceeds {BIAS_TOLERANCE:g} empirical SEs")
    return (
        f"A miss is beyond Monte Carlo error at the {FALSE_ALARM_RATE:.0%} level, allowing for "
        f"{format_count(len(checks), 'check')}. It is slight unless {' or '.join(limits)}."
    )


def tabulate_misses(checks: Sequence[Check]) -> Table:
    rows: list[Row] = [
        [
            check.estimator,
            CHECK_NAMES[check.measure],
            check.cell.title,
            format_result(check.cell, check.estimator, check.measure),
            Number(f"{find_target(check.measure, check.cell):.6g}"),
            "serious" if check.is_serious else "slight",
        ]
        for check in sorted(checks, key=lambda check: (check.estimator, -abs(check.excess)))
        if check.is_miss
    ]
    return make_flat_table(
        "misses", "", ["estimator", "measure", "cell", "value", "target", "miss"], rows
    )


def find_causes(checks: Sequence[Check]) -> list[Cause]:
    causes = []
    for estimator, misses in list(_group_serious_misses(checks).items())[:MAX_ESTIMATORS_IN_DETAIL]:
        measure = misses[0].measure
        cells = [
            check.cell
            for check in checks
            if (check.estimator, check.measure) == (estimator, measure)
        ]
        of_measure = [miss for miss in misses if miss.measure == measure]
        shares = _find_main_sources(cells, estimator, measure)
        causes.append(Cause(estimator, measure, cells, of_measure, shares))
    return causes


def _find_main_sources(
    cells: Sequence[Cell], estimator: str, measure: str
) -> dict[tuple[str, ...], float]:
    try:
        shares = compute_shares(cells, estimator, measure)
    except InputError:  # The design cannot tell its factors apart.
        return {}
    # Chance can give a source several times its expected part of the Monte Carlo error.
    smallest = max(_MIN_SHARE, 3 * shares.monte_carlo)
    large = [(source, share) for source, share in shares.of_factors.items() if share >= smallest]
    # Shares can tie exactly. A single factor then comes first, whatever the last digits say.
    large.sort(key=lambda item: (-round(item[1], 9), len(item[0])))
    return dict(large[:_MAX_SOURCES])


def describe_cause(cause: Cause) -> list[str]:
    subject = f"{CHECK_NAMES[cause.measure]} of {cause.estimator}"
    sentences = []
    if cause.shares:
        parts = [f"{share:.0%} with {_name_source(each)}" for each, share in cause.shares.items()]
        parts[0] = parts[0].replace(" with ", " goes with ", 1)
        order = "" if is_complete_grid(cause.cells) else " (fitted in turn: the grid is incomplete)"
        sentences.append(f"Of the variation in the {subject}, {join_words(parts)}{order}.")

    if clauses := [f"{verdict} {where}" for verdict, where in find_conditions(cause).items()]:
        opening = "It" if sentences else f"The {subject}"
        sentences.append(f"{opening} is {', and '.join(clauses)}.")
    return sentences


def describe_extent(cause: Cause) -> str:
    """Say where the misses are or, if that is not simple, how many there are."""
    conditions = find_conditions(cause)
    clauses = [
        f"{verdict} {conditions.get(verdict) or count_cells(len(misses), len(cause.cells))}"
        for verdict, misses in _group_by_direction(cause.misses).items()
    ]
    return f"The {CHECK_NAMES[cause.measure]} of {cause.estimator} is {', and '.join(clauses)}."


def find_conditions(cause: Cause) -> dict[str, str]:
    """Return text such as "exactly where n ≤ 10" for each direction of miss that allows it."""
    conditions = {}
    # In a sparse design, a factor with no effect can set some cells apart by chance.
    keys = cause.factors if is_sparse(cause.cells) else []
    for verdict, misses in _group_by_direction(cause.misses).items():
        cells = [miss.cell for miss in misses]
        # The sentence on validity has already named a lone cell.
        condition = find_condition(cells, cause.cells, keys) if len(cells) > 1 else None
        if condition is None:
            continue
        if len(condition.cells) == len(cells):
            conditions[verdict] = f"exactly where {condition.text}"
        else:
            share = f"{len(cells):,} of those {format_count(len(condition.cells), 'cell')}"
            conditions[verdict] = f"only where {condition.text} (in {share})"
    return conditions


def _name_source(factors: tuple[str, ...]) -> str:
    names = join_words(map(shorten_key, factors))
    return names if len(factors) == 1 else f"the interaction of {names}"


def _group_serious_misses(checks: Sequence[Check]) -> dict[str, list[Check]]:
    """Return the serious misses by estimator. Both they and the estimators have the worst first."""
    misses = defaultdict(list)
    serious = [check for check in checks if check.is_serious]
    for check in sorted(serious, key=lambda check: check.severity, reverse=True):
        misses[check.estimator].append(check)
    return dict(misses)


def _group_by_direction(misses: Sequence[Check]) -> dict[str, list[Check]]:
    """Separate the values below their target from those above it. The harmful ones come first."""
    groups = defaultdict(list)
    for miss in sorted(misses, key=lambda miss: miss.is_conservative):
        # Coverage falls as the error rate rises.
        is_low = miss.excess > 0 if miss.measure == "coverage" else miss.excess < 0
        below, above = ("negative", "positive") if miss.measure == "bias" else ("low", "high")
        groups[f"seriously {below if is_low else above}"].append(miss)
    return groups
