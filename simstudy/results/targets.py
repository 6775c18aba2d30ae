"""What each measure is called and what it should be, given the cells that it is shown for."""

import math
from collections.abc import Sequence
from typing import Any

from simstudy.measures.definitions import PAIRED, SECOND_PASS
from simstudy.measures.names import HEADLINE, MEANINGS, chosen_measures
from simstudy.results.cells import Cell
from simstudy.results.resampled import with_measures
from simstudy.results.results import Tables

Z = 3.0  # MCSEs, beyond which a difference is taken as real
SHARES = ("coverage", "miss_low", "miss_high", "power", SECOND_PASS)
_CENTRED = ("bias", "relative_bias", "median_bias", "se_error")


def target(measure: str, cell: Cell) -> float | None:
    """The value that it should have, or is judged against."""
    if measure.endswith("coverage"):
        return cell.level
    if measure.startswith("miss"):
        return (1 - cell.level) / 2
    if measure == "power":
        return 1 - cell.level if cell.null_is_true else None
    return 1.0 if measure in PAIRED else 0.0 if measure in _CENTRED else None


def off_target(cell: Cell, estimator: str, measure: str) -> bool:
    value, aim = cell.value(estimator, measure), target(measure, cell)
    if aim is None or value.heavy_tail or not value.m:
        return False
    error = math.sqrt(aim * (1 - aim) / value.m) if measure in SHARES else value.mcse
    return abs(value.value - aim) > Z * error + 1e-12


def measure_name(measure: str, cells: Sequence[Cell]) -> str:
    nulls = [cell.null_is_true for cell in cells] if measure == "power" else []
    if any(nulls):
        return "type I error" if all(nulls) else "power, or type I error at the null"
    return MEANINGS[measure]


def present(cells: Sequence[Cell]) -> list[str]:
    """The measures that have a value somewhere."""
    found = {key[1] for cell in cells for key, x in cell.values.items() if x.value == x.value}
    return [name for name in MEANINGS if name in found]


def of_tests(results: Tables, cells: Sequence[Cell]) -> bool:
    """Whether the study is about tests: it leads with power, or nothing in it estimates."""
    if results.origin.measures:
        return results.origin.measures[0] == "power" and "power" in present(cells)
    return present(cells) == ["power"]


def leading(results: Tables, cells: Sequence[Cell]) -> list[str]:
    """The measures that the user chose, or else the usual ones that exist."""
    listed = set(results.summary.measure)
    if chosen := [name for name in results.origin.measures if name in listed]:
        return chosen
    usual = [name for name in ("mean", *HEADLINE) if name in listed]
    only_tests = any(
        cell.value(name, "power").m
        and not cell.value(name, "coverage").m
        and not cell.value(name, "halfwidth").m
        for cell in cells
        for name in cell.estimators
    )
    return usual + ["power"] * only_tests or present(cells)


def chosen(results: Tables, given: Any) -> tuple[Tables, list[str]]:
    """The results with only the measures named, which are computed if they are on request."""
    if not (names := chosen_measures(given, "measure")):
        return results, []
    return with_measures(results, names).narrowed({"measure": names}), names
