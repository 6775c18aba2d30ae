"""The `grid` key: a full factorial, or a list of scenarios."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from simstudy import checks
from simstudy.checks import one_or_more
from simstudy.design import limits
from simstudy.errors import InputError
from simstudy.plugins import plain
from simstudy.text import clean, label

Scenario = Mapping[str, Any]
OF_THE_STUDY = ("n", "level")  # factors that are no parameter of a model or an estimator


class Grid(NamedTuple):
    factors: tuple[str, ...]
    scenarios: tuple[Scenario, ...]  # one of a list may leave a factor out
    config: Any  # the key again, in plain types


def parse(given: Any) -> Grid:
    if hasattr(given, "to_dict") and hasattr(given, "columns"):
        given = [
            {key: x for key, x in row.items() if not (isinstance(x, float) and math.isnan(x))}
            for row in given.to_dict("records")
        ]
    if given is None or (isinstance(given, Mapping) and not given):
        return Grid((), ({},), None)
    if isinstance(given, Mapping):
        levels = {_name(name): _distinct(_values(name, values)) for name, values in given.items()}
        if (count := math.prod(map(len, levels.values()))) > limits.CELLS:
            raise InputError(
                f"grid: {count:,} scenarios are past the limit of {limits.CELLS:,} cells. "
                "Split the study."
            )
        crossed = (dict(zip(levels, values, strict=True)) for values in product(*levels.values()))
        return Grid(tuple(levels), tuple(crossed), levels)
    if not (
        isinstance(given, list | tuple) and given and all(isinstance(x, Mapping) for x in given)
    ):
        raise InputError(
            f"grid: got {given!r:.100}. Give each factor its values, as in 'grid.rate=[0.5,0.9]', "
            "or list the scenarios, as in 'grid=[{rate:0.5,n:10},{rate:0.9,n:60}]'."
        )
    scenarios = _distinct([{_name(k): _value(k, x) for k, x in own.items()} for own in given])
    factors = dict.fromkeys(name for scenario in scenarios for name in scenario)
    return Grid(tuple(factors), tuple(scenarios), scenarios)


def _name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"grid: {name!r} is not the name of a parameter. Give text.")
    return name


def _values(name: str, given: Any) -> list[Any]:
    values = [_value(name, value) for value in one_or_more(f"grid.{name}", given)]
    if all(type(value) in (int, float) for value in values) and min(values) < 0 < max(values):
        noise = 1e-15 * max(map(abs, values))  # as where a range crosses 0
        values = [0.0 if 0 < abs(value) < noise else value for value in values]
    return values


def _value(name: str, given: Any) -> Any:
    if name == "n":
        return checks.integer("grid.n", given, high=limits.N)
    if name == "level":
        return clean(checks.number("grid.level", given, above=0, below=1))
    value = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(value, list | tuple):
        return [_value(name, item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _value(name, item) for key, item in value.items()}
    if not isinstance(value, str | int | float | None) or value != value:
        raise InputError(
            f"grid.{name}: got {given!r:.100}. A value is a number, text or a list; let text "
            "choose anything else inside your function."
        )
    return clean(value) if isinstance(value, float) else value


def _distinct(values: Sequence[Any]) -> list[Any]:
    return list({key_of(value): value for value in values}.values())


def key_of(value: Any) -> str:
    """Equal for equal values, such as 1 and 1.0."""
    return json.dumps(exact(plain(value)), sort_keys=True)


def exact(value: Any) -> Any:
    """1 and 1.0 are the same parameter, and NaN equals itself."""
    if isinstance(value, dict):
        return {key: exact(item) for key, item in value.items()}
    if isinstance(value, list):
        return [exact(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def as_text(value: Any) -> str:
    """The label of a factor's value."""
    if isinstance(value, list):
        return f"[{', '.join(map(as_text, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {as_text(item)}" for key, item in value.items()) + "}"
    return "null" if value is None else label(value)
