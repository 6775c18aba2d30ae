"""The section on which estimator did best."""

from collections import Counter
from collections.abc import Sequence

from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.ranking import NoRanking, Ranking, find_weaknesses, rank_estimators
from simstudy.results.targets import Z
from simstudy.tables.document import Entry, Section, flat
from simstudy.tables.number_format import Number
from simstudy.tables.pivot import format_result
from simstudy.text import counted

_TITLE = "Which estimator did best"
_CRITERIA = {"mse": "MSE", "variance": "variance (θ is unknown)"}


def best(cells: Sequence[Cell], large: bool) -> Section | None:
    if all(len(cell.estimators) < 2 for cell in cells):
        return None
    outcomes = [rank_estimators(cell) for cell in cells]
    rankings = [outcome for outcome in outcomes if isinstance(outcome, Ranking)]
    left_out = [
        f"{counted(count, 'cell')} cannot be ranked: {reason}."
        for reason, count in Counter(x.reason for x in outcomes if isinstance(x, NoRanking)).items()
    ]
    if not rankings:
        return Section(_TITLE, left_out)
    criterion = " or ".join(dict.fromkeys(_CRITERIA[ranking.measure] for ranking in rankings))
    wins = Counter(ranking.best for ranking in rankings if ranking.is_clear)
    text = [_finding(rankings, criterion, wins), *_caveats(rankings), *left_out]
    body: list[list[Entry]] = [
        [x.cell.title, x.best, format_result(x.cell, x.best, x.measure), _verdict(x)]
        for x in rankings
    ]
    table = flat("best", "", ["cell", "lowest", criterion, "beyond Monte Carlo error?"], body)
    if not large:
        return Section(_TITLE, text, [table])
    digest = flat("", "", ["estimator", "wins", "lowest coverage", "in"], _digest(cells, wins))
    return Section(_TITLE, text, [digest], [table])


def _finding(rankings: Sequence[Ranking], criterion: str, wins: Counter[str]) -> str:
    margin = f"Monte Carlo error ({Z:g} paired MCSEs)"
    if len(rankings) == 1:
        only = rankings[0]
        among = " of those that can be ranked" * bool(only.unranked)
        beyond = "beyond" if wins else "but not beyond"
        return f"{only.best} has the lowest {criterion}{among}, {beyond} {margin}."
    if not wins:
        return (
            f"In none of the {len(rankings)} cells is one {criterion} the lowest beyond {margin}."
        )
    said = ", ".join(f"{name} in {count}" for name, count in wins.most_common())
    open_cells = len(rankings) - wins.total()
    text = f"Of {len(rankings)} cells, the {criterion} is lowest beyond {margin} for {said}."
    return text + f" In {open_cells} the best cannot be told." * bool(open_cells)


def _caveats(rankings: Sequence[Ranking]) -> list[str]:
    text = []
    if any(ranking.on_subsets for ranking in rankings):
        text.append(
            "Where some failed, two estimators are compared on the data sets that both have."
        )
    flawed = Counter(
        (ranking.best, kind)
        for ranking in rankings
        if ranking.is_clear or len(rankings) == 1
        for kind in dict(find_weaknesses(ranking))
    )
    for (name, kind), count in flawed.items():
        if len(rankings) == 1:
            text.append(f"But {name} {dict(find_weaknesses(rankings[0]))[kind]}.")
        else:
            text.append(f"{name} {kind} in {count} of the cells that it wins.")
    return text


def _verdict(ranking: Ranking) -> str:
    remarks = {"not told from": ranking.close, "the same as": ranking.identical}
    for name, reason in ranking.unranked.items():
        remarks.setdefault(f"{reason}, so not ranked:", []).append(name)
    said = [f"{words} {', '.join(names)}" for words, names in remarks.items() if names]
    said += [
        f"on the {pair.m:,} data sets shared with {other}, {pair.value:.4g} against {pair.rival_value:.4g}"
        for other, pair in ranking.on_subsets.items()
    ]
    said += [f"it {flaw}" for flaw in dict(find_weaknesses(ranking)).values()]
    return "; ".join(["yes"] * ranking.is_clear + said)


def _digest(cells: Sequence[Cell], wins: Counter[str]) -> list[list[Entry]]:
    body: list[list[Entry]] = []
    for name in dimensions.list_estimators(cells):
        covered = [cell for cell in cells if cell.value(name, "coverage").m]
        line: list[Entry] = ["", ""]
        if covered:
            worst = min(covered, key=lambda cell: cell.value(name, "coverage").value)
            line = [format_result(worst, name, "coverage"), worst.title]
        body.append([name, Number(str(wins[name])), *line])
    return body
