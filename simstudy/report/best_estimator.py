"""The report's section on which estimator did best. `results.ranking` makes the comparisons."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.ranking import NoRanking, Ranking, find_weaknesses, rank_estimators
from simstudy.results.targets import Z
from simstudy.tables.document import Row, Section, Table, flat
from simstudy.tables.number_format import Number
from simstudy.tables.pivot import format_result
from simstudy.text import counted

_TITLE = "Which estimator did best"
_CRITERIA = {"mse": "MSE", "variance": "variance (θ is unknown)"}
_MARGIN = f"Monte Carlo error ({Z:g} paired MCSEs)"


def describe_best(cells: Sequence[Cell], is_large_study: bool) -> Section | None:
    if all(len(cell.estimators) < 2 for cell in cells):
        return None
    outcomes = [rank_estimators(cell) for cell in cells]
    rankings = [outcome for outcome in outcomes if isinstance(outcome, Ranking)]
    reasons = Counter(outcome.reason for outcome in outcomes if isinstance(outcome, NoRanking))
    about_unranked = [
        f"{counted(count, 'cell')} cannot be ranked: {reason}." for reason, count in reasons.items()
    ]
    if not rankings:
        return Section(_TITLE, about_unranked)

    criterion = " or ".join(dict.fromkeys(_CRITERIA[ranking.measure] for ranking in rankings))
    if len(rankings) == 1:
        finding, *caveats = _describe_one_cell(rankings[0], criterion)
    else:
        finding, *caveats = _describe_many_cells(rankings, criterion)
    text = [finding]
    if any(ranking.on_subsets for ranking in rankings):
        text.append(
            "Where some failed, two estimators are compared on the data sets that both have."
        )
    text += caveats + about_unranked

    by_cell = _tabulate_by_cell(rankings, criterion)
    if is_large_study:
        return Section(_TITLE, text, [_tabulate_by_estimator(cells, rankings)], [by_cell])
    return Section(_TITLE, text, [by_cell])


def _count_clear_wins(rankings: Sequence[Ranking]) -> Counter[str]:
    return Counter(ranking.best for ranking in rankings if ranking.is_clear)


def _describe_one_cell(ranking: Ranking, criterion: str) -> list[str]:
    """Return a sentence that names the winner, and then one for each of its weaknesses."""
    among = " of those that can be ranked" if ranking.unranked else ""
    beyond = "beyond" if ranking.is_clear else "but not beyond"
    sentences = [f"{ranking.best} has the lowest {criterion}{among}, {beyond} {_MARGIN}."]
    for weakness in find_weaknesses(ranking):
        sentences.append(f"But {ranking.best} {weakness.details}.")
    return sentences


def _describe_many_cells(rankings: Sequence[Ranking], criterion: str) -> list[str]:
    """Return a paragraph that counts the wins, and then a sentence for each winner's weakness."""
    wins, total = _count_clear_wins(rankings), len(rankings)
    if not wins:
        return [f"In none of the {total} cells is one {criterion} the lowest beyond {_MARGIN}."]
    winners = ", ".join(f"{estimator} in {count}" for estimator, count in wins.most_common())
    finding = f"Of {total} cells, the {criterion} is lowest beyond {_MARGIN} for {winners}."
    undecided = total - wins.total()
    if undecided:
        finding += f" In {undecided} the best cannot be told."

    weaknesses: Counter[str] = Counter()
    for ranking in rankings:
        if ranking.is_clear:
            weaknesses.update(f"{ranking.best} {each.kind}" for each in find_weaknesses(ranking))
    caveats = [
        f"{weakness} in {count} of the cells that it wins."
        for weakness, count in weaknesses.items()
    ]
    return [finding, *caveats]


def _tabulate_by_cell(rankings: Sequence[Ranking], criterion: str) -> Table:
    rows: list[Row] = []
    for ranking in rankings:
        value = format_result(ranking.cell, ranking.best, ranking.measure)
        rows.append([ranking.cell.title, ranking.best, value, _explain_ranking(ranking)])
    return flat("best", "", ["cell", "lowest", criterion, "beyond Monte Carlo error?"], rows)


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
    for rival, comparison in ranking.on_subsets.items():
        remarks.append(
            f"on the {comparison.m:,} data sets shared with {rival}, "
            f"{comparison.value:.4g} against {comparison.rival_value:.4g}"
        )
    remarks += [f"it {weakness.details}" for weakness in find_weaknesses(ranking)]
    return "; ".join(remarks)


def _tabulate_by_estimator(cells: Sequence[Cell], rankings: Sequence[Ranking]) -> Table:
    wins = _count_clear_wins(rankings)
    rows: list[Row] = [
        [estimator, Number(str(wins[estimator])), *_find_lowest_coverage(estimator, cells)]
        for estimator in dimensions.list_estimators(cells)
    ]
    return flat("", "", ["estimator", "wins", "lowest coverage", "in"], rows)


def _find_lowest_coverage(estimator: str, cells: Sequence[Cell]) -> Row:
    """Return the lowest coverage and the title of its cell, or two blanks."""
    with_coverage = [cell for cell in cells if cell.value(estimator, "coverage").m]
    if not with_coverage:
        return ["", ""]
    worst = min(with_coverage, key=lambda cell: cell.value(estimator, "coverage").value)
    return [format_result(worst, estimator, "coverage"), worst.title]
