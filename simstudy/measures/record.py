"""What is remembered of one estimator's consecutive macroreplications, in bounded space.

A floating-point sum depends on its order. Moments are therefore merged along one fixed binary tree
over the block numbers. However the blocks were divided among workers, or between an interrupted run
and its resumption, the same additions happen in the same order and give the same bytes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from simstudy.common.arrays import Array
from simstudy.common.notes import Note, tally_notes
from simstudy.common.outputs import Outputs
from simstudy.measures import substudies
from simstudy.measures.features import Group, Target
from simstudy.measures.moments import Moments, compute_moments, merge_moments
from simstudy.measures.tails import Extremes, find_extremes


class Node(NamedTuple):
    """The moments of `blocks` blocks from block number `start` on: a node of the merge tree."""

    start: int
    blocks: int
    moments: Moments


class Timing(NamedTuple):
    """The seconds spent on drawing the data, on this estimator, and on its reference."""

    drawing: float = 0.0
    own: float = 0.0
    reference: float = 0.0

    def plus(self, other: "Timing") -> "Timing":
        return Timing(
            self.drawing + other.drawing, self.own + other.own, self.reference + other.reference
        )


@dataclass(frozen=True, eq=False)
class Record:
    count: int = 0
    """The macroreplications that were attempted."""
    nodes: tuple[Node, ...] = ()
    extremes: Extremes = field(default_factory=Extremes)
    substudies: Array = field(default_factory=lambda: substudies.NONE)
    notes: tuple[Note, ...] = ()
    timing: Timing = field(default_factory=Timing)
    triples: int = 0
    """The results that came as three unnamed numbers."""

    def merge(self, later: "Record") -> "Record":
        """Return the record of these macroreplications and those that follow them."""
        if not later.count:
            return self
        return Record(
            count=self.count + later.count,
            nodes=reduce(append_node, later.nodes, self.nodes),
            extremes=self.extremes.merge(later.extremes),
            substudies=np.vstack([self.substudies, later.substudies]),
            notes=tally_notes(self.notes + later.notes),
            timing=self.timing.plus(later.timing),
            triples=self.triples + later.triples,
        )

    def moments(self) -> Moments:
        with np.errstate(all="ignore"):
            return reduce(merge_moments, (node.moments for node in self.nodes))

    @property
    def successes(self) -> int:
        """The number of macroreplications that gave the most common output."""
        counts = sum((node.moments.counts for node in self.nodes), np.zeros(len(Group)))
        return int(counts.max())


def append_node(nodes: tuple[Node, ...], node: Node) -> tuple[Node, ...]:
    """Append a node, and merge it with its left sibling for as long as that is the last node."""
    while nodes and nodes[-1].blocks == node.blocks and nodes[-1].start % (2 * node.blocks) == 0:
        sibling, nodes = nodes[-1], nodes[:-1]
        with np.errstate(all="ignore"):
            node = Node(
                sibling.start, 2 * node.blocks, merge_moments(sibling.moments, node.moments)
            )
    return (*nodes, node)


def record_outputs(outputs: Outputs, target: Target) -> Record:
    """Return the record of outputs that are all at hand, as those of a user's file are."""
    with np.errstate(all="ignore"):
        node = Node(0, 1, compute_moments(outputs, target))
        return Record(len(outputs), (node,), find_extremes(outputs, target.truth_for(outputs)))


class RawResults(NamedTuple):
    """Consecutive macroreplications of one estimator that have not been reduced to a record."""

    start: int
    outputs: Outputs
    notes: tuple[Note, ...]
    timing: Timing
    triples: int = 0
    final_only_for_m: int = 0
    """The m that cut its last block short, or 0. Any larger m computes that block again."""

    @property
    def stop(self) -> int:
        return self.start + len(self.outputs)

    @classmethod
    def concatenate(cls, parts: Sequence["RawResults"]) -> "RawResults":
        return cls(
            start=parts[0].start,
            outputs=Outputs.concatenate([part.outputs for part in parts]),
            notes=tally_notes(note for part in parts for note in part.notes),
            timing=reduce(Timing.plus, (part.timing for part in parts)),
            triples=sum(part.triples for part in parts),
            final_only_for_m=parts[-1].final_only_for_m,
        )


@dataclass(frozen=True, eq=False)
class SeriesState:
    """All results of one series so far. They are reduced one frame at a time."""

    finished_frames: Record = field(default_factory=Record)
    open_frame: Record = field(default_factory=Record)
    """The record of the last frame, while that is unfinished."""
    raw: tuple[RawResults, ...] = ()
    """The results in that frame, from which it is reduced again when it has grown."""

    @property
    def count(self) -> int:
        return self.finished_frames.count + self.open_frame.count

    @property
    def has_succeeded(self) -> bool:
        return bool(self.finished_frames.successes + self.open_frame.successes)

    def with_note(self, note: Note) -> "SeriesState":
        """Return the state with a note that concerns no particular data set, if it lacks that."""
        notes = tuple(dict.fromkeys([*self.finished_frames.notes, note]))
        return replace(self, finished_frames=replace(self.finished_frames, notes=notes))

    def total(self) -> Record:
        return self.finished_frames.merge(self.open_frame)
