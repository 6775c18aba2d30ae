"""From the outputs of consecutive macroreplications to their record."""

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Series, Unit
from simstudy.measures import substudies, tails
from simstudy.measures.moments import compute_moments
from simstudy.measures.record import Node, RawResults, Record


def reduced(unit: Unit, series: Series, raw: RawResults, floor: Array) -> Record:
    """The results lie within one frame. Values under `floor` cannot be among the largest."""
    target, count = unit.target(series), raw.stop - raw.start
    with np.errstate(all="ignore"):
        moments = compute_moments(raw.outputs, target)
        extremes = tails.find_extremes(raw.outputs, target.truth, raw.start, floor)
    small = substudies.NONE
    if series.substudy and isinstance(target.truth, float):
        small = substudies.summarise_substudies(
            raw.outputs, target.truth, series.substudy, raw.start
        )
    node = Node(raw.start // unit.block, -(-count // unit.block), moments)
    return Record(count, (node,), extremes, small, raw.notes, raw.timing, raw.triples)
