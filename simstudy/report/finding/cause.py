"""Say which factors go with an estimator's misses, and which cells have them."""

from collections.abc import Sequence
from typing import NamedTuple

from simstudy.common.text import format_count, shorten_key
from simstudy.report.finding.validity import CHECK_NAMES, group_by_direction, group_serious_misses
from simstudy.report.finding.wording import MAX_ESTIMATORS_IN_DETAIL, join_words
from simstudy.results.cells import Cell
from simstudy.results.drivers import compute_shares, find_condition, is_complete_grid
from simstudy.results.validity import Check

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


def find_causes(checks: Sequence[Check]) -> list[Cause]:
    causes = []
    for estimator, misses in list(group_serious_misses(checks).items())[:MAX_ESTIMATORS_IN_DETAIL]:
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
    shares = compute_shares(cells, estimator, measure)
    # Chance can give a source several times its expected part of the Monte Carlo error.
    smallest = max(_MIN_SHARE, 3 * shares.monte_carlo)
    large = [(source, share) for source, share in shares.of_factors.items() if share >= smallest]
    return dict(sorted(large, key=lambda item: item[1], reverse=True)[:_MAX_SOURCES])


def describe_cause(cause: Cause) -> list[str]:
    subject = f"the {CHECK_NAMES[cause.measure]} of {cause.estimator}"
    sentences = []
    if cause.shares:
        parts = [f"{share:.0%} with {_name_source(each)}" for each, share in cause.shares.items()]
        parts[0] = parts[0].replace(" with ", " goes with ", 1)
        order = "" if is_complete_grid(cause.cells) else " (fitted in turn: the grid is incomplete)"
        sentences.append(f"Of the variation in {subject}, {join_words(parts)}{order}.")

    clauses = []
    for verdict, misses in group_by_direction(cause.misses).items():
        cells = [miss.cell for miss in misses]
        # The sentence on validity has already named a lone cell.
        condition = find_condition(cells, cause.cells) if len(cells) > 1 else None
        if condition is None:
            continue
        if len(condition.cells) == len(cells):
            clauses.append(f"{verdict} exactly where {condition.text}")
        else:
            share = f"{len(cells):,} of those {format_count(len(condition.cells), 'cell')}"
            clauses.append(f"{verdict} only where {condition.text} (in {share})")
    if clauses:
        opening = "It" if sentences else subject[0].upper() + subject[1:]
        sentences.append(f"{opening} is {', and '.join(clauses)}.")
    return sentences


def _name_source(factors: tuple[str, ...]) -> str:
    names = join_words(map(shorten_key, factors))
    return names if len(factors) == 1 else f"the interaction of {names}"
