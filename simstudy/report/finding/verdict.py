"""The table that opens a report, with a row for each estimator, and the sentences under it."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from simstudy.common.text import join_words, shorten_key
from simstudy.measures.definitions import LABELS
from simstudy.report.finding import merit, validity
from simstudy.report.finding.validity import CHECK_NAMES
from simstudy.report.finding.wording import count_cells, locate
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.measure_traits import find_target
from simstudy.results.ranking import Contest, Ranking
from simstudy.results.validity import BIAS_TOLERANCE, Check, is_unchecked
from simstudy.tables.document import Entry, Part, Table
from simstudy.tables.number_format import Number, format_with_mcse
from simstudy.tables.pivot import format_result

_MAX_CONTESTS = 3
_MAX_CONTESTS_IN_CONCLUSION = 2
_MAX_SCORES = 3
_MAX_NAMES = 4
_NOT_RANKED = Number("n/a")
# The conclusion mentions failures if they reach this share of the data sets in some cell.
_MANY_FAILURES = 0.05


class Status(StrEnum):
    """The answer to whether an estimator is valid."""

    VALID = "yes"
    INVALID = "no"
    UNSURE = "m too small"
    PARTLY_CHECKED = "where checked"
    UNCHECKED = "not checked"


class _Column(NamedTuple):
    group: str
    heading: str
    entries: Mapping[str, Number]
    """The entry of each estimator that has one."""


def judge_estimators(cells: Sequence[Cell], checks: Sequence[Check]) -> dict[str, Status]:
    statuses = {}
    for name in dimensions.list_estimators(cells):
        own = [check for check in checks if check.estimator == name]
        checked = {check.cell for check in own}
        if not own:
            statuses[name] = Status.UNCHECKED
        elif any(check.invalidates for check in own):
            statuses[name] = Status.INVALID
        elif any(map(validity.is_short, own)):
            statuses[name] = Status.UNSURE
        elif any(is_unchecked(cell, name, checked) for cell in cells):
            statuses[name] = Status.PARTLY_CHECKED
        else:
            statuses[name] = Status.VALID
    return statuses


def tabulate_verdicts(
    cells: Sequence[Cell], checks: Sequence[Check], contests: Sequence[Contest]
) -> Table:
    statuses = judge_estimators(cells, checks)
    # If nothing can be ranked fairly, one empty column says so.
    shown = [each for each in contests if each.rankings or each.open_outcomes][:_MAX_CONTESTS]
    shown = shown or [each for each in contests if each.invalid][:1]
    wins = [_make_win_column(contest, statuses) for contest in shown]
    worst = "worst cell" if len(cells) > 1 else ""
    columns = [
        *_list_check_columns(checks, worst),
        _Column(worst, "failed", {x: _format_share(_measure_failures(cells, x)) for x in statuses}),
        *_list_score_columns(cells),
        *wins,
    ]
    stub = ["estimator", "valid?"] if checks else ["estimator"]
    rows: list[list[Entry]] = [
        [*[name, status.value][: len(stub)], *(x.entries.get(name, Number("")) for x in columns)]
        for name, status in statuses.items()
    ]
    groups = [*[""] * len(stub), *(column.group for column in columns)]
    return Table(
        name="verdict",
        caption="",
        header=[*stub, *(column.heading for column in columns)],
        parts=[Part("", rows)],
        spanners=[groups] if any(groups) else [],
        stub_columns=len(stub),
        legend=_write_legend(cells, checks, wins),
    )


def _list_check_columns(checks: Sequence[Check], group: str) -> Iterator[_Column]:
    def rate_harm(check: Check) -> tuple[bool, float, float]:
        size = abs(check.excess) if check.measure == "bias" else check.excess
        # Discrete estimates can tie, and the order of the cells must not decide between the signs.
        return check.invalidates, round(size, 9), check.excess

    for measure, name in CHECK_NAMES.items():
        in_order = sorted((check for check in checks if check.measure == measure), key=rate_harm)
        worst = {check.estimator: check for check in in_order}
        if worst:
            entries = {estimator: _format_check(check) for estimator, check in worst.items()}
            yield _Column(group, "bias/SE" if measure == "bias" else name, entries)


def _format_check(check: Check) -> Number:
    """Give the digits that the MCSE supports. A bias is in empirical SEs, which have no unit."""
    number = format_result(check.cell, check.estimator, check.measure)
    if check.measure == "bias":
        ratio, m = check.excess * BIAS_TOLERANCE, check.cell.value(check.estimator, "bias").m
        number = format_with_mcse(ratio, math.sqrt((1 + ratio**2 / 2) / m))
    return Number(number.value, dagger=check.invalidates)


def _measure_failures(cells: Sequence[Cell], estimator: str) -> float:
    """Return the largest share of a cell's data sets on which an output is missing."""
    return max(x.measure_incomplete_share(estimator) for x in cells if estimator in x.sources)


