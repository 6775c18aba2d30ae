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
from simstudy.measures import tails
from simstudy.measures.moments import Moments, Target, Usable, merge, moments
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
    # Table II's six entries in each consecutive pseudo-study, for cells that it prints.
    pseudo: Array = field(default_factory=lambda: np.empty((0, 6)))
    notes: tuple[Note, ...] = ()
    # Time spent on drawing, on this estimator, on the reference.
    seconds: Array = field(default_factory=lambda: np.zeros(3))
    peaks: Array = field(default_factory=lambda: tails.NO_PEAKS)

    def then(self, later: "Record") -> "Record":
        if not later.count:
            return self
        return Record(
            self.count + later.count,
            reduce(push, later.nodes, self.nodes),
            tails.largest(self.top, later.top),
            np.vstack([self.pseudo, later.pseudo]) if len(later.pseudo) else self.pseudo,
            tally_notes(self.notes + later.notes),
            self.seconds + later.seconds,
            tails.higher(self.peaks, later.peaks),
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
    top = tails.largest(extremes)
    return Record(outputs.shape[1], (node,), top, peaks=tails.peaks(extremes, start=0))


@dataclass(frozen=True, eq=False)
class Progress:
    """A last, partial block stands apart, so that a larger m can replace it by the whole block."""

    whole: Record = field(default_factory=Record)
    rest: Record = field(default_factory=Record)

    @property
    def count(self) -> int:
        return self.whole.count + self.rest.count

    def total(self) -> Record:
        return self.whole.then(self.rest)
