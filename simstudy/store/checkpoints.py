"""One checkpoint file per model and n.

The layout is a line with the SHA-256 of the rest, a line of JSON, and the arrays that the JSON
points into, as little-endian doubles.
"""

import hashlib
import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.arrays import Array
from simstudy.measures.moments import Moments, Usable
from simstudy.measures.record import Node, Progress, Record
from simstudy.notes import Note
from simstudy.store import files


@dataclass(frozen=True, eq=False)
class Checkpoint:
    progress: dict[str, Progress] = field(default_factory=dict)  # by series id
    # The check of the declared means: the macroreplication reached, the data sets used, their sums.
    check: tuple[int, int, Array] = field(default_factory=lambda: (0, 0, np.zeros((2, 1))))
    damaged: bool = False


def _file(folder: Path, unit_id: str) -> Path:
    return folder / "checkpoints" / f"{files.slug(unit_id)}.bin"


def write(folder: Path, unit_id: str, checkpoint: Checkpoint) -> None:
    blob = bytearray()

    places: dict[bytes, int] = {}

    def pack(array: Array) -> Any:
        """By slices, each stored once: the estimators of a cell have many in common."""
        slices = array if array.ndim > 1 and 0 < len(array) <= 6 else [array]
        at = []
        for data in (x.astype("<f8").tobytes() for x in slices):
            if data not in places:
                places[data] = len(blob)
                blob.extend(data)
            at.append(places[data])
        return {"at": at, "shape": array.shape}

    series = {key: [vars(x.whole), vars(x.rest)] for key, x in checkpoint.progress.items()}
    head = json.dumps({"series": series, "check": checkpoint.check}, default=pack)
    body = head.encode() + b"\n" + blob
    files.write(_file(folder, unit_id), hashlib.sha256(body).hexdigest().encode() + b"\n" + body)


def read(folder: Path, unit_id: str) -> Checkpoint:
    """An absent or damaged file gives an empty checkpoint, so its work is done again."""
    try:
        digest, _, body = _file(folder, unit_id).read_bytes().partition(b"\n")
    except FileNotFoundError:
        return Checkpoint()
    if digest != hashlib.sha256(body).hexdigest().encode():
        return Checkpoint(damaged=True)
    head, _, blob = body.partition(b"\n")

    def unpack(entry: dict[str, Any]) -> Any:
        if entry.keys() != {"at", "shape"}:
            return entry
        size = math.prod(entry["shape"]) // len(entry["at"])
        slices = [np.frombuffer(blob, "<f8", size, at) for at in entry["at"]]
        return np.concatenate(slices).reshape(entry["shape"])

    content = json.loads(head, object_hook=unpack)
    progress = {key: Progress(*map(_record, parts)) for key, parts in content["series"].items()}
    return Checkpoint(progress, tuple(content["check"]))


def _record(fields: dict[str, Any]) -> Record:
    nodes = tuple(
        Node(start, blocks, _moments(*moments)) for start, blocks, moments in fields["nodes"]
    )
    notes = tuple(Note(*note) for note in fields["notes"])
    return Record(**{**fields, "nodes": nodes, "notes": notes})


def _moments(origin: Array, m: Array, mean: Array, scatter: Array, unit: float = 1.0) -> Moments:
    groups = [m, mean, scatter]
    if len(m) < len(Usable):  # format 1 had no unbounded interval and no p-value
        groups = [np.array([*x, x[Usable.INTERVAL], np.zeros_like(x[0])]) for x in groups]
    return Moments(origin, groups[0], groups[1], groups[2], unit)