def _format_share(share: float) -> Number:
    return Number(f"{100 * share:.{3 if share > 0.99 else 2}g}%" if share else "0")


def _list_score_columns(cells: Sequence[Cell]) -> Iterator[_Column]:
    """Give the range of each score over the cells. Those that have a goal come first."""
    goals = {score: goal for cell in cells for score, goal in cell.scores.items()}
    for score in sorted(goals, key=lambda score: goals[score] is None)[:_MAX_SCORES]:
        entries = {}
        for name in dimensions.list_estimators(cells):
            values = {cell: cell.value(name, score).value for cell in cells}
            values = {cell: value for cell, value in values.items() if math.isfinite(value)}
            if values:
                ends = [extreme(values, key=values.__getitem__) for extreme in (min, max)]
                texts = dict.fromkeys(format_result(cell, name, score).value for cell in ends)
                entries[name] = Number(" to ".join(texts))
        if entries:
            yield _Column("range of scores" if len(cells) > 1 else "", score, entries)


def _make_win_column(contest: Contest, estimators: Iterable[str]) -> _Column:
    """Count the wins among the valid or, if those are too few, among all that may compete."""
    outcomes = contest.outcomes or contest.open_outcomes
    wins, entries = merit.group_wins(outcomes), dict.fromkeys(estimators, _NOT_RANKED)
    for outcome in outcomes:
        if isinstance(outcome, Ranking):
            for name in (outcome.best, *outcome.comparisons):
                entries[name] = Number(f"{len(wins.get(name, ())):,} of {len(outcomes):,}")
    return _Column("cells won", LABELS.get(contest.measure, contest.measure), entries)


def _write_legend(cells: Sequence[Cell], checks: Sequence[Check], wins: Sequence[_Column]) -> str:
    targets = []
    for measure, name in CHECK_NAMES.items():
        values = {find_target(measure, x.cell) for x in checks if x.measure == measure}
        if values:
            targets.append(f"{name} {join_words(sorted(f'{x:.6g}' for x in values), 'or')}")
    targets += [f"{x} {goal:.6g}" for x, goal in cells[0].scores.items() if isinstance(goal, float)]
    sentences = [f"Targets: {', '.join(targets)}."] if targets else []
    if any(check.invalidates for check in checks):
        sentences.append("† marks a serious miss, beyond chance.")
    entries = {entry.value for column in wins for entry in column.entries.values()}
    if entries - {_NOT_RANKED.value}:
        sentences.append("A win is a clear lead, and may be shared.")
    if _NOT_RANKED.value in entries:
        sentences.append(f"{_NOT_RANKED} means that there is no fair comparison.")
    return " ".join(sentences)


def write_conclusion(
    cells: Sequence[Cell], checks: Sequence[Check], contests: Sequence[Contest]
) -> str:
    """Return one sentence on which estimators are valid, and on which of those is best."""
    clauses = [_conclude_on_validity(cells, checks), _conclude_on_merit(contests, cells)]
    if not clauses[0] and not any(merit.group_wins(contest.outcomes) for contest in contests):
        clauses = ["No estimator can be shown to be valid, or to be the best"]
    shares = {name: _measure_failures(cells, name) for name in dimensions.list_estimators(cells)}
    if failing := [name for name, share in shares.items() if share >= _MANY_FAILURES]:
        most = _format_share(max(shares.values()))
        is_single = len(cells) == len(failing) == 1
        how_many = f"{most} of the" if is_single else f"up to {most} of a cell's"
        clauses.append(
            f"{_list_names(failing)} failed or left out an output on {how_many} data sets"
        )
    return "; ".join(filter(None, clauses)) + "."


