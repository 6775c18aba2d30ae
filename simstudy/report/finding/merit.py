"""Say which of the valid estimators is best, and by how much."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from simstudy.common.text import format_count, join_words
from simstudy.measures.definitions import ADJUSTED_POWER
from simstudy.report.finding.validity import CHECK_NAMES
from simstudy.report.finding.wording import count_cells, locate
from simstudy.results.cells import Cell
from simstudy.results.measure_traits import (
    find_goal,
    is_off_target,
    is_positive,
    list_present_measures,
    name_measure,
)
from simstudy.results.ranking import (
    PRACTICAL_TIE,
    SAFEGUARDS,
    Comparison,
    Contest,
    NoRanking,
    Ranking,
    compare_estimators,
)
from simstudy.results.validity import Check
from simstudy.tables.document import Row, Table, make_flat_table
from simstudy.tables.number_format import format_rounded, format_with_mcse
from simstudy.tables.pivot import format_result

_MAX_WINNERS = 3
_WHY_UNCHECKED = {
    "halfwidth": "the coverage is unknown",
    "power": "no cell has θ at the null value, so the type I error is unknown",
}


def describe_merit(
    contests: Sequence[Contest], checks: Sequence[Check], cells: Sequence[Cell]
) -> list[str]:
    sentences = []
    previous_eligible = ""
    without_rivals: dict[str, list[str]] = defaultdict(list)
    valid = {check.estimator for check in checks} - {x.estimator for x in checks if x.invalidates}
    for contest in contests:
        name = _name_measure(contest, cells)
        if contest.outcomes:
            eligible = _name_eligible(contest, valid)
            opening = "Among them, " if eligible and eligible == previous_eligible else eligible
            sentences += _describe_contest(contest, opening, checks, cells)
            previous_eligible = eligible
        elif contest.invalid and not contest.unchecked:
            without_rivals[_explain_lack_of_rivals(contest, valid)].append(name)
        if contest.unchecked:
            who = join_words(contest.unchecked)
            verb = "is" if len(contest.unchecked) == 1 else "are"
            why = _WHY_UNCHECKED[contest.measure]
            sentences.append(f"{who} {verb} not ranked on {name}: {why}.")
    for reason, names in without_rivals.items():
        sentences.append(f"{reason}, so there is no fair comparison of {join_words(names, 'or')}.")
    is_unfair = any(each.measure == "power" and each.invalid for each in contests)
    if is_unfair and ADJUSTED_POWER not in list_present_measures(cells):
        sentences.append(f"The measure {ADJUSTED_POWER} would compare all the tests at one size.")
    if names := [_name_measure(each, cells) for each in contests if each.without_truth]:
        sentences.append(f"Where θ is unknown, nothing is ranked on {join_words(names, 'or')}.")
    for contest in contests:
        sentences += _describe_invalid_winners(contest, cells)
    return sentences


def _name_measure(contest: Contest, cells: Sequence[Cell]) -> str:
    return "power" if contest.measure == "power" else name_measure(contest.measure, cells)


def name_best_value(ranking: Ranking) -> str:
    """Return text such as "the lowest MSE"."""
    name = name_measure(ranking.measure, [ranking.cell])
    goal = find_goal(ranking.measure, ranking.cell)
    if isinstance(goal, str):
        return f"the {'lowest' if goal == 'low' else 'highest'} {name}"
    return f"the {name} nearest to {goal:.6g}"


def group_wins(outcomes: Sequence[Ranking | NoRanking]) -> dict[str, list[Ranking]]:
    """Return the clear wins by winner, the most frequent first. Tied estimators all win."""
    wins = defaultdict(list)
    for outcome in outcomes:
        if isinstance(outcome, Ranking) and outcome.is_clear:
            for winner in outcome.winners:
                wins[winner].append(outcome)
    return dict(sorted(wins.items(), key=lambda item: len(item[1]), reverse=True))


def _explain_lack_of_rivals(contest: Contest, valid: set[str]) -> str:
    # An estimator may be valid and yet lack the measure, or have it and never have been checked.
    if contest.entrants and {*contest.entrants} == valid:
        return f"Only {contest.entrants[0]} is valid throughout"
    verb = "is" if len(contest.invalid) == 1 else "are"
    return f"{join_words(contest.invalid)} {verb} not valid throughout"


def _name_eligible(contest: Contest, valid: set[str]) -> str:
    """Return the opening words of a sentence on a ranking that leaves out invalid estimators."""
    if not contest.invalid:
        return ""
    if not contest.entrants:
        return "Where two or more estimators are valid, and among those, "
    if {*contest.entrants} == valid:
        return f"Among the valid estimators ({', '.join(contest.entrants)}), "
    return f"Without the invalid {join_words(contest.invalid)}, "


def _describe_contest(
    contest: Contest, among: str, checks: Sequence[Check], cells: Sequence[Cell]
) -> list[str]:
    name, wins = _name_measure(contest, cells), group_wins(contest.outcomes)
    sentences = []
    if wins:
        winner, won = next(iter(wins.items()))
        sentences.append(f"{among}{_count_wins(wins, len(contest.outcomes), cells)}.")
        sentences.append(_describe_lead(winner, won, cells))
        sentences += _warn_about_winner(winner, won, checks)
        sentences += _warn_about_missed_goals(winner, won)
    elif contest.rankings:
        sentences.append(_describe_draw(contest, among, cells))

    reasons = Counter(each.reason for each in contest.outcomes if isinstance(each, NoRanking))
    for reason, count in reasons.items():
        sentences.append(f"{format_count(count, 'cell')} cannot be ranked on {name}: {reason}.")
    return sentences


def _describe_draw(contest: Contest, among: str, cells: Sequence[Cell]) -> str:
    """Say that no cell has a clear winner."""
    rankings = contest.rankings
    first = rankings[0]
    if first.tied and all(x.winners == first.winners and not x.close for x in rankings):
        where = f" {count_cells(len(rankings), len(contest.outcomes))}" if len(cells) > 1 else ""
        return (
            f"{among}{join_words(first.winners)} are practically equal in "
            f"{_name_measure(contest, cells)}{where}: they differ by under {PRACTICAL_TIE:.0%}."
        )
    has_small_lead = any(x.comparisons[rival].lead for x in rankings for rival in x.tied)
    margin = f" and by {PRACTICAL_TIE:.0%} or more" if has_small_lead else ""
    opening = f"{among}no" if among else "No"
    where = " in any cell" if len(cells) > 1 else ""
    best_value = name_best_value(first)
    return f"{opening} single estimator has {best_value} beyond Monte Carlo error{margin}{where}."


def _count_wins(wins: Mapping[str, Sequence[Ranking]], total: int, cells: Sequence[Cell]) -> str:
    """Return text such as "a has the lowest MSE in 5 of 8 cells and b in 2"."""
    (winner, won), *others = wins.items()
    opening = f"{winner} has {name_best_value(won[0])}"
    if others and all(its == won for _, its in others):
        opening = f"{join_words(wins)} tie for {name_best_value(won[0])}"
        return opening if len(cells) == 1 else f"{opening} {count_cells(len(won), total)}"
    if len(cells) == 1:
        return opening
    clauses = [f"{opening} {count_cells(len(won), total)}"]
    clauses += [f"{other} in {len(its):,}" for other, its in others[: _MAX_WINNERS - 1]]
    if rest := others[_MAX_WINNERS - 1 :]:
        clauses.append(f"{format_count(len(rest), 'other')} in no more")
    shared = {each.cell for its in wins.values() for each in its if each.tied}
    return join_words(clauses) + (f", counting ties in {len(shared):,}" if shared else "")


def _describe_lead(winner: str, won: Sequence[Ranking], cells: Sequence[Cell]) -> str:
    """Give the lead over the next best, in the cell where it is of median size."""
    measure = won[0].measure

    def find_unit(comparison: Comparison) -> float | None:
        """A positive measure has the cell's own scale, so its lead is also given in per cent."""
        is_relative = is_positive(measure) and comparison.rival_value > 0
        return comparison.rival_value / 100 if is_relative else None

    def measure_lead(ranking: Ranking) -> float:
        comparison = ranking.comparisons[ranking.runner_up]
        return comparison.lead / (find_unit(comparison) or 1)

    typical = sorted(won, key=measure_lead)[(len(won) - 1) // 2]
    rival = typical.runner_up
    # The ranking may have settled for a bound on the MCSE.
    comparison = compare_estimators(typical.cell, measure, winner, rival)
    comparison = comparison or typical.comparisons[rival]
    text = f"{winner} leads {rival} by {format_with_mcse(comparison.lead, comparison.mcse)}"
    if unit := find_unit(comparison):
        text += f", or about {format_rounded(float(f'{comparison.lead / unit:.2g}'))}%"
    if comparison.on_subset:
        text += f", on {_count_shared_data_sets(comparison)}"
    if len(won) > 1:
        return f"In its median win, {text}."
    return f"{text},{locate(typical.cell, cells)}." if len(cells) > 1 else f"{text}."


def _count_shared_data_sets(comparison: Comparison) -> str:
    among = "" if comparison.kept is None else f", out of {comparison.kept:,} kept ones"
    return f"the {comparison.m:,} data sets that both completed{among}"


def _warn_about_winner(winner: str, won: Sequence[Ranking], checks: Sequence[Check]) -> list[str]:
    """Mention an excess of errors that is too small to bar the winner, but may explain its lead."""
    safeguard, cells = SAFEGUARDS.get(won[0].measure), {ranking.cell for ranking in won}
    all_guards = [x for x in checks if (x.estimator, x.measure) == (winner, safeguard)]
    # The type I error is measured in other cells than the power.
    guards = [check for check in all_guards if check.cell in cells or safeguard == "power"]
    worst = max(guards, key=lambda check: check.excess, default=None)
    if (
        worst is None
        or worst.is_conservative
        or not is_off_target(worst.cell, winner, worst.measure)
    ):
        return []
    value = format_result(worst.cell, winner, worst.measure)
    where = " where it wins" if len(guards) < len(all_guards) else ""
    return [f"But its {CHECK_NAMES[worst.measure]} is at worst {value}{where}, which flatters it."]


def _warn_about_missed_goals(winner: str, won: Sequence[Ranking]) -> list[str]:
    """Mention the scores whose targets the winner misses. Only the user can weigh that."""
    sentences = []
    for score, (cell, goal) in find_missed_goals(winner, won).items():
        value = format_result(cell, winner, score)
        how_badly = f"at worst {value} where it wins" if len(won) > 1 else value
        sentences.append(f"But its {score} is {how_badly}, for a target of {goal:.6g}.")
    return sentences


def find_missed_goals(winner: str, won: Sequence[Ranking]) -> dict[str, tuple[Cell, float]]:
    """Return the worst of these cells, and the target, for each score that the winner misses."""
    missed = {}
    for score, goal in won[0].cell.scores.items():
        if goal is None or isinstance(goal, str):
            continue
        distances = {
            each.cell: abs(each.cell.value(winner, score).value - goal)
            for each in won
            if is_off_target(each.cell, winner, score)
        }
        if distances:
            missed[score] = max(distances, key=distances.__getitem__), goal
    return missed


def _describe_invalid_winners(contest: Contest, cells: Sequence[Cell]) -> list[str]:
    # A win that a valid estimator shares is no reason to choose an invalid one.
    outright = [
        outcome
        for outcome in contest.open_outcomes
        if isinstance(outcome, Ranking) and {*outcome.winners} <= {*contest.invalid}
    ]
    wins = group_wins(outright)
    if not wins:
        return []
    return [f"Though not valid, {_count_wins(wins, len(contest.open_outcomes), cells)}."]


def tabulate_rankings(contests: Sequence[Contest]) -> Table:
    rows: list[Row] = [
        [
            name_measure(ranking.measure, [ranking.cell]),
            ranking.cell.title,
            ranking.best,
            format_result(ranking.cell, ranking.best, ranking.measure),
            _explain_ranking(ranking),
        ]
        for contest in contests
        for ranking in contest.rankings
    ]
    return make_flat_table(
        "best", "", ["measure", "cell", "best", "value", "beyond Monte Carlo error?"], rows
    )


def _explain_ranking(ranking: Ranking) -> str:
    remarks = ["yes"] if ranking.is_clear else []
    if ranking.close:
        remarks.append(f"not told from {', '.join(ranking.close)}")
    if ranking.tied:
        remarks.append(f"within {PRACTICAL_TIE:.0%} of {', '.join(ranking.tied)}")
    unranked_by_reason = defaultdict(list)
    for estimator, reason in ranking.unranked.items():
        unranked_by_reason[reason].append(estimator)
    for reason, estimators in unranked_by_reason.items():
        remarks.append(f"{reason}, so not ranked: {', '.join(estimators)}")
    for rival, comparison in ranking.comparisons.items():
        if comparison.on_subset:
            remarks.append(
                f"{comparison.value:.4g} against {comparison.rival_value:.4g} for {rival}, "
                f"on {_count_shared_data_sets(comparison)}"
            )
    return "; ".join(remarks)
