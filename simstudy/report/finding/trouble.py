"""Say which estimators failed or left out an output, and which results have no usable MCSE."""

from collections import Counter
from collections.abc import Sequence

from simstudy.common.notes import FAILURE
from simstudy.common.text import join_words
from simstudy.report.finding.wording import MAX_ESTIMATORS_IN_DETAIL, count_cells, locate
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.frames import ResultFrames, iterate_rows
from simstudy.results.measure_traits import drop_unmeasured_terms, name_measure

_MAX_MESSAGES = 2
_MAX_MESSAGE_LENGTH = 80


def describe_failures(results: ResultFrames, cells: Sequence[Cell]) -> list[str]:
    failed: Counter[str] = Counter()
    for estimator in dimensions.list_estimators(cells):
        for cell in _list_scenario_cells(cells, estimator):
            failed[estimator] += _count_failures(cell, estimator)
    names = [estimator for estimator, count in failed.most_common() if count]
    sentences = [
        _describe_failures_of(name, results, cells) for name in names[:MAX_ESTIMATORS_IN_DETAIL]
    ]
    if others := names[MAX_ESTIMATORS_IN_DETAIL:]:
        sentences.append(f"{join_words(others)} failed too.")
    if names:
        sentences.append("Each measure is of the data sets that gave a result.")
    return sentences


def _list_scenario_cells(cells: Sequence[Cell], estimator: str) -> list[Cell]:
    """Return one cell of each scenario, since its terms share their data sets: the worst one."""
    by_scenario: dict[dimensions.Combination, Cell] = {}
    for cell in cells:
        if estimator in cell.sources:
            scenario = tuple(value for key, value in cell.key.items() if key != "term")
            rival = by_scenario.setdefault(scenario, cell)
            if _count_failures(cell, estimator) > _count_failures(rival, estimator):
                by_scenario[scenario] = cell
    return list(by_scenario.values())


def _count_failures(cell: Cell, estimator: str) -> int:
    return cell.count_data_sets(estimator) - cell.count_successes(estimator)


def _describe_failures_of(estimator: str, results: ResultFrames, cells: Sequence[Cell]) -> str:
    its_cells = _list_scenario_cells(cells, estimator)
    failed = sum(_count_failures(cell, estimator) for cell in its_cells)
    tried = sum(cell.count_data_sets(estimator) for cell in its_cells)
    text = f"{estimator} failed on {failed:,} of {tried:,} data sets"
    if len(its_cells) > 1:
        worst = max(
            its_cells,
            key=lambda cell: _count_failures(cell, estimator) / cell.count_data_sets(estimator),
        )
        share = f"{_count_failures(worst, estimator):,} of {worst.count_data_sets(estimator):,}"
        text += f", at worst {share}{locate(worst, its_cells)}"
    causes = _list_causes(estimator, results)
    return f"{text} ({', '.join(causes)})." if causes else f"{text}."


def _list_causes(estimator: str, results: ResultFrames) -> list[str]:
    """Quote the commonest messages. A timeout comes first, because the user set that limit."""
    counts: Counter[str] = Counter()
    for note, (message, count) in iterate_rows(
        results.notes, ["estimator", "kind"], ["message", "count"]
    ):
        if note == (estimator, FAILURE):
            counts[message] += count
    messages = sorted(counts, key=lambda message: ("timeout" not in message, -counts[message]))
    quoted = [
        f"“{message[:_MAX_MESSAGE_LENGTH]}{'…' if len(message) > _MAX_MESSAGE_LENGTH else ''}”"
        for message in messages[:_MAX_MESSAGES]
    ]
    return [*quoted, "and others"] if len(messages) > _MAX_MESSAGES else quoted


def describe_missing_outputs(cells: Sequence[Cell]) -> list[str]:
    """Say where a rate rests on only some of the data sets on which an estimator gave a result."""
    sentences = []
    for estimator in dimensions.list_estimators(cells):
        for measure, output in (("coverage", "interval"), ("power", "p-value")):
            counts = {
                cell: cell.count_successes(estimator) - cell.value(estimator, measure).m
                for cell in cells
                if cell.value(estimator, measure).m
            }
            missing = {
                cell: count
                for cell, count in counts.items()
                if count > 0 and (measure == "coverage" or cell.gives_p_values(estimator))
            }
            if missing:
                worst = max(missing, key=lambda cell: missing[cell] / cell.attempted[estimator])
                where = f" {count_cells(len(missing), len(counts))}" if len(missing) > 1 else ""
                sentences.append(
                    f"{estimator} gave some results with no {output}{where}: "
                    f"{'at worst ' if where else ''}{missing[worst]:,} of "
                    f"{worst.count_successes(estimator):,}{locate(worst, cells)}."
                )
    return [*sentences, "The rates leave those results out."] if sentences else []


def describe_constant_errors(cells: Sequence[Cell]) -> list[str]:
    counts = {
        estimator: sum(cell.has_constant_error(estimator) for cell in cells)
        for estimator in dimensions.list_estimators(cells)
    }
    phrases = [
        f"{estimator} {count_cells(count, len(cells))}" if len(cells) > 1 else estimator
        for estimator, count in counts.items()
        if count
    ]
    if not phrases:
        return []
    return [
        f"The error is the same on every data set for {join_words(phrases)}. That may be a bias, "
        "or an event that is too rare for this m, so it gets no verdict."
    ]


def describe_heavy_tails(cells: Sequence[Cell], measures: Sequence[str]) -> list[str]:
    """Report on these measures only, since a tail matters only where it is read."""
    cells, phrases = drop_unmeasured_terms(cells, measures), []
    for estimator in dimensions.list_estimators(cells):
        heavy = [
            (cell, measure)
            for measure in measures
            for cell in cells
            if cell.value(estimator, measure).heavy_tail
        ]
        if heavy:
            names = dict.fromkeys(name_measure(measure, [cell]) for cell, measure in heavy)
            count = len({cell for cell, _ in heavy})
            how_often = f" {count_cells(count, len(cells))}" if len(cells) > 1 else ""
            phrases.append(f"{estimator}{how_often} ({', '.join(names)})")
    if not phrases:
        return []
    return [f"Heavy tails leave no MCSE, and so no verdict, for {join_words(phrases)}."]