def _conclude_on_validity(cells: Sequence[Cell], checks: Sequence[Check]) -> str:
    statuses = judge_estimators(cells, checks)
    valid, invalid, unsure, partly = (
        [name for name in statuses if statuses[name] is status]
        for status in (Status.VALID, Status.INVALID, Status.UNSURE, Status.PARTLY_CHECKED)
    )
    clauses = []
    if valid:
        everywhere = " in every cell" if len(cells) > 1 else ""
        clauses.append(f"{_name_subject(valid, 'is', 'are')} valid{everywhere}")
    if partly:
        clauses.append(f"{_name_subject(partly, 'is', 'are')} valid where that could be checked")
    if unsure:
        clauses.append(f"{_name_subject(unsure, 'shows', 'show')} no fault in so short a run")
    if not invalid:
        return ", and ".join(clauses)
    worst = max(checks, key=lambda check: check.severity)
    subject = CHECK_NAMES[worst.measure]
    subject = f"its {subject}" if len(invalid) == 1 else f"the {subject} of {worst.estimator}"
    accusation = f"{_name_subject(invalid, 'is', 'are')} not valid: {subject} {_state_miss(worst)}"
    return f"{', and '.join(clauses)}, but {accusation}" if clauses else accusation


def _state_miss(check: Check) -> str:
    value = _format_check(check).value
    if check.measure == "bias":
        return f"reaches {value} empirical SEs{validity.describe_basis(check)}"
    verb = "falls" if check.measure == "coverage" else "rises"
    nominal = find_target(check.measure, check.cell)
    return f"{verb} to {value} for a nominal {nominal:.6g}{validity.describe_basis(check)}"


def _list_names(names: Sequence[str]) -> str:
    if len(names) > _MAX_NAMES:
        return f"{', '.join(names[:2])} and {len(names) - 2} others"
    return join_words(names)


def _name_subject(names: Sequence[str], singular: str, plural: str) -> str:
    return f"{_list_names(names)} {singular if len(names) == 1 else plural}"


def _conclude_on_merit(contests: Sequence[Contest], cells: Sequence[Cell]) -> str:
    decided = [contest for contest in contests if merit.group_wins(contest.outcomes)]
    if not decided:
        is_draw = any(contest.rankings and contest.entrants for contest in contests)
        among = " among those that were compared" if any(x.invalid for x in contests) else ""
        return f"no single estimator is clearly the best{among}" if is_draw else ""
    decided = decided[:_MAX_CONTESTS_IN_CONCLUSION]
    # The merits are grouped by who has them, how often, and with what drawback.
    merits: dict[tuple[str, str], list[str]] = defaultdict(list)
    for contest in decided:
        wins = merit.group_wins(contest.outcomes)
        won = next(iter(wins.values()))
        winners = [name for name in wins if len(wins[name]) == len(won)]
        ending = f" {count_cells(len(won), len(contest.outcomes))}" if len(cells) > 1 else ""
        for score, (cell, goal) in merit.find_missed_goals(winners[0], won).items():
            if score != contest.measure and len(winners) == 1:
                value = format_result(cell, winners[0], score).value
                ending += f", though its {score} reaches {value} for a target of {goal:.6g}"
        if any(ranking.cell.count_incomplete(name) for ranking in won for name in winners):
            ending += ", on the data sets where none failed"
        subject = _name_subject(winners, "has", "each have")
        merits[subject, ending].append(merit.name_best_value(won[0]))
    clauses = [f"{subject} {join_words(its)}{ending}" for (subject, ending), its in merits.items()]
    among = ""
    if limited := [contest for contest in decided if contest.invalid]:
        has_valid = all(contest.entrants for contest in limited)
        among = "among the valid, " if has_valid else "among those valid in each cell, "
    return among + ", and ".join(clauses)


def state_causes(causes: Sequence[validity.Cause], cells: Sequence[Cell]) -> str:
    """Say where the worst miss occurs, and where the next ones do if that is simple to say."""
    if len(cells) == 1 or not causes:
        return ""
    first, *others = causes
    sentences = [validity.describe_extent(first)]
    if len(first.misses) > 1:
        factors = list(map(shorten_key, first.factors))
        varies = f"varies most with {join_words(factors)}, and " if factors else ""
        sentences.append(f"It {varies}is worst{locate(first.misses[0].cell, cells)}.")
    else:
        sentences.append(f"That is{locate(first.misses[0].cell, cells)}.")
    if not first.misses[0].invalidates:
        sentences.append("Such a miss is conservative, and does not make an estimator invalid.")
    harmful = (cause for cause in others if cause.misses[0].invalidates)
    sentences += [validity.describe_extent(x) for x in harmful if validity.find_conditions(x)]
    return " ".join(sentences)
