"""What tables and figures need to know about a measure, beyond its name and its target.

Every function here accepts any name. A measure that is not built in gets the neutral answer: it is
drawn on a linear scale, its intervals are not clipped, and no estimator is marked as best at it.
"""

from collections.abc import Sequence

from simstudy.measures.definitions import MEASURES, PAIRED, SECOND_PASS
from simstudy.measures.names import MEANINGS, ON_REQUEST
from simstudy.results.cells import Cell
from simstudy.results.targets import SHARES, target

_SPREADS = ("mse", "rmse", "variance", "empirical_se", "avg_variance", "model_se", "halfwidth")


def list_known_measures(cells: Sequence[Cell]) -> list[str]:
    """Return the built-in measures in their usual order, and then any others in these cells."""
    in_cells = [measure for cell in cells for _, measure in cell.values]
    return list(dict.fromkeys([*MEANINGS, *in_cells]))


def is_proportion(measure: str) -> bool:
    return measure in SHARES


def is_relative(measure: str) -> bool:
    """Return whether the measure is a ratio between the reference and an estimator."""
    return measure in PAIRED


def is_positive(measure: str) -> bool:
    """Return whether the measure cannot be negative, and may be drawn on a log scale."""
    return measure in _SPREADS or is_relative(measure)


def has_meaningful_zero(measure: str) -> bool:
    """Return False for a measure whose origin is arbitrary, as that of the mean estimate is."""
    return measure != "mean"


def has_running_value(measure: str) -> bool:
    """Return whether the measure can be computed on the first so many kept replications."""
    return measure in MEASURES


def counts_all_replications(measure: str) -> bool:
    """Return False for a measure that is computed afterwards, perhaps on fewer replications."""
    return measure != SECOND_PASS and measure not in ON_REQUEST


def is_power(measure: str, cell: Cell) -> bool:
    """Return whether the measure is a rejection rate in a cell where the null is not true."""
    return measure == "power" and not cell.null_is_true


def find_reference_lines(measure: str, cells: Sequence[Cell]) -> list[float]:
    """Return the values against which a figure sets the measure, in ascending order.

    These are its targets. Power has none, and is set against the nominal level of the test.
    """
    lines = {1 - cell.level if is_power(measure, cell) else target(measure, cell) for cell in cells}
    return sorted(line for line in lines if line is not None)


def compute_loss(cell: Cell, estimator: str, measure: str) -> float | None:
    """Return a number that is lower for a better estimator, or None if no value is better."""
    if measure == "mean" or measure not in MEANINGS:
        return None
    value = cell.value(estimator, measure).value
    if is_relative(measure) or is_power(measure, cell):
        return -value
    ideal = target(measure, cell)
    return value if ideal is None else abs(value - ideal)
