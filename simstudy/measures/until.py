"""The stopping rule `until`, which runs a cell until a measure is precise enough."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypedDict

from simstudy.common import checks
from simstudy.common.errors import InputError
from simstudy.measures.definitions import MEASURES, Value

MET, NOT_MET, HEAVY_TAILED = "met", "not met", "heavy-tailed"


class UntilConfig(TypedDict, total=False):
    """The `until` key of a run. It names a measure and one of the two targets."""

    measure: str | None
    mcse: float | None
    relative: float | None
    minimum: int


@dataclass(frozen=True)
class Until:
    measure: str
    mcse: float | None
    relative: float | None
    """The target MCSE as a share of the measure's value."""
    minimum: int
    """No cell stops with fewer usable macroreplications."""

    def target(self, value: Value) -> float:
        return self.mcse or (self.relative or 0) * abs(value.value)

    def status(self, value: Value) -> str:
        """Say whether this value meets the target. A heavy tail leaves no MCSE to judge by."""
        if value.heavy_tail:
            return HEAVY_TAILED
        is_precise = self._compute_cautious_mcse(value) <= self.target(value)
        return MET if is_precise and value.m >= self.minimum else NOT_MET

    def explain_stop(self, value: Value) -> str:
        """Say why a cell ended with this value. Only the cap on m ends one short of the target."""
        status = self.status(value)
        return "hit the cap" if status == NOT_MET else status

    def _compute_cautious_mcse(self, value: Value) -> float:
        """Return the MCSE, but keep that of a proportion with no miss or no hit yet above 0."""
        if self.measure in MEASURES:
            is_proportion = MEASURES[self.measure].is_proportion
        else:  # A score that has always been 0, or always 1, may be of a rare event.
            is_proportion = value.mcse == 0 and value.value in (0, 1)
        if not (is_proportion and value.m):
            return value.mcse
        share = (value.value * value.m + 2) / (value.m + 4)  # It adds two hits and two misses.
        return max(value.mcse, math.sqrt(share * (1 - share) / value.m))


def parse_until(config: UntilConfig, scores: Iterable[str]) -> Until | None:
    minimum = checks.integer("until.minimum", config["minimum"], 2)
    mcse, relative = config["mcse"], config["relative"]
    if config["measure"] is None:
        if mcse is None and relative is None:
            return None
        raise InputError("until.measure: missing. Name one, as in until.measure=coverage.")
    measure = checks.choice("until.measure", config["measure"], [*MEASURES, *scores])
    if (mcse is None) == (relative is None):
        raise InputError("until: give one target, either until.mcse or until.relative.")
    if mcse is not None:
        return Until(measure, checks.positive("until.mcse", mcse), None, minimum)
    return Until(measure, None, checks.positive("until.relative", relative), minimum)


def find_next_look(blocks: int) -> int:
    """Return the next number of blocks after which the precision is judged.

    These numbers are fixed, and at most an eighth apart. So the point at which a cell stops depends
    on neither the workers nor the clock.
    """
    step = 1 << max(0, blocks.bit_length() - 4)
    return (blocks // step + 1) * step


def is_look(blocks: int) -> bool:
    return blocks > 0 and find_next_look(blocks - 1) == blocks
