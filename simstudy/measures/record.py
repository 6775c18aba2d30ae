"""All that is remembered of consecutive macroreplications of one estimator, in bounded space.

Floating-point sums depend on their order. So blocks are merged along one fixed binary tree over
the block numbers: however the blocks were divided among workers, or between an interrupted run
and its resumption, the same additions happen in the same order and give the same bytes.
"""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from simstudy.arrays import Array
from simstudy.measures import substudies, tails
from simstudy.measures.features import Target, Usable
from simstudy.measures.moments import Moments, merge, moments
from simstudy.notes import Note, tally_notes


class Node(NamedTuple):
    """A complete subtree: `blocks` is a power of two that divides `start`."""

    start: int
    blocks: int
    moments: Moments


@dataclass(frozen=True, eq=False)
class Record:
    count: int = 0
    nodes: tuple[Node, ...] = ()
    top: Array = field(default_factory=lambda: tails.NONE)
    substudies: Array = field(default_factory=lambda: substudies.NONE)
    notes: tuple[Note, ...] = ()
    # Time spent on drawing, on this estimator, on the reference.
    seconds: Array = field(default_factory=lambda: np.zeros(3))
    peaks: Array = field(default_factory=lambda: tails.NO_PEAKS)
    triples: int = 0  # results that came as (estimate, variance, df)

    def then(self, later: "Record") -> "Record":
        if not later.count:
            return self
        return Record(
            self.count + later.count,
            reduce(push, later.nodes, self.nodes),
            tails.largest(self.top, later.top),
            np.vstack([self.substudies, later.substudies]),
            tally_notes(self.notes + later.notes),
            self.seconds + later.seconds,
            tails.higher(self.peaks, later.peaks),
            self.triples + later.triples,
        )

    def moments(self) -> Moments:
        with np.errstate(all="ignore"):
            return reduce(merge, (node.moments for node in self.nodes))

    @property
    def usable(self) -> int:
        """The macroreplications that gave the commonest output."""
        return int(sum((node.moments.m for node in self.nodes), np.zeros(len(Usable))).max())


def push(nodes: tuple[Node, ...], node: Node) -> tuple[Node, ...]:
    """Append a subtree, joining it to its left sibling for as long as that is at hand."""
    while nodes and nodes[-1].blocks == node.blocks and nodes[-1].start % (2 * node.blocks) == 0:
        left, nodes = nodes[-1], nodes[:-1]
        with np.errstate(all="ignore"):
            node = Node(left.start, 2 * node.blocks, merge(left.moments, node.moments))
    return (*nodes, node)


def record_of(outputs: Array, reference: Array | None, target: Target) -> Record:
    """The record of rows (estimate, variance, lower, upper), taken in one pass."""
    with np.errstate(all="ignore"):
        node = Node(0, 1, moments(outputs, reference, target))
        extremes = tails.candidates(outputs, reference, target.truth)
    count, top = outputs.shape[1], tails.largest(extremes)
    return Record(count, (node,), top, peaks=tails.peaks(extremes, np.arange(count)))


class Piece(NamedTuple):
    """Consecutive macroreplications of one estimator, as they came."""

    start: int
    outputs: Array
    reference: Array | None
    notes: tuple[Note, ...]
    seconds: Array  # as in `Record`
    triples: int = 0
    cut_at: int = 0  # the m that cut its last block short, if one did

    @property
    def stop(self) -> int:
        return self.start + int(self.outputs.shape[1])


@dataclass(frozen=True, eq=False)
class Progress:
    """Macroreplications are reduced a frame at a time. The last, unfinished frame stands apart."""

    whole: Record = field(default_factory=Record)
    rest: Record = field(default_factory=Record)
    loose: tuple[Piece, ...] = ()  # what `rest` was made of, if work is to go on from there

    @property
    def count(self) -> int:
        return self.whole.count + self.rest.count

    @property
    def worked(self) -> bool:
        """Whether it has given any result."""
        return bool(self.whole.usable + self.rest.usable)

    def total(self) -> Record:
        return self.whole.then(self.rest)
