"""A study laid out for running."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from simstudy.design.study import Study
from simstudy.design.units import Unit


class Facts(NamedTuple):
    """What the manifest says of a series, and workers need not know."""

    labels: dict[str, Any]  # a factor's is under "grid.NAME"
    variant: Mapping[str, Any]
    tag: tuple[str, ...]
    theory: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Design:
    study: Study
    units: list[Unit] = field(default_factory=list)
    facts: dict[Unit, list[Facts]] = field(default_factory=dict)  # in the order of its series
    skipped: list[dict[str, Any]] = field(default_factory=list)
