"""Running a cell until a measure is precise enough."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from simstudy import checks
from simstudy.errors import InputError
from simstudy.measures.definitions import MEASURES, Value

MET, CAP, HEAVY = "met", "hit the cap", "heavy-tailed"


@dataclass(frozen=True)
class Until:
    measure: str
    mcse: float | None
    relative: float | None
    minimum: int

    def target(self, value: Value) -> float:
        return self.mcse or (self.relative or 0) * abs(value.value)

    def status(self, value: Value) -> str:
        """How things stand if the cell ends here."""
        if value.heavy_tail:
            return HEAVY
        error = value.mcse
        if MEASURES[self.measure].share and value.m:
            # Two more hits and two more misses, so that a run with no miss yet claims no MCSE of 0.
            share = (value.value * value.m + 2) / (value.m + 4)
            error = max(error, math.sqrt(share * (1 - share) / value.m))
        return MET if value.m >= self.minimum and error <= self.target(value) else CAP


def parse(given: Mapping[str, Any]) -> Until | None:
    targets = {key: given[key] for key in ("mcse", "relative") if given[key] is not None}
    minimum = checks.integer("until.minimum", given["minimum"], 2)
    if given["measure"] is None and not targets:
        return None
    if given["measure"] is None:
        raise InputError("until.measure: missing. Name one, as in until.measure=coverage.")
    measure = checks.choice("until.measure", given["measure"], MEASURES)
    if len(targets) != 1:
        raise InputError("until: give one target, either until.mcse or until.relative.")
    targets = {key: checks.positive(f"until.{key}", x) for key, x in targets.items()}
    return Until(measure, targets.get("mcse"), targets.get("relative"), minimum)


def next_look(block: int) -> int:
    """The precision is judged after fixed numbers of blocks, at most an eighth apart.

    So the stopping point depends on neither the workers nor the clock.
    """
    step = 1 << max(0, block.bit_length() - 4)
    return (block // step + 1) * step


def is_look(block: int) -> bool:
    return block > 0 and next_look(block - 1) == block
