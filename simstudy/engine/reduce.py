"""From the outputs of consecutive macroreplications to their record."""

from collections.abc import Sequence

import numpy as np

from simstudy.arrays import Array
from simstudy.design.units import Series, Unit
from simstudy.estimators.apply import side_by_side
from simstudy.measures import substudies, tails
from simstudy.measures.moments import moments
from simstudy.measures.record import Node, Piece, Record
from simstudy.notes import tally_notes


def joined(pieces: Sequence[Piece]) -> Piece:
    references = [piece.reference for piece in pieces if piece.reference is not None]
    return Piece(
        pieces[0].start,
        side_by_side([piece.outputs for piece in pieces]),
        np.concatenate(references) if references else None,
        tally_notes(note for piece in pieces for note in piece.notes),
        np.sum([piece.seconds for piece in pieces], axis=0),
        sum(piece.triples for piece in pieces),
        pieces[-1].cut_at,
    )


def reduced(unit: Unit, series: Series, piece: Piece, floor: Array) -> Record:
    """The piece lies within one frame. Values under `floor` cannot be among the largest."""
    target, count = unit.target(series), piece.stop - piece.start
    outputs = np.ascontiguousarray(piece.outputs)
    with np.errstate(all="ignore"):
        own = moments(outputs, piece.reference, target)
        extremes = tails.candidates(outputs, piece.reference, target.truth)
    high = tails.above(extremes, floor)
    extremes = extremes.take(high, axis=1)
    small = substudies.NONE
    if series.substudy and isinstance(target.truth, float):
        small = substudies.entries(outputs, target.truth, series.substudy, piece.start)
    return Record(
        count=count,
        nodes=(Node(piece.start // unit.block, -(-count // unit.block), own),),
        top=tails.largest(extremes),
        substudies=small,
        notes=piece.notes,
        seconds=piece.seconds,
        peaks=tails.peaks(extremes, piece.start + high),
        triples=piece.triples,
    )
