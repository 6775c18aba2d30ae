"""Say why results fall short of showing that their estimators are valid.

The finding reports only the misses that it can prove, and a short run proves none. A test suite
needs the converse too: that a real fault would have shown.
"""

import math
from collections.abc import Iterator, Sequence

import pandas as pd
from scipy import special

from simstudy.common.notes import NO_VARIANCE
from simstudy.results import dimensions
from simstudy.results.cells import Cell
from simstudy.results.validity import FALSE_ALARM_RATE, RATE_TOLERANCE, Check, is_unchecked

# With fewer replications, skewed estimates are too often taken for heavy-tailed ones.
_MIN_M_FOR_BIAS = 1000
# An error rate of twice the nominal one may go unnoticed with this chance. It is half of what we
# promise, because the normal curve only approximates the binomial.
_MISS_RATE = 0.005


def list_objections(
    cells: Sequence[Cell], checks: Sequence[Check], notes: pd.DataFrame, max_failed: float
) -> list[str]:
    """Return a sentence for each reason not to pass these results, or none if they are valid."""
    if not cells:
        return ["There are no results."]
    objections = []
    for estimator in dimensions.list_estimators(cells):
        its_cells = [cell for cell in cells if estimator in cell.estimators]
        its_checks = [check for check in checks if check.estimator == estimator]
        if any(check.invalidates for check in its_checks):
            objections.append(f"{estimator} is not valid.")
        objections += _object_to_gaps(estimator, its_cells, its_checks)
        objections += _object_to_unchecked_outputs(estimator, its_cells, its_checks, notes)
        objections += _object_to_failures(estimator, its_cells, max_failed)
    if needed := _find_needed_m(checks):
        objections.append(f"m is too small to show a serious miss. Give m = {needed:,} or more.")
    return objections


def _object_to_gaps(
    estimator: str, cells: Sequence[Cell], checks: Sequence[Check]
) -> Iterator[str]:
    checked = {check.cell for check in checks}
    for cell in cells:
        if is_unchecked(cell, estimator, checked):
            yield f"{estimator} cannot be checked in the cell {cell.title}."
            return
    if not checks:
        yield (
            f"There is nothing to check for {estimator}. That needs a truth, with an estimate or "
            "an interval, or with a p-value where θ is the null value."
        )


def _object_to_unchecked_outputs(
    estimator: str, cells: Sequence[Cell], checks: Sequence[Check], notes: pd.DataFrame
) -> Iterator[str]:
    """An unbiased estimate must not vouch for an interval or a test that was never checked."""
    has_interval = {cell: cell.value(estimator, "coverage").m > 0 for cell in cells}
    terms_with_intervals = {cell.key.get("term") for cell in cells if has_interval[cell]}
    lacking = [
        x for x in cells if x.key.get("term") in terms_with_intervals and not has_interval[x]
    ]
    if lacking:
        yield f"{estimator} gave no interval in the cell {lacking[0].title}."
    if all(check.measure == "bias" for check in checks) and checks:
        messages = notes["message"][notes["estimator"] == estimator] if len(notes) else ()
        if NO_VARIANCE in set(messages):
            yield f"{estimator} gave NaN for every standard error."
        if any(cell.gives_p_values(estimator) for cell in cells):
            yield f"The p-values of {estimator} cannot be checked. Add a cell at the null value."


def _object_to_failures(estimator: str, cells: Sequence[Cell], max_failed: float) -> Iterator[str]:
    worst = max(cells, key=lambda cell: cell.measure_incomplete_share(estimator))
    if worst.measure_incomplete_share(estimator) > max_failed:
        failed, total = worst.count_incomplete(estimator), worst.count_data_sets(estimator)
        yield (
            f"{estimator} failed or left out an output on {failed:,} of {total:,} data sets in the "
            f"cell {worst.title}, which is more than max_failed = {max_failed:g}."
        )


def _find_needed_m(checks: Sequence[Check]) -> int | None:
    """Return the m that these checks need, or None if they have enough."""
    needed, total = [], len(checks)
    for cell, estimator, measure, *_ in checks:
        m = cell.value(estimator, measure).m
        enough = _MIN_M_FOR_BIAS if measure == "bias" else count_needed(1 - cell.level, total)
        if m < enough:
            # Some of the further fits will fail too, and their share is itself an estimate.
            failed = cell.count_data_sets(estimator) - m
            needed.append(enough * (1 + (failed + 3 * math.sqrt(failed)) / m))
    return 100 * math.ceil(max(needed) / 100) if needed else None


def count_needed(nominal: float, total: int) -> int:
    """Return the replications with which twice the nominal error rate is found to be a miss.

    The observed rate must then be both significant, among `total` checks, and serious.
    """
    doubled = min(2 * nominal, 1)
    shortfall = -special.ndtri(_MISS_RATE) * math.sqrt(doubled * (1 - doubled))
    z = -special.ndtri(FALSE_ALARM_RATE / 2 / total)
    to_be_significant = ((z * math.sqrt(nominal * (1 - nominal)) + shortfall) / nominal) ** 2
    to_be_significant += z * z / 3 / nominal  # This allows for the skewness of the binomial.
    to_be_serious = (shortfall / (1 - RATE_TOLERANCE) / nominal) ** 2
    return math.ceil(max(to_be_significant, to_be_serious))
