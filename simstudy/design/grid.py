"""Read the `grid` key, which gives each factor its values or lists the scenarios."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from simstudy.common import checks
from simstudy.common.errors import InputError
from simstudy.common.plain_values import normalise_numbers, to_plain
from simstudy.common.text import format_label, round_off_noise

FactorValues: TypeAlias = Mapping[str, Any]

STUDY_FACTORS = ("n", "level")
"""The factors that belong to the study, rather than to a model or an estimator."""


class Grid(NamedTuple):
    factors: tuple[str, ...]
    scenarios: tuple[FactorValues, ...]
    """Where the user listed them, a scenario may leave a factor out."""
    config: object
    """The key as config.yaml repeats it."""


def parse_grid(given: Any) -> Grid:
    if hasattr(given, "to_dict") and hasattr(given, "columns"):  # It is a DataFrame.
        given = [_drop_blanks(row) for row in given.to_dict("records")]
    if given is None or (isinstance(given, Mapping) and not given):
        return Grid((), ({},), None)
    if isinstance(given, Mapping):
        return _cross_factors(given)
    rows = checks.as_list(given)
    if not rows or not all(isinstance(row, Mapping) for row in rows):
        raise InputError(
            f'grid: got {given!r:.100}. Give each factor its values, as in "grid.rate=[0.5,0.9]", '
            'or list the scenarios, as in "grid=[{rate:0.5,n:10},{rate:0.9,n:60}]".'
        )
    checked = [{_check_name(name): _check_value(name, row[name]) for name in row} for row in rows]
    scenarios = _drop_duplicates(checked)
    factors = dict.fromkeys(name for scenario in scenarios for name in scenario)
    return Grid(tuple(factors), tuple(scenarios), scenarios)


def _drop_blanks(row: FactorValues) -> FactorValues:
    return {name: x for name, x in row.items() if not (isinstance(x, float) and math.isnan(x))}


def _cross_factors(given: FactorValues) -> Grid:
    levels = {_check_name(name): _check_levels(name, values) for name, values in given.items()}
    count = math.prod(map(len, levels.values()))
    if count > checks.MAX_CELLS:
        raise InputError(
            f"grid: {count:,} scenarios are past the limit of {checks.MAX_CELLS:,} cells. "
            "Split the study."
        )
    scenarios = (dict(zip(levels, values, strict=True)) for values in product(*levels.values()))
    return Grid(tuple(levels), tuple(scenarios), levels)


def _check_name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"grid: {name!r} is not the name of a parameter. Give text.")
    return name


def _check_levels(name: str, given: object) -> list[Any]:
    values = [_check_value(name, value) for value in checks.one_or_more(f"grid.{name}", given)]
    if all(type(value) in (int, float) for value in values) and min(values) < 0 < max(values):
        # A range that crosses 0 often misses it by rounding.
        noise = 1e-15 * max(map(abs, values))
        values = [0.0 if 0 < abs(value) < noise else value for value in values]
    return _drop_duplicates(values)


def _check_value(name: str, given: Any) -> Any:
    if name == "n":
        return checks.integer("grid.n", given, high=checks.MAX_N)
    if name == "level":
        return round_off_noise(checks.number("grid.level", given, above=0, below=1))
    value = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(value, list | tuple):
        return [_check_value(name, item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _check_value(name, item) for key, item in value.items()}
    if isinstance(value, float) and not math.isnan(value):
        return round_off_noise(value)
    if isinstance(value, str | int | None):
        return value
    raise InputError(
        f"grid.{name}: got {given!r:.100}. A value is a number, text or a list; let text "
        "choose anything else inside your function."
    )


def _drop_duplicates(values: Sequence[Any]) -> list[Any]:
    return list({make_key(value): value for value in values}.values())


def make_key(value: object) -> str:
    """Return text that is equal for equal values, such as 1 and 1.0, to look them up by."""
    return json.dumps(normalise_numbers(to_plain(value)), sort_keys=True)


def as_text(value: object) -> str:
    """Return the label of a factor's value."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in value.items()) + "}"
    return "null" if value is None else format_label(value)
