"""Say which of the valid estimators is best, and by how much."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from simstudy.report.finding.validity import CHECK_NAMES
from simstudy.report.finding.wording import count_cells, join_words, locate
from simstudy.results.cells import Cell
from simstudy.results.measure_traits import find_goal, is_positive
from simstudy.results.merit import SAFEGUARDS, Contest
from simstudy.results.ranking import Comparison, NoRanking, Ranking, compare_estimators
from simstudy.results.targets import measure_name, off_target
from simstudy.results.validity import Check
from simstudy.tables.document import Row, Table, flat
from simstudy.tables.number_format import number
from simstudy.tables.pivot import format_result
from simstudy.text import counted

_MAX_WINNERS = 3
_WHY_UNCHECKED = {
    "halfwidth": "the coverage is unknown",
    "power": "no cell has θ at the null value, so the type I error is unknown",
}


def describe_merit(
    contests: Sequence[Contest], checks: Sequence[Check], cells: Sequence[Cell]
) -> list[str]:
    sentences = []
    without_rivals: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for contest in contests:
        name = _name_measure(contest, cells)
        if contest.outcomes:
            sentences += _describe_contest(contest, checks, cells)
        elif contest.invalid and not contest.unchecked:
            without_rivals[tuple(contest.entrants)].append(name)
        if contest.unchecked:
            who = join_words(contest.unchecked)
            verb = "is" if len(contest.unchecked) == 1 else "are"
            sentences.append(
                f"{who} {verb} not ranked on {name}: {_WHY_UNCHECKED[contest.measure]}."
            )
    for entrants, names in without_rivals.items():
        who = f"Only {entrants[0]}" if entrants else "No estimator"
        sentences.append(
            f"{who} is valid throughout, so there is no fair comparison of {join_words(names, 'or')}."
        )
    for contest in contests:
        sentences += _describe_invalid_winners(contest, cells)
    return sentences


def _name_measure(contest: Contest, cells: Sequence[Cell]) -> str:
    return "power" if contest.measure == "power" else measure_name(contest.measure, cells)


def _name_prize(ranking: Ranking) -> str:
    """Return text such as "the lowest MSE"."""
    name, goal = (
        measure_name(ranking.measure, [ranking.cell]),
        find_goal(ranking.measure, ranking.cell),
    )
    if isinstance(goal, str):
        return f"the {'lowest' if goal == 'low' else 'highest'} {name}"
    return f"the {name} nearest to {goal:.6g}"


def _group_wins(outcomes: Sequence[Ranking | NoRanking]) -> dict[str, list[Ranking]]:
    """Return the clear wins by winner, the most frequent first. Identical estimators all win."""
    wins = defaultdict(list)
    for outcome in outcomes:
        if isinstance(outcome, Ranking) and outcome.is_clear:
            for winner in (outcome.best, *outcome.identical):
                wins[winner].append(outcome)
    return dict(sorted(wins.items(), key=lambda item: len(item[1]), reverse=True))


def _describe_contest(
    contest: Contest, checks: Sequence[Check], cells: Sequence[Cell]
) -> list[str]:
    name, total = _name_measure(contest, cells), len(contest.outcomes)
    among = (
        f"Among the valid estimators ({', '.join(contest.entrants)}), " if contest.invalid else ""
    )
    wins = _group_wins(contest.outcomes)
    sentences = []
    if wins:
        (winner, won), *others = wins.items()
        how_often = f" {count_cells(len(won), total)}" if len(cells) > 1 else ""
        clauses = [f"{among}{winner} has {_name_prize(won[0])}{how_often}"]
        if total > 1:
            clauses += [f"{other} in {len(its):,}" for other, its in others[: _MAX_WINNERS - 1]]
            clauses += [
                f"{counted(len(rest), 'other')} in fewer"
                for rest in [others[_MAX_WINNERS - 1 :]]
                if rest
            ]
        shared = sum(bool(ranking.identical) for ranking in contest.rankings if ranking.is_clear)
        ties = ""
        if shared:
            ties = (
                f" ({shared:,} of these are shared)"
                if total > 1
                else f", as has {join_words(won[0].identical)}"
            )
        sentences.append(f"{join_words(clauses)}{ties}.")
        sentences.append(_describe_lead(winner, won, cells))
        sentences += _warn_about_winner(winner, contest.measure, won, checks)
    elif contest.rankings:
        where = "" if len(cells) == 1 else " in any cell"
        opening = f"{among}no" if among else "No"
        sentences.append(f"{opening} one {name} is the best beyond Monte Carlo error{where}.")

    reasons = Counter(each.reason for each in contest.outcomes if isinstance(each, NoRanking))
    for reason, count in reasons.items():
        sentences.append(f"{counted(count, 'cell')} cannot be ranked on {name}: {reason}.")
    return sentences


def _describe_lead(winner: str, won: Sequence[Ranking], cells: Sequence[Cell]) -> str:
    """Give the lead over the next best, in the cell where it is of median size."""
    measure = won[0].measure

    def measure_lead(comparison: Comparison) -> float:
        is_relative = is_positive(measure) and comparison.rival_value > 0
        return comparison.lead / comparison.rival_value if is_relative else comparison.lead

    by_lead = sorted(won, key=lambda each: measure_lead(each.comparisons[each.runner_up]))
    typical = by_lead[(len(won) - 1) // 2]
    rival = typical.runner_up
    # The ranking may have settled for a bound on the MCSE.
    comparison = compare_estimators(typical.cell, measure, winner, rival)
    comparison = comparison or typical.comparisons[rival]
    text = f"leads {rival} by {number(comparison.lead, comparison.mcse)}"
    if is_positive(measure) and comparison.rival_value > 0:
        text += f", or {number(100 * measure_lead(comparison), 100 * comparison.mcse / comparison.rival_value).value}%"
    if comparison.on_subset:
        text += f", on the {comparison.m:,} data sets that both completed"
    if len(won) == 1:
        return (
            f"It {text}." if len(cells) == 1 else f"{winner} {text},{locate(typical.cell, cells)}."
        )
    return f"In its median win, {winner} {text}."


def _warn_about_winner(
    winner: str, measure: str, won: Sequence[Ranking], checks: Sequence[Check]
) -> list[str]:
    """Mention an excess of errors that is too small to bar the winner, but may explain its lead."""
    guards = [
        check
        for check in checks
        if (check.estimator, check.measure) == (winner, SAFEGUARDS.get(measure))
    ]
    worst = max(guards, key=lambda check: check.excess, default=None)
    if worst is None or worst.excess < 0 or not off_target(worst.cell, winner, worst.measure):
        return []
    value = format_result(worst.cell, winner, worst.measure)
    return [f"But its {CHECK_NAMES[worst.measure]} is at worst {value}, which flatters it."]


def _describe_invalid_winners(contest: Contest, cells: Sequence[Cell]) -> list[str]:
    wins = _group_wins(contest.open_outcomes)
    for winner, won in wins.items():
        # A win that a valid estimator shares is no reason to choose an invalid one.
        outright = [each for each in won if {each.best, *each.identical} <= set(contest.invalid)]
        if outright:
            total = len(contest.open_outcomes)
            how_often = f" {count_cells(len(outright), total)}" if len(cells) > 1 else ""
            return [f"Though not valid, {winner} has {_name_prize(won[0])} of all{how_often}."]
    return []


def tabulate_rankings(contests: Sequence[Contest]) -> Table:
    rows: list[Row] = [
        [
            measure_name(ranking.measure, [ranking.cell]),
            ranking.cell.title,
            ranking.best,
            format_result(ranking.cell, ranking.best, ranking.measure),
            _explain_ranking(ranking),
        ]
        for contest in contests
        for ranking in contest.rankings
    ]
    return flat("best", "", ["measure", "cell", "best", "value", "beyond Monte Carlo error?"], rows)


def _explain_ranking(ranking: Ranking) -> str:
    remarks = ["yes"] if ranking.is_clear else []
    if ranking.close:
        remarks.append(f"not told from {', '.join(ranking.close)}")
    if ranking.identical:
        remarks.append(f"the same as {', '.join(ranking.identical)}")
    unranked_by_reason = defaultdict(list)
    for estimator, reason in ranking.unranked.items():
        unranked_by_reason[reason].append(estimator)
    for reason, estimators in unranked_by_reason.items():
        remarks.append(f"{reason}, so not ranked: {', '.join(estimators)}")
    for rival, comparison in ranking.comparisons.items():
        if comparison.on_subset:
            remarks.append(
                f"on the {comparison.m:,} data sets shared with {rival}, "
                f"{comparison.value:.4g} against {comparison.rival_value:.4g}"
            )
    return "; ".join(remarks)
