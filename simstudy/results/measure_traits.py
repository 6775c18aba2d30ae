"""What tables and figures need to know about a measure, beyond its name and its target.

The answers follow from the measure's declaration in `measures.definitions`.
"""

from collections.abc import Sequence

from simstudy.measures.definitions import ALL_MEASURES, MEASURES, PAIRED
from simstudy.results.cells import Cell
from simstudy.results.targets import SHARES, find_target


def list_known_measures(cells: Sequence[Cell]) -> list[str]:
    """Return the built-in measures in their usual order, and then any others in these cells."""
    in_cells = [measure for cell in cells for _, measure in cell.values]
    return list(dict.fromkeys([*ALL_MEASURES, *in_cells]))


def is_proportion(measure: str) -> bool:
    return measure in SHARES


def is_relative(measure: str) -> bool:
    """Return whether the measure is a ratio between the reference and an estimator."""
    return measure in PAIRED


def is_positive(measure: str) -> bool:
    """Return whether the measure cannot be negative, and may be drawn on a log scale."""
    return measure in MEASURES and MEASURES[measure].goal is not None


def has_meaningful_zero(measure: str) -> bool:
    """Return False for a measure whose origin is arbitrary, as that of the mean estimate is."""
    return measure != "mean"


def has_running_value(measure: str) -> bool:
    """Return whether the measure can be computed on the first so many kept replications."""
    return counts_all_replications(measure)


def counts_all_replications(measure: str) -> bool:
    """Return False for a measure that is computed afterwards, perhaps on fewer replications."""
    return measure in MEASURES or measure not in ALL_MEASURES


def is_power(measure: str, cell: Cell) -> bool:
    """Return whether the measure is a rejection rate in a cell where the null is not true."""
    return measure == "power" and not cell.null_is_true


def find_reference_lines(measure: str, cells: Sequence[Cell]) -> list[float]:
    """Return the values against which a figure sets the measure, in ascending order.

    These are its targets. Power has none, and is set against the nominal level of the test.
    """
    lines = {
        1 - cell.level if is_power(measure, cell) else find_target(measure, cell) for cell in cells
    }
    return sorted(line for line in lines if line is not None)


def rewards_invalidity(measure: str) -> bool:
    """Return whether a bias or a false confidence can improve the measure at no cost."""
    return measure in ALL_MEASURES and not ALL_MEASURES[measure].needs_truth


def find_goal(measure: str, cell: Cell) -> str | float | None:
    """Return what makes a value better in this cell, or None if nothing does."""
    if is_power(measure, cell):
        return "high"
    return cell.measure(measure).goal or find_target(measure, cell)


def compute_loss(cell: Cell, estimator: str, measure: str) -> float | None:
    """Return a number that is lower for a better estimator, or None if no value is better."""
    goal = find_goal(measure, cell)
    return None if goal is None else measure_loss(cell.value(estimator, measure).value, goal)


def measure_loss(value: float, goal: str | float) -> float:
    if isinstance(goal, str):
        return value if goal == "low" else -value
    return abs(value - goal)
